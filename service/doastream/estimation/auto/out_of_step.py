"""Channels that are as loud as the others, yet share little of what those share: out of step with them."""

from dataclasses import replace

import numpy as np

from doastream.estimation.auto.report import Detection
from doastream.estimation.phrases import dead_cause, left_out, out_of_step
from doastream.estimation.result import Fit
from doastream.model.types import Complexes, Floats

_PARTLY, _WHOLLY = 0.6, 0.1
"""Of the median channel's coherent power."""
_AS_LOUD = 0.6
_CLEAR = 10.0
"""Times the coherence that sampling alone gives."""
_USUAL_SNAPSHOTS = 1000
_LOADING = 1e-5


class Suspects:
    """The covariance alone cannot convict: diffuse noise also leaves a remote element incoherent."""

    def __init__(self, R: Complexes, live: tuple[int, ...], snapshots: float | None) -> None:
        self.channels: tuple[int, ...] = ()
        chance = (len(live) - 1) / (snapshots or _USUAL_SNAPSHOTS)
        if len(live) < 3 or _CLEAR * chance >= 1:
            return
        R = R[np.ix_(live, live)] if len(live) < len(R) else R
        levels = R.diagonal().real
        try:
            private = 1 / np.linalg.inv(R + np.diag(_LOADING * levels)).diagonal().real
        except np.linalg.LinAlgError:
            return
        coherent = levels - private / (1 - chance)  # the power that the other channels predict
        share, usual = coherent / levels, _median(coherent)
        if share.min() >= _PARTLY * _median(share) or _median(share) < _CLEAR * chance:
            return
        odd = (share < _PARTLY * _median(share)) & (coherent < _PARTLY * usual)
        odd &= levels > _AS_LOUD * _median(levels)
        self.channels = tuple(np.array(live)[odd].tolist())
        self._usual, self._wholly = usual, bool((coherent[odd] < _WHOLLY * usual).all())

    def convicted(self, whole: Detection, without: Detection) -> bool:
        """Whether sources are what the others share, and are better explained without the suspects."""
        if without.source_covariance.trace().real < self._usual / 2:
            return False
        fits = not _own_causes(without.fit)
        return fits and self._wholly if whole.fit.good else fits or self._wholly

    def named(self, without: Detection) -> Detection:
        """The detector takes every channel that it is not given for a dead one."""
        fit, said = without.fit, [out_of_step(self.channels)]
        if dead := [k for k in fit.dead_channels if k not in self.channels]:
            said.append(left_out(dead))
        return without._replace(
            fit=replace(fit, causes=(*said, *_own_causes(fit))),
            notes=(*said, *(note for note in without.notes if note != left_out(fit.dead_channels))),
        )


def _own_causes(fit: Fit) -> list[str]:
    """What is wrong with the channels that were used."""
    return [cause for cause in fit.causes if not fit.dead_channels or cause != dead_cause(fit.dead_channels)]


def _median(values: Floats) -> float:
    return float(sorted(values.tolist())[len(values) // 2])
