"""Counting: waves are added one at a time, while the bins bear them out. See docs/methods/wideband.md.

In a room every echo is a real wave, so significance reference would count them all. A further source must
either explain most of what was left, or stand apart from the others, be comparable in strength and
not be a delayed copy of one.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from doastream.estimation.wideband.evidence import echo_scores, share_scores
from doastream.estimation.wideband.manifold import BandManifold
from doastream.estimation.wideband.model import CoherenceModel, WaveFit
from doastream.model.types import Bools, Floats

_TRIES = 3
# Standard errors that a share must reach: by the residual's size, and by the scatter between bins.
_SIGNIFICANT, _CONSISTENT = 5.5, 3.5
# A wave that removes this much of the remaining cost needs no other support. A faint one must remove more,
# because a strong source's small model errors look like faint sources.
_DECISIVE, _DECISIVE_IF_FAINT, FAINT_RATIO = 0.5, 0.8, 0.15
# One that removes this much may be a close neighbour.
_CLEAR = 0.33
# Separations, in units of the resolution: below the first, two waves are always one source.
_TOUCHING, _CLOSE, _APART = 0.25, 0.7, 1.0
# A line spreads one source's floor and ceiling echoes over its whole beam, which is this wide.
APART_ON_LINE = 1.8
# The least share of a bin's power, and of the strongest source's share.
_FAINTEST, _LEAST_SHARE, _LEAST_RATIO = 0.002, 0.06, 0.25
# The share that a silent talker's direction exceeds in 1% of windows, in simulated rooms.
_LEAST_EXPECTED = 0.03
# In units of the resolution: about two error bars of a short window.
_STRAYED = 0.15
# The correlation with another wave, beyond chance, that marks an echo; less is enough where one is expected.
_ECHO, _EXPECTED_ECHO = 0.13, 0.08
# Floor and ceiling echoes keep their source's azimuth, to within the error of a weak wave.
_SAME_AZIMUTH = np.radians(15)
_REFERENCE_ERRORS = 2.0


class ReferenceModel(NamedTuple):
    """The background as a stack of its own."""

    model: CoherenceModel
    snapshots: float


def search(
    model: CoherenceModel, snapshots: float | None, most: int, reference: ReferenceModel | None
) -> tuple[WaveFit, list[WaveFit]]:
    """The waves that the data support, at most `most`, and the fits with one more that were turned down.

    The first trial is always made. Any other is made, and counts, only if it ends within the budget.
    """
    waves = model.at(model.manifold.scan[:0])
    while True:
        rejected: list[WaveFit] = []
        for direction in candidates(model, waves)[:_TRIES]:
            is_optional = bool(len(waves.share) or rejected)
            if is_optional and not model.budget.permits():
                return waves, rejected
            trial = _better_of_mirror_images(model, model.refine(np.vstack([waves.directions, direction])))
            if model.budget.truncated:
                return waves, rejected
            if reference is not None and _is_background(model, waves, trial, reference):
                continue
            if len(waves.share) < most and _supported(model, waves, trial, snapshots):
                waves = trial
                break
            rejected.append(trial)
        else:
            return waves, rejected


def with_expected(
    model: CoherenceModel, waves: WaveFit, expected: Floats, snapshots: float | None, most: int
) -> WaveFit:
    """Add the waves that sound from directions where earlier windows found sources.

    Those have been told from echoes already, so they need only be significant, however weak. If a free fit
    strays from the tracks, as that of a weak or a close talker does, the waves are held at them instead.
    """
    manifold = model.manifold
    apart = manifold.separations(waves.directions, expected)
    owners, is_tracked = apart.argmin(axis=1), apart.min(axis=1) < _CLOSE
    tracked = np.where(is_tracked[:, None], expected[owners], waves.directions)
    for direction in np.delete(expected, owners[is_tracked], axis=0):
        if len(waves.share) >= most or not model.budget.permits():
            break
        start = np.vstack([tracked, direction])
        trial = model.refine(start)
        if manifold.separations(trial.directions, start).diagonal().max() > _STRAYED:
            trial = model.at(start)
        if (
            trial.cost < waves.cost
            and trial.share.min() > _LEAST_EXPECTED
            and nearest_pair(model, trial) > 2 * _TOUCHING
            and share_scores(model, trial, model.variance(trial, snapshots))[0].min() > _SIGNIFICANT
            and not _has_echo(model, trial, snapshots)
        ):
            waves, tracked = trial, start
    return waves


def complete(model: CoherenceModel, waves: WaveFit, count: int) -> WaveFit:
    """Add the likeliest waves, supported or not, until the sector holds `count` or none is left."""
    manifold = model.manifold
    while (found := manifold.in_sector(waves.directions).sum()) < count:
        starts = [
            np.vstack([waves.directions, p])
            for p in candidates(model, waves, manifold.in_sector(manifold.scan))
        ]
        # Refining may slide a weak wave onto a strong one, or out of the sector; then it stays as scanned.
        trials: list[WaveFit] = []
        for directions, fit in product(starts[: 2 * _TRIES], (model.at, model.refine)):
            if trials and not model.budget.permits():
                break
            trial = fit(directions)
            if manifold.in_sector(trial.directions).sum() > found and nearest_pair(model, trial) > _CLOSE:
                trials.append(trial)
        if not trials:
            break
        waves = min(trials, key=lambda trial: trial.cost)
    return waves


def _better_of_mirror_images(model: CoherenceModel, waves: WaveFit) -> WaveFit:
    """The newest wave or its mirror image: the clearly better fit, or else the one in the sector or above."""
    manifold = model.manifold
    mirror = manifold.mirror_image(waves.directions[-1])
    if mirror is None:
        return waves
    fits = waves, model.refine(np.vstack([waves.directions[:-1], mirror]))
    best, other = sorted(fits, key=lambda fit: fit.cost)
    if other.cost - best.cost > _SIGNIFICANT**2 * model.variance(best, None):
        return best
    return max(
        fits,
        key=lambda fit: (manifold.in_sector(fit.directions)[-1], manifold.elevations_deg(fit.directions)[-1]),
    )


def _supported(model: CoherenceModel, before: WaveFit, waves: WaveFit, snapshots: float | None) -> bool:
    drop, nearest = model.drop(before, waves), nearest_pair(model, waves)
    if waves.share.min() < _FAINTEST or nearest < _TOUCHING:
        return False
    is_decisive = drop > (
        _DECISIVE if waves.share[-1] > FAINT_RATIO * waves.share.max() else _DECISIVE_IF_FAINT
    )
    # Earlier waves may be faint ones that were decisive, so only the newest and any it displaced are judged.
    judged = np.append(waves.share[:-1] < before.share / 2, True)
    apart = APART_ON_LINE if model.manifold.line else _CLOSE if drop > _CLEAR else _APART
    is_strong = waves.share[judged].min() > max(_LEAST_SHARE, _LEAST_RATIO * waves.share.max())
    if not (is_decisive or (nearest > apart and is_strong)):
        return False
    nominal, scattered = share_scores(model, waves, model.variance(waves, snapshots))
    if nominal.min() < _SIGNIFICANT:
        return False
    if is_decisive:
        # An array with height resolves a floor or ceiling echo, which may well be most of what was left.
        is_stacked = stacked(model.manifold, waves.directions)[-1, :-1].any()
        return not (is_stacked and _has_echo(model, waves, snapshots))
    return bool(scattered[judged].min() > _CONSISTENT and not _has_echo(model, waves, snapshots))


def _is_background(model: CoherenceModel, before: WaveFit, waves: WaveFit, reference: ReferenceModel) -> bool:
    """A wave that the reference holds always fits a little better than it, by the reference's own error."""
    if before.cost - waves.cost > _REFERENCE_ERRORS * model.sampling / reference.snapshots:
        return False
    held = reference.model.at(waves.directions[-1:])
    return bool(
        share_scores(reference.model, held, reference.model.variance(held, reference.snapshots))[0][0]
        > _CONSISTENT
    )


