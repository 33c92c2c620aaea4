"""From the subspace fits to an account whose error bars take in every likely one."""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import stdtrit

from doastream.estimation.auto.reporting.account import Account
from doastream.estimation.auto.sample import Sample
from doastream.estimation.auto.subspace.bent import Bent
from doastream.estimation.auto.subspace.core import core_for
from doastream.estimation.auto.subspace.explainer import Explanation, exact, odds
from doastream.estimation.auto.subspace.geometry import geometry
from doastream.model.types import Floats

_Z = 1.96
# A fit that costs this much more than the best has odds of about 1 in 20.
_CLOSE = 6.0
_NULL_POINTS = 25


def account_of(found: Explanation, sample: Sample) -> tuple[Account, dict[int, float]]:
    """Also, for each source that could as well be somewhere far off, that other turn."""
    best, manifold = found.best, found.best.hypothesis.manifold
    h, K = best.hypothesis, best.hypothesis.paths
    C, stretch = np.zeros((2 * K, 2 * K)), _student(best)
    step, free = best.unheld()
    height_variance = np.abs(free.diagonal()[K : 2 * K]) * stretch
    lean = np.zeros(K) if h.raised or manifold.line else np.maximum(step[K : 2 * K], 0)
    rivals: dict[int, float] = {}
    doubt = np.zeros((2, K))
    for other in found.fits[1:]:
        if (behind := odds(other) - odds(best)) > 2 * _CLOSE or other.hypothesis.paths < K:
            continue
        places = other.places[:, linear_sum_assignment(manifold.apart(best.places, other.places))[1]]
        shift = places - best.places
        shift[0] = manifold.offset(shift[0], 0.0)
        far = np.abs(shift[0]) > min(manifold.beam / 2, 0.5)
        shift[0, far] = 0
        doubt = np.maximum(doubt, shift * shift / (1 + math.exp(behind / 2)))
        if behind < _CLOSE and np.count_nonzero(far):
            for k in np.flatnonzero(far & manifold.inside(manifold.angles_deg(places[0]))).tolist():
                rivals.setdefault(k, float(places[0, k]))
    C[:K, :K] = best.covariance[:K, :K] * stretch + np.diag(doubt[0])
    W = h.target.space.W - np.diag(sample.loading)
    std = np.sqrt(height_variance + doubt[1])
    places = (
        best.places if exact(best) or h.paths > h.target.space.rank else _anchored(best, C.diagonal()[:K])
    )
    return Account(places, best.P, W, C, std, lean, np.zeros(K), independent=h.target.space.rank == K), rivals


def _anchored(bent: Bent, variance: Floats) -> Floats:
    """The places, drawn back to MUSIC's as far as their own errors leave the difference in doubt.

    This is James and Stein's shrinkage. It keeps a model that is only roughly right from doing harm.
    """
    shifts, places = _nulls(bent), bent.places.copy()
    places[0] += shifts * variance / np.maximum(shifts**2, variance)
    return bent.hypothesis.manifold.confine(places)


def _nulls(bent: Bent) -> Floats:
    """The turn from each place to MUSIC's null, or zero if there is none near."""
    manifold, blind, K = bent.hypothesis.manifold, bent.hypothesis.target.blind, bent.hypothesis.paths
    found, reach, (left, M) = np.zeros(K), min(manifold.beam / 4, 0.3), blind.shape
    if (core := core_for(M, K)) and (steering := geometry(manifold)) is not None:
        core.nulls(M, left, K, _NULL_POINTS, reach, steering, blind, bent.places, found)
        return found
    shifts = np.linspace(-reach, reach, _NULL_POINTS)
    for k, (t, h) in enumerate(bent.places.T):
        A = manifold.steer(np.array([t + shifts, np.full(len(shifts), h)]))[0]
        depth = (np.abs(blind @ A) ** 2).sum(axis=0) / (np.abs(A) ** 2).sum(axis=0)
        if 0 < (n := int(depth.argmin())) < len(shifts) - 1:
            before, here, after = depth[n - 1 : n + 2]
            found[k] = shifts[n] + (shifts[1] - shifts[0]) * (before - after) / (
                2 * (before - 2 * here + after)
            )
    return found


def _student(bent: Bent) -> float:
    """How much wider the variances must be, since those of the errors rest on so few numbers."""
    freedom = sum(bent.evidence[1][1:].tolist())
    wide = (float(stdtrit(max(freedom, 2), 0.975)) / _Z) ** 2
    return 1 + (wide - 1) * min(freedom, 1)


def errors_of(bent: Bent) -> tuple[float, float]:
    """The rms errors of gain and phase at one element, in nepers and radians, scatter included."""
    gain, phase, scatter = bent.errors
    return math.sqrt(gain + scatter / 2), math.sqrt(phase + scatter / 2)
