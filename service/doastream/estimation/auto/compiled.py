"""`fit` through compiled/_fit.c, where that was built and the array is small."""

import math
from functools import lru_cache, partial
from typing import Any

import numpy as np

from doastream import compiled
from doastream.estimation.auto import fit as fallback
from doastream.estimation.auto import priors
from doastream.estimation.auto.fitted import Fitted, Start
from doastream.estimation.auto.manifold import Manifold
from doastream.estimation.auto.model import Model
from doastream.estimation.auto.priors import PRIORS
from doastream.estimation.auto.sample import Sample
from doastream.model.types import Complexes

CORE: Any = compiled.load("fit")
# The C code's time grows as the fourth power of the elements, and NumPy's as the third.
_MOST_ELEMENTS = 40


def fit(start: Start, sample: Sample, rival: float) -> Fitted | None:
    model, x, variances, leverage = start
    M, r, p = model.family.size, model.leading, model.size
    if CORE is None or M > _MOST_ELEMENTS:
        return fallback.fit(start, sample, rival)
    basis = sample.basis("receivers" in model.terms)
    reals = np.concatenate([x, x, variances, np.zeros(M * r + 1) if leverage is None else leverage])
    complexes = np.empty(M * (r + 3 * M), complex)
    data = (
        basis.rows,
        basis.values,
        sample.loading,
        basis.rank,
        sample.snapshots,
        sample.stated,
        sample.counted,
    )
    fields = model.family.noise.fields(basis.gains)
    cost, deviance, steps = CORE.fit(
        _described(model), fields, data, leverage is not None, rival, reals, complexes
    )
    if not math.isfinite(cost):
        return None
    turn, matrices = complexes[: M * r].reshape(M, r), complexes[M * r :].reshape(3, M, M)
    variances, leverage = reals[2 * p : -M * r - 1], reals[-M * r - 1 :]
    return Fitted(
        model,
        sample,
        reals[:p],
        variances,
        cost,
        deviance,
        steps,
        leverage,
        reals[p : 2 * p],
        turn,
        *matrices,
    )


@lru_cache(maxsize=2048)
def _described(model: Model) -> tuple[object, ...]:
    """In the order that the C code reads."""
    family, manifold, terms = model.family, model.family.manifold, model.terms
    layout = [
        (terms[name].start, terms[name].stop - terms[name].start) if name in terms else (0, 0)
        for name in PRIORS
    ]
    entries = [
        (i, j, imaginary)
        for name, basis in family.noise.entries.items()
        for imaginary in range(2 * (name in terms))
        for i, j in basis.pairs.tolist()
    ]
    settings = [
        model.odds,
        model.fewest_snapshots,
        model.white,
        family.stride,
        priors.NARROW_BEAMS * manifold.beam,
    ]
    settings += (
        priors.WIDE_ODDS,
        priors.FAINTER_ODDS,
        priors.FAINTER_DB,
        priors.INDEPENDENT,
        priors.OVERSTATED,
    )
    settings += priors.RESONANT, fallback.SETTLED, fallback.RESUMED, fallback.MOST_STEPS, *model.usual
    shape, nodes = 0 if manifold.line else 1 if manifold.level else 2, model.nodes
    return (
        *(
            family.size,
            model.sources,
            nodes.shape[1],
            model.leading,
            model.size,
            model.angles,
            shape,
            len(entries),
        ),
        np.array(layout, dtype=np.intc),
        np.array(settings, dtype=float),
        np.array(priors.TABLE, dtype=float),
        np.vstack([model.bounds, model.flat, model.logarithms]),
        None if manifold.phases is None else np.ascontiguousarray(manifold.phases),
        partial(_steered, manifold),
        nodes,
        family.coupling.basis,
        np.array(entries, dtype=np.intc),
        family.noise.lags[model.lags],
    )


def _steered(manifold: Manifold, coordinates: bytes) -> Complexes:
    A, D, H = manifold.steer(np.frombuffer(coordinates).reshape(2, -1))
    return np.array([A.T, D.T, (H if H.size else D).T], order="C")
