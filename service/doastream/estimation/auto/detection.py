"""Detection round faulty channels, and the peaks of another method that it confirms."""

from collections.abc import Callable

import numpy as np

from doastream.estimation.auto.detector import Detector
from doastream.estimation.auto.learning import ArrayPosterior
from doastream.estimation.auto.noise import support_name
from doastream.estimation.auto.out_of_step import Suspects
from doastream.estimation.auto.report import Detection
from doastream.estimation.peaks import Peaks
from doastream.estimation.result import Fit
from doastream.estimation.setup import Setup
from doastream.estimation.subarrays import Subarrays, dead_channels, too_few
from doastream.model.types import Bools, Complexes, Floats, Indices
from doastream.solvers.splitting import Budget

# A fit costs the cube of the noise's entries. So many can be searched over in a second.
_ENTRIES_IN_A_SECOND = 650


class Detect:
    """Leaves out the channels that are silent, out of step, or that hear none of the sources."""

    def __init__(self, setup: Setup, budget: Budget, array: ArrayPosterior | None = None) -> None:
        """The array is learnt only while every channel is used."""
        self._setup, self._budget, self._array = setup, budget, array
        seconds = max(min(budget.seconds, budget.work), 1)
        self._spared = _unaffordable(setup.support, _ENTRIES_IN_A_SECOND * seconds ** (1 / 3))
        self._used = tuple(k for k in range(setup.array.size) if k not in self._spared)
        self._detectors = Subarrays(self._detector)
        self._detectors.get(self._used)

    def reset(self) -> None:
        for detector in self._detectors.solvers.values():
            detector.reset()

    def __call__(self, R: Complexes, snapshots: float | None, candidates: Callable[[], Peaks]) -> Detection:
        """`candidates` says where a search starts. It is not called while the last window's model holds."""
        dead = dead_channels(R.diagonal().real.tolist())
        live = tuple(k for k in self._used if k not in dead) if dead else self._used

        def detect(channels: tuple[int, ...]) -> Detection | None:
            detector = self._detectors.get(channels)
            return None if detector is None else detector.detect(R, snapshots, candidates, self._budget)

        with self._budget.running():
            if (found := detect(live)) is None:
                return _nothing(R, too_few(dead))
            suspects = Suspects(found.sample, live)
            without = (
                detect(tuple(k for k in live if k not in suspects.channels)) if suspects.channels else None
            )
            if without is not None and suspects.convicted(found, without):
                found = suspects.named(without)
            elif found.deaf_channels:
                found = detect(tuple(k for k in live if k not in found.deaf_channels)) or found
            if found.truncated:
                limit = self._budget.limit
                note = f"{limit} ended the search, so a source may be missing or misplaced; raise it"
                found = found._replace(notes=(*found.notes, note))
        return self._with_spared(found, R) if self._spared else found

    def _with_spared(self, found: Detection, R: Complexes) -> Detection:
        A = self._setup.steer(found.angles_deg, found.elevation_deg)
        note = (
            f"the noise support has too many entries to fit in time, so {len(self._used)} of the "
            f"{len(R)} channels were used; raise the time budget or the work limit, or narrow the support"
        )
        noise = (R - A @ found.source_covariance @ A.conj().T) * self._setup.support
        _, plus, background = (found.noise_model or "").partition("+")
        name = support_name(self._setup.support, np.arange(len(R))) + plus + background
        return found._replace(
            noise_model=name, noise_covariance=noise, notes=(*found.notes, note), truncated=True
        )

    def _detector(self, live: tuple[int, ...]) -> Detector | None:
        """None if noise touches every pair of these channels."""
        if self._setup.support[np.ix_(live, live)].all():
            return None
        array = self._array if len(live) == self._setup.array.size else None
        return Detector(self._setup, np.array(live), self._spared, array)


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


def _nothing(R: Complexes, fit: Fit) -> Detection:
    return Detection(
        np.zeros(0), np.zeros((0, 0), dtype=complex), np.zeros(0), np.diag(R.diagonal()), fit, fit.causes
    )
