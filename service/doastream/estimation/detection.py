"""Applying the detection rule: around dead channels, and to the peaks of any method."""

import numpy as np

from doastream.estimation.auto.detector import Detector
from doastream.estimation.auto.report import Detection
from doastream.estimation.levels import dead_level
from doastream.estimation.out_of_step import Suspects
from doastream.estimation.peaks import Peaks
from doastream.estimation.result import Fit
from doastream.estimation.setup import Setup
from doastream.estimation.survey import survey
from doastream.model.types import Complexes, Floats, Indices

_MOST_DETECTORS = 4


class Detect:
    """Leaves out the channels that are silent, out of step, or that hear none of the sources."""

    def __init__(self, setup: Setup, precise: bool) -> None:
        self._setup, self._precise = setup, precise
        self._detectors: dict[tuple[int, ...], Detector] = {}
        self._detector(tuple(range(setup.array.size)))
        self._survey = survey(setup)

    def reset(self) -> None:
        for detector in self._detectors.values():
            detector.reset()
        if self._survey is not None:
            self._survey.reset()

    def __call__(self, R: Complexes, snapshots: float | None, candidates: Peaks) -> Detection:
        levels = R.diagonal().real.tolist()
        floor = dead_level(levels) or 1e-12
        live = tuple(k for k, level in enumerate(levels) if level > floor)
        if (detector := self._detector(live)) is None:
            return _too_few(R, live)
        if self._survey is not None:
            candidates = self._survey.candidates(R, candidates)
        found = detector.detect(R, snapshots, candidates)
        suspects = Suspects(R, live, snapshots)
        in_step = tuple(k for k in live if k not in suspects.channels)
        if in_step != live and (detector := self._detector(in_step)) is not None:
            without = detector.detect(R, snapshots, candidates)
            if suspects.convicted(found, without):
                return suspects.named(without)
        hearing = tuple(k for k in live if k not in found.deaf_channels)
        if hearing != live and (detector := self._detector(hearing)) is not None:
            return detector.detect(R, snapshots, candidates)
        return found

    def _detector(self, live: tuple[int, ...]) -> Detector | None:
        """None if noise touches every pair of these channels."""
        if live not in self._detectors:
            if self._setup.support[np.ix_(live, live)].all():
                return None
            if len(self._detectors) == _MOST_DETECTORS:
                del self._detectors[list(self._detectors)[1]]  # the first is the whole array's
            self._detectors[live] = Detector(self._setup, np.array(live), self._precise)
        return self._detectors[live]


def confirmed(setup: Setup, peaks: Peaks, detected_deg: Floats) -> Indices:
    """For each detected source, the strongest peak that is nearer to it than to any other."""
    if not len(detected_deg) or not len(peaks.power):
        return np.zeros(0, dtype=np.intp)
    apart = np.abs(setup.sector.offset(peaks.angles_deg[:, None], detected_deg))
    reach = setup.beamwidths_deg(detected_deg)
    chosen: dict[int, int] = {}
    for peak, source in enumerate(apart.argmin(axis=1).tolist()):
        if apart[peak, source] <= reach[source]:
            chosen.setdefault(source, peak)
    return np.array(list(chosen.values()), dtype=np.intp)


def _too_few(R: Complexes, live: tuple[int, ...]) -> Detection:
    dead = tuple(k for k in range(len(R)) if k not in live)
    cause = f"dead channels: {', '.join(map(str, dead))} carry no signal, so too few are left for a direction"
    fit = Fit(None, False, dead_channels=dead, causes=(cause,))
    return Detection(np.zeros(0), np.zeros((0, 0), dtype=complex), None, np.diag(R.diagonal()), fit, (cause,))
