"""Channels that are as loud as the others, yet share little of what those share: out of step with them."""

from dataclasses import replace

from doastream.estimation.auto.report import Detection
from doastream.estimation.auto.sample import Sample
from doastream.estimation.phrases import dead_cause, left_out, out_of_step
from doastream.estimation.result import Fit

_PARTLY, _WHOLLY = 0.6, 0.1
"""Of the median channel's coherent power."""
_AS_LOUD = 0.6
"""The share of its missing coherent power that it must hold unshared. A shadowed element holds none."""
_CLEAR = 10.0
"""Times the coherence that sampling alone gives."""


class Suspects:
    """The covariance alone cannot convict: diffuse noise also leaves a remote element incoherent."""

    def __init__(self, sample: Sample | None, live: tuple[int, ...]) -> None:
        self.channels: tuple[int, ...] = ()
        if sample is None or len(live) < 3 or _CLEAR * (chance := (len(live) - 1) / sample.stated) >= 1:
            return
        levels = sample.R.diagonal().real.tolist()
        # The power that the other channels predict.
        coherent = [
            level - own / (1 - chance) for level, own in zip(levels, sample.unpredicted.tolist(), strict=True)
        ]
        shares = [part / level for part, level in zip(coherent, levels, strict=True)]
        if min(shares) >= _PARTLY * (usual_share := _median(shares)) or usual_share < _CLEAR * chance:
            return
        own = [level - part for level, part in zip(levels, coherent, strict=True)]
        self._usual, noise = _median(coherent), _median(own)
        odd = [
            k
            for k, part in enumerate(coherent)
            if shares[k] < _PARTLY * usual_share
            and part < _PARTLY * self._usual
            and own[k] - noise > _AS_LOUD * (self._usual - part)
        ]
        self.channels = tuple(live[k] for k in odd)
        self._wholly = all(coherent[k] < _WHOLLY * self._usual for k in odd)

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


def _median(values: list[float]) -> float:
    return sorted(values)[len(values) // 2]
