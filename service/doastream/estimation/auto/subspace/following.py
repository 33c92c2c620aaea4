"""Carrying a bent array's explanation from one window to the next, for as long as it holds.

Every test compares with the last full search, not with the last window, so slow changes add up.
"""

import math
from typing import NamedTuple

from doastream.estimation.auto.fitting.evidence import chance
from doastream.estimation.auto.sample import Sample
from doastream.estimation.auto.subspace.bent import Bent, Hypothesis, climbed
from doastream.estimation.auto.subspace.explainer import Explanation, exact, odds, spare
from doastream.estimation.auto.subspace.rank import Noise, Subspace, clearance, factored
from doastream.estimation.auto.subspace.scrambled import hopeless
from doastream.estimation.auto.subspace.target import Target, gains_of

# Odds, as -2 log, that sampling does not overturn. Rivals are followed until they are twice as far behind.
_DECISIVE = 12.0
# A signal that is not this far clear of the noise comes and goes.
_CLEARANCE = 3.0
# What sampling allows, in standard deviations of the difference between two windows.
_SIGMAS = 3.0
# A full search is due once a source has moved this many beams, or changed its power by this factor.
_MOVED_BEAMS, _FADED = 1 / 16, 2.0
# It is due after this many windows in any case, since a fit that was passed over may have become the best.
_MOST_WINDOWS = 200


class _Kept(NamedTuple):
    fits: list[Bent]
    snapshots: float
    bending: float
    """The deviance up to which the array as declared might be preferred."""
    most_surprise: float
    """Beyond this, another rank might be."""


class Follower:
    def __init__(self) -> None:
        self._kept: _Kept | None = None
        self._windows = 0

    def forget(self) -> None:
        self._kept = None

    def keep(self, found: Explanation, sample: Sample) -> None:
        """After a full search whose verdict was `found`. One that was a close call is not followed."""
        self._kept, self._windows = None, 0
        if found.lead < _DECISIVE or hopeless(found):
            return
        best, fits = found.best, list[Bent]()
        for bent in found.fits:
            behind = odds(bent) - odds(best)
            # Two starts that met may part again, which matters only near the top.
            if behind < _DECISIVE or (
                behind < 2 * _DECISIVE and not any(_same(bent, other) for other in fits)
            ):
                fits.append(bent)
        bending = best.misfit + max(best.occam - best.placing, 0) + _DECISIVE
        self._kept = _Kept(fits, sample.counted.snapshots, bending, found.surprise + found.lead - _DECISIVE)

    def follow(self, sample: Sample) -> Explanation | None:
        """The kept explanation, fitted to this sample. None, from now on, if a full search is needed."""
        self._windows += 1
        if self._kept is None or self._windows > _MOST_WINDOWS or sample.scarce:
            found = None
        else:
            found = _refitted(self._kept, sample.counted)
        if found is None:
            self.forget()
        return found


def _refitted(kept: _Kept, sample: Sample) -> Explanation | None:
    first = kept.fits[0]
    before, N = first.hypothesis.target.space, sample.snapshots
    if not 1 / _FADED < N / kept.snapshots < _FADED:
        return None
    space = factored(sample, Noise(before.noise, before.background), before.rank)
    if not _same_rank(space, before, N):
        return None
    targets: dict[bool, Target] = {}
    fits = []
    for old in kept.fits:
        h = old.hypothesis
        if (levelled := h.target.levelled) not in targets:
            targets[levelled] = Target(space, N, gains_of(space, levelled))
        again = Hypothesis(h.manifold, h.coupling, targets[levelled], h.paths, h.raised, h.belief)
        # A climb stops before the variances settle. From the last fit they would creep on, window by window,
        # and away from what a full search reports.
        bent = climbed(again, *old.origin)
        if bent is None or bent.unbent < kept.bending * space.dispersion:
            return None
        fits.append((odds(bent), bent, old))
    fits.sort(key=lambda fit: fit[0])
    cost, best, old = fits[0]
    # Sampling moves a cost as it does a chi-squared variable, with the subspace's spare numbers as freedom.
    if cost - odds(first) > chance(max(spare(best.hypothesis), 1)) or _moved(best, old) > _MOVED_BEAMS:
        return None
    found = Explanation([bent for _, bent, _ in fits])
    # A search stops at an exact fit, so it may have left rivals untried that now matter.
    if found.surprise > kept.most_surprise or (exact(first) and not exact(best)):
        return None
    return found


def _same_rank(space: Subspace, before: Subspace, snapshots: float) -> bool:
    """Whether no signal has come or gone, and the noise is of the same kind."""
    if (space.clean, space.even) != (before.clean, before.even) or clearance(space, snapshots) < _CLEARANCE:
        return False
    if not all(1 / _FADED < change < _FADED for change in (space.excess / before.excess).tolist()):
        return False
    # What stood above the noise, and was judged to be no source, must be as it was.
    return space.clean or (
        abs(math.log(space.runner_up / before.runner_up)) < _SIGMAS * math.sqrt(2 / snapshots)
        and abs(math.sqrt(space.deviance) - math.sqrt(before.deviance)) < _SIGMAS * math.sqrt(2)
    )


def _moved(bent: Bent, other: Bent) -> float:
    """About how far the farthest source is from its place in the other fit, in beams."""
    manifold, step = bent.hypothesis.manifold, bent.places - other.places
    step[0] = manifold.offset(step[0], 0.0)
    return manifold.stride(other.places, step) / manifold.beam


def _same(bent: Bent, other: Bent) -> bool:
    """Whether two starts ended in one fit."""
    h, g = bent.hypothesis, other.hypothesis
    alike = (h.paths, h.raised) == (g.paths, g.raised) and h.belief is g.belief and h.target is g.target
    return alike and abs(bent.cost - other.cost) < 1 and _moved(bent, other) < 1e-3