def nearest_pair(model: CoherenceModel, waves: WaveFit) -> float:
    apart = model.manifold.separations(waves.directions, waves.directions)
    return float(apart.min(initial=np.inf, where=~np.eye(len(apart), dtype=bool)))


def stacked(manifold: BandManifold, directions: Floats) -> Bools:
    """(K, K): which lie above or below each other, as an array with height hears them."""
    if not manifold.has_height:
        return np.zeros((len(directions),) * 2, dtype=bool)
    azimuths = manifold.angles(directions)[0]
    return np.asarray(np.cos(azimuths[:, None] - azimuths) > np.cos(_SAME_AZIMUTH))


def _has_echo(model: CoherenceModel, waves: WaveFit, snapshots: float | None) -> bool:
    if len(waves.share) == 1:
        return False
    limit = np.where(stacked(model.manifold, waves.directions)[-1, :-1], _EXPECTED_ECHO, _ECHO)
    if model.manifold.line:
        # Floor and ceiling echoes keep a source's azimuth, so a line hears them nearer to broadside.
        new, old = waves.directions[-1, 0], waves.directions[:-1, 0]
        inner, outer = np.minimum(abs(new), abs(old)), np.maximum(abs(new), abs(old))
        expected = (new * old > 0) & (inner > outer / 5)
        if (expected & (waves.share[-1] < waves.share[:-1] * 2 / 3)).any():
            return True
        limit[expected] = _EXPECTED_ECHO
    chance = 0 if snapshots is None else (model.used.sum() * snapshots) ** -0.5
    return bool((echo_scores(model, waves)[-1, :-1] > limit + chance).any())


def candidates(model: CoherenceModel, waves: WaveFit, allowed: Bools | None = None) -> Floats:
    """The scan's peaks, best first."""
    manifold = model.manifold
    match = model.scan(waves)
    if allowed is not None:
        match = np.where(allowed, match, -np.inf)
    return manifold.scan[manifold.peaks(match)]
