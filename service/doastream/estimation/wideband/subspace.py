"""The count when clear signals are not the plane waves that the array's description predicts.

The search then takes the leakage between two talkers for an echo, or one talker for two. The eigenvalues
still hold the count, so they overrule it.
"""

from dataclasses import dataclass

import numpy as np

from doastream.estimation.wideband.model import Model, Waves
from doastream.estimation.wideband.search import FAINT_RATIO, candidates, nearest_pair
from doastream.estimation.wideband.signals import Signals

# Mismatches: up to the first the array is as described, and beyond the second a direction means nothing.
_EXACT, _MEANINGLESS = 0.01, 0.5
# With one faulty element left out, the others must agree this well.
_OTHERS_AGREE = 0.1
_TRIES = 3


@dataclass(frozen=True, slots=True, eq=False)
class Settled:
    waves: Waves
    mismatch: float = 0.0
    """See Signals.mismatch. Zero where no signal is clear enough to measure it."""


def settle(model: Model, waves: Waves, rivals: list[Waves], snapshots: float | None, most: int) -> Settled:
    signals = Signals(model, snapshots)
    if not signals.count or model.allowance.truncated:
        return Settled(waves)
    while signals.overdrawn(waves) and waves.share.min() < FAINT_RATIO * waves.share.max():
        waves = _without_weakest(model, waves)
    # Echoes are waves too: a fit that holds them clears the array, though they are not reported.
    for fit in (waves, *rivals):
        mismatch = _lasting(signals, fit, signals.mismatch(fit.places))
        if mismatch < _EXACT and not any(map(model.space.too_slow, fit.places)):
            return Settled(waves, mismatch)
    while signals.overdrawn(waves):
        waves = _without_weakest(model, waves)
    while len(waves.share) < min(signals.count, most) and (more := _with_another(model, signals, waves)):
        waves = more
    mismatch = _mismatch(signals, waves)
    if model.allowance.truncated:  # the mismatch may be that of waves that were not reached
        return Settled(waves)
    if mismatch - signals.echoes > _MEANINGLESS and not _one_element_is_off(signals, waves):
        return Settled(model.at(waves.places[:0]), mismatch)
    return Settled(waves, _lasting(signals, waves, mismatch))


def _lasting(signals: Signals, waves: Waves, mismatch: float) -> float:
    """The part of the mismatch that recurs in every bin, unless echoes could have caused it."""
    mismatch *= signals.persistence(waves.places)
    return mismatch if mismatch > signals.echoes else 0.0


def _mismatch(signals: Signals, waves: Waves) -> float:
    """A signal that is no wave, such as one channel's own noise, is not held against the others.

    But a wave that may choose among several signals fits one by chance more easily.
    """
    if 0 < len(waves.share) < signals.count:
        return float(signals.strays(waves.places).mean()) * signals.count / len(waves.share)
    return signals.mismatch(waves.places)


def _without_weakest(model: Model, waves: Waves) -> Waves:
    return model.refine(np.delete(waves.places, waves.share.argmin(), axis=0))


def _with_another(model: Model, signals: Signals, waves: Waves) -> Waves | None:
    for place in candidates(model, waves)[:_TRIES]:
        if not model.allowance.permits():
            break
        trial = model.refine(np.vstack([waves.places, place]))
        if nearest_pair(model, trial) > 1 and signals.strays(trial.places).max() < _MEANINGLESS:
            return trial
    return None


def _one_element_is_off(signals: Signals, waves: Waves) -> bool:
    return any(signals.mismatch(waves.places, k) < _OTHERS_AGREE for k in range(signals.elements))
