"""The background, measured alone."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from doastream.errors import SetupError
from doastream.model.types import Complexes, read_only

USUAL_SNAPSHOTS = 10_000.0
"""What a reference is taken to rest on, if that is not given."""


class Reference(NamedTuple):
    covariance: Complexes
    """With a mean diagonal of one."""
    snapshots: float


def checked_reference(
    covariance: ArrayLike | None, snapshots: float | None, elements: int
) -> Reference | None:
    if covariance is None:
        return None
    remedy = "give x.T @ x.conj() / N of the background alone, from the same channels"
    try:
        C = np.array(covariance, dtype=complex)
    except (TypeError, ValueError) as error:
        raise SetupError(f"the noise reference is not a matrix of numbers; {remedy}") from error
    if C.shape != (elements, elements):
        raise SetupError(f"the noise reference has shape {C.shape}, not {elements} x {elements}; {remedy}")
    if not np.isfinite(C).all() or not C.trace().real > 0:
        raise SetupError(f"the noise reference is silent, or holds values that are not finite; {remedy}")
    C *= elements / C.trace().real
    if np.abs(C - C.conj().T).max() > 1e-4 or np.linalg.eigvalsh(C)[0] < -1e-4:
        raise SetupError(f"the noise reference is not Hermitian and positive semidefinite; {remedy}")
    count = USUAL_SNAPSHOTS if snapshots is None else snapshots
    if not 2 * elements <= count < np.inf:
        raise SetupError(
            f"the noise reference rests on {count:g} snapshots, and {elements} elements need at least "
            f"{2 * elements}; record the background for longer"
        )
    return Reference(read_only((C + C.conj().T) / 2), float(count))
