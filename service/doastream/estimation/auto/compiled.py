"""`fit` through compiled/_fit.c, where that was built and the array is small."""

from functools import partial
from typing import Any

import numpy as np

from doastream import compiled
from doastream.estimation.auto import fit as fallback
from doastream.estimation.auto import priors
from doastream.estimation.auto.fitted import Fitted, Start
from doastream.estimation.auto.manifold import TABLE_MARGIN, Manifold
from doastream.estimation.auto.model import Family, Model
from doastream.estimation.auto.priors import PRIORS, SCATTER
from doastream.estimation.auto.sample import Sample
from doastream.model.types import Complexes

CORE: Any = compiled.load("fit")
# The C code's time grows as the fourth power of the elements, and NumPy's as the third.
_MOST_ELEMENTS = 64


def fit(start: Start, sample: Sample, rival: float) -> Fitted | None:
    model, M = start.model, start.model.family.size
    if CORE is None or M > _MOST_ELEMENTS:
        return fallback.fit(start, sample, rival)
    model.described = model.described or _described(model)
    basis, known = sample.basis("receivers" in model.terms), sample.known if model.sources else None
    counts = basis.rank, sample.snapshots, sample.stated, sample.counted
    earlier = (*known.prior(model), known.cost) if known else (None, None, 0.0)
    data = basis.rows, basis.values, sample.loading, *counts, *earlier
    matrices, vectors = np.empty((4, M, M), complex), np.empty((4, model.sources, M), complex)
    found = CORE.fit(
        model.described, model.family.noise.fields(basis.gains), data, start[1:], rival, matrices, vectors
    )
    if found is None:
        return None
    cost, deviance, steps, x, uncertainty, variances, leverage = found
    return Fitted(
        model, sample, cost, deviance, steps, x, uncertainty, variances, leverage, matrices, vectors
    )


def _described(model: Model) -> tuple[object, ...]:
    """In the order that the C code reads."""
    family, manifold, terms = model.family, model.family.manifold, model.terms
    layout = [(at.start, at.stop - at.start) for at in (terms.get(name, slice(0, 0)) for name in PRIORS)]
    table = np.array(family.priors, dtype=float)
    table[[row for row in range(len(table)) if row != SCATTER and row not in model.scaled], 2] = 0
    entries = [
        (i, j, imaginary)
        for name, basis in family.noise.entries.items()
        for imaginary in range(2 * (name in terms))
        for i, j in basis.pairs.tolist()
    ]
    settings = [model.odds, model.fewest_snapshots, model.white, family.stride]
    settings += priors.NARROW_BEAMS * manifold.beam, priors.WIDE_ODDS, priors.FAINTER_ODDS, priors.FAINTER_DB
    settings += priors.INDEPENDENT, priors.OVERSTATED, priors.RESONANT
    settings += fallback.SETTLED, fallback.RESUMED, fallback.MOST_STEPS, *model.usual
    return (
        describe_family(family),
        model.sources,
        model.nodes.shape[1],
        model.leading,
        model.size,
        model.angles,
        len(entries),
        np.array(layout, dtype=np.intc),
        np.array(settings, dtype=float),
        table,
        np.vstack([model.bounds, model.flat, model.logarithms]),
        model.nodes,
        np.array(entries, dtype=np.intc),
        family.noise.lags[model.lags],
    )


def describe_family(family: Family) -> tuple[object, ...]:
    manifold = family.manifold
    return (
        family.size,
        0 if manifold.line else 1 if manifold.level else 2,
        TABLE_MARGIN,
        None if manifold.phases is None else np.ascontiguousarray(manifold.phases),
        partial(_steered, manifold),
        manifold.spline or (None, None, 0, 0, 0),
        family.coupling.basis,
    )


def _steered(manifold: Manifold, coordinates: bytes) -> Complexes:
    return manifold.steer(np.frombuffer(coordinates).reshape(2, -1)).swapaxes(1, 2).copy()
