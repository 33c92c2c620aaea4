"""Applying the detection rule: around dead channels, and to the peaks of any method."""

from collections.abc import Callable

import numpy as np

from doastream.estimation.auto.clock import Clock
from doastream.estimation.auto.detector import Detector
from doastream.estimation.auto.fitting.supports import noise_name
from doastream.estimation.auto.out_of_step import Suspects
from doastream.estimation.auto.reporting.report import Detection
from doastream.estimation.auto.survey import survey
from doastream.estimation.levels import dead_level
from doastream.estimation.peaks import Peaks
from doastream.estimation.phrases import too_few_left
from doastream.estimation.result import Fit
from doastream.estimation.setup import Setup
from doastream.model.types import Bools, Complexes, Floats, Indices

_MOST_DETECTORS = 4
# A fit costs the cube of the noise's entries. So many can be searched over in a second.
_ENTRIES_IN_A_SECOND = 650
_OUT_OF_TIME = (
    "the time budget ended the search, so a source may be missing or misplaced; raise the time budget"
)


class Detect:
    """Leaves out the channels that are silent, out of step, or that hear none of the sources."""

    def __init__(self, setup: Setup, precise: bool, budget_s: float) -> None:
        self._setup, self._precise, self._budget_s = setup, precise, budget_s
        self._spared = _unaffordable(setup.support, _ENTRIES_IN_A_SECOND * max(budget_s, 1) ** (1 / 3))
        self._used = tuple(k for k in range(setup.array.size) if k not in self._spared)
        self._detectors: dict[tuple[int, ...], Detector] = {}
        self._detector(self._used)
        self._survey = survey(setup)
        self._followed: tuple[int, ...] | None = None
        """The live channels, if the last window used them all."""

    def reset(self) -> None:
        self._followed = None
        for detector in self._detectors.values():
            detector.reset()
        if self._survey is not None:
            self._survey.reset()

    def __call__(self, R: Complexes, snapshots: float | None, candidates: Callable[[], Peaks]) -> Detection:
        """`candidates` says where a search starts. It is not called while the last window's model holds."""
        clock, levels = Clock(self._budget_s), R.diagonal().real.tolist()
        floor = dead_level(levels) or 1e-12
        live = self._used if min(levels) > floor else tuple(k for k in self._used if levels[k] > floor)
        if (detector := self._detector(live)) is None:
            return _too_few(R, [k for k, level in enumerate(levels) if level <= floor])
        found = detector.follow(R, snapshots, clock) if live == self._followed else None
        if found is None or found.deaf_channels:
            peaks = candidates() if self._survey is None else self._survey.candidates(R, candidates())
            found = detector.detect(R, snapshots, peaks, clock)
            without = self._without_faults(R, snapshots, peaks, clock, live, found)
            self._followed, found = (live, found) if without is None else (None, without)
        if self._spared:
            return self._with_spared(found, R)
        return found._replace(notes=(*found.notes, _OUT_OF_TIME)) if found.truncated else found

    def _without_faults(
        self,
        R: Complexes,
        snapshots: float | None,
        peaks: Peaks,
        clock: Clock,
        live: tuple[int, ...],
        found: Detection,
    ) -> Detection | None:
        """None if no channel is out of step or deaf."""
        ideal = (
            found.fit.good
            and found.fit.misfit
            and found.fit.gain_error_db is None
            and not found.deaf_channels
        )
        if ideal and 0 < 4 * len(found.angles_deg) < len(live) and "+" not in (found.noise_model or ""):
            return None  # so few sources cannot draw a channel that does not hear them
        suspects = Suspects(R, live, snapshots)
        in_step = tuple(k for k in live if k not in suspects.channels)
        if in_step != live and (detector := self._detector(in_step)) is not None:
            without = detector.detect(R, snapshots, peaks, clock)
            if suspects.convicted(found, without):
                return suspects.named(without)
        hearing = tuple(k for k in live if k not in found.deaf_channels)
        if hearing != live and (detector := self._detector(hearing)) is not None:
            return detector.detect(R, snapshots, peaks, clock)
        return None

    def _with_spared(self, found: Detection, R: Complexes) -> Detection:
        A = self._setup.steer(found.angles_deg, found.elevation_deg)
        note = (
            f"the noise support has too many entries to fit within the time budget, so {len(self._used)} of "
            f"the {len(R)} channels were used; raise the time budget or narrow the noise support"
        )
        noise = (R - A @ found.source_covariance @ A.conj().T) * self._setup.support
        _, plus, background = (found.noise_model or "").partition("+")
        name = noise_name(self._setup.support, np.arange(len(R))) + plus + background
        return found._replace(
            noise_model=name, noise_covariance=noise, notes=(*found.notes, note), truncated=True
        )

    def _detector(self, live: tuple[int, ...]) -> Detector | None:
        """None if noise touches every pair of these channels."""
        if live not in self._detectors:
            if self._setup.support[np.ix_(live, live)].all():
                return None
            if len(self._detectors) == _MOST_DETECTORS:
                del self._detectors[list(self._detectors)[1]]  # the first is the whole array's
            self._detectors[live] = Detector(self._setup, np.array(live), self._precise, self._spared)
        return self._detectors[live]


def _unaffordable(support: Bools, entries: float) -> tuple[int, ...]:
    """Channels to leave out, so that the support has no more than so many entries.

    Those with the most entries go first, and irregularly, since regular gaps would make grating lobes.
    """
    kept, luck = np.ones(len(support), dtype=bool), np.random.default_rng(0).uniform(1, 1.5, len(support))
    while (touched := (support & kept).sum(axis=1) * kept).sum() > entries:
        kept[(touched * luck).argmax()] = False
    return tuple(np.flatnonzero(~kept).tolist())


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


def _too_few(R: Complexes, dead: list[int]) -> Detection:
    cause = too_few_left(dead)
    fit = Fit(None, False, dead_channels=tuple(dead), causes=(cause,))
    return Detection(np.zeros(0), np.zeros((0, 0), dtype=complex), None, np.diag(R.diagonal()), fit, (cause,))
