"""A manifold of ideal elements, as the plain numbers that compiled/subspace/geometry.h steers with."""

from functools import lru_cache

import numpy as np

from doastream.estimation.auto.manifold import Manifold
from doastream.model.types import Floats


@lru_cache(maxsize=64)
def geometry(manifold: Manifold) -> Floats | None:
    """None if the steering vectors are not plain exponentials."""
    m = manifold
    if m.phases is None:
        return None
    front = np.zeros(3) if m.front is None else m.front
    return np.concatenate(
        [[m.line, m.level, m.beam, m.span, m.period or 0, *m.heights], front, m.phases.ravel()]
    )
