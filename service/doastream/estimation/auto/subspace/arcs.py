"""A source that moves or is spread, on a bent array.

It adds a weak factor along its steering vector's slope. Fitted as a second source, that trades against the
coupling and spoils the angle. So the factor is left to the noise, and only its strength is read, as a width.
"""

import numpy as np

from doastream.estimation.auto.fitting.fitter import NARROW_BEAMS
from doastream.estimation.auto.reporting.account import Account
from doastream.estimation.auto.reporting.directions import directions
from doastream.estimation.auto.sample import Sample
from doastream.estimation.auto.subspace.explainer import Explainer, Explanation
from doastream.estimation.auto.subspace.posterior import account_of
from doastream.model.types import Complexes

# The factor is a width if it is at most this share of the strongest, and lies this well along a slope.
_FAINT, _ALONG = 0.05, 0.97


def with_arcs(
    explainer: Explainer, found: Explanation, sample: Sample
) -> tuple[Explanation, Account, dict[int, float]]:
    """The explanation with its arcs as single sources, and then what `account_of` gives."""
    account, rivals = account_of(found, sample)
    h, space = found.best.hypothesis, found.best.hypothesis.target.space
    if space.rank < 2 or h.paths > space.rank or space.excess[-1] > _FAINT * space.excess[0]:
        return found, account, rivals
    apart = h.manifold.apart(account.places, account.places) + np.diag(np.full(h.paths, np.inf))
    joined = directions(h.manifold, account, join=True)
    if len(joined.t) == h.paths and apart.min() > h.manifold.beam / 4:
        return found, account, rivals
    paths = account.places[:, joined.sources[np.argsort(-joined.powers)]][:, : h.paths - 1]
    fewer = explainer.without_weakest(found, sample.counted.snapshots, paths)
    if fewer is None:
        return found, account, rivals
    k, along, width = _width(fewer, h.target.L[:, -1])
    if along < _ALONG or (len(joined.t) == h.paths and 2 * width > NARROW_BEAMS * h.manifold.beam):
        return found, account, rivals
    account, rivals = account_of(fewer, sample)
    account.spread[k] = width / (h.manifold.pace(account.places)[k] if h.manifold.line else 1)
    return fewer, account._replace(W=space.W - np.diag(sample.loading)), rivals


def _width(found: Explanation, factor: Complexes) -> tuple[int, float, float]:
    """The source whose slope the factor follows best, how well, and the width in turn that this gives."""
    bent = found.best
    blind = bent.hypothesis.target.blind
    slopes, seen = blind @ bent.D / np.sqrt((np.abs(bent.A) ** 2).mean(axis=0)), blind @ factor
    sizes, strength = (np.abs(slopes) ** 2).sum(axis=0) + 1e-30, float(np.vdot(seen, seen).real)
    along = np.abs(seen.conj() @ slopes) ** 2 / sizes / strength
    k = int(along.argmax())
    return k, float(along[k]), float(np.sqrt(strength / sizes[k] / bent.P[k, k].real))
