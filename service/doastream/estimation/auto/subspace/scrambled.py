"""Telling an array with errors from one whose phases mean nothing."""

import math

import numpy as np
from scipy.special import chdtri

from doastream.estimation.auto.subspace.bent import Bent
from doastream.estimation.auto.subspace.explainer import Explanation, odds
from doastream.estimation.auto.subspace.posterior import errors_of
from doastream.estimation.ball import log_ball

# Phase errors, rms. A direction is given if errors of the first size could leave what is seen, with this
# chance, and never beyond the last. Between them, only if random phases would seldom match as well.
_TOLERATED_DEG, _HOPELESS_DEG = 20.0, 50.0
_MOST_CHANCE = 0.025
_CLOSE = 12.0


def hopeless(found: Explanation) -> bool:
    """Whether no likely fit matches the phases better than one might match those of a scrambled array."""
    return all(_by_chance(bent) for bent in found.fits if odds(bent) < odds(found.best) + _CLOSE)


def _by_chance(bent: Bent) -> bool:
    h, M = bent.hypothesis, len(bent.A)
    error, freedom = errors_of(bent)[1], max(M - 2 - h.raised, 1)
    if h.paths == 1:
        ratio = h.target.L[:, 0] * bent.unaided[:, 0].conj()
        error = math.sqrt(float((np.angle(ratio * ratio.sum().conj()) ** 2).sum()) / freedom)
    plainest = h.belief is None and not (h.raised and h.manifold.level)
    tolerated_deg = _TOLERATED_DEG * (
        math.sqrt(chdtri(freedom, _MOST_CHANCE) / freedom) if plainest else 0.75
    )
    if not tolerated_deg < math.degrees(error) < _HOPELESS_DEG:
        return math.degrees(error) >= _HOPELESS_DEG
    if h.paths > 1 or h.belief is not None:
        return Explanation([bent]).surprise > 2 * math.log(_MOST_CHANCE) and h.target.space.rank == h.paths
    # The phases that match as well fill a tube round the manifold, in a torus of M - 1 dimensions.
    steering, radius = h.manifold.horizon.steering, error * math.sqrt(freedom)
    steps = np.angle(steering[:, 1:] * steering[:, :-1].conj())
    length = float(np.linalg.norm(steps - steps.mean(axis=0), axis=0).sum())
    tube = math.log(length**2 / (4 * math.pi) if h.raised else length) + log_ball(freedom, radius)
    return tube - (M - 1) * math.log(2 * math.pi) + math.log(M) / 2 > math.log(_MOST_CHANCE)
