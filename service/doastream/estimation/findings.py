"""What every method is given, a covariance with a mean diagonal of one, and what it returns."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from doastream.estimation.auto.report import Detection
from doastream.estimation.peaks import Peaks
from doastream.estimation.result import Fit
from doastream.estimation.setup import Setup
from doastream.model.types import Bools, Complexes, Floats
from doastream.solvers.status import SolverStatus

_RAISED_DEG = 15
# Standard deviations that the highest beam in noise passes about once in a thousand windows.
_NOISE_PEAK = 4.5


@dataclass(slots=True)
class Findings:
    grid_deg: Floats
    spectrum: Floats
    sources: Peaks
    status: SolverStatus | None = None
    source_covariance: Complexes | None = None
    noise_covariance: Complexes | None = None
    std_deg: Floats | None = None
    fit: Fit | None = None
    notes: tuple[str, ...] = ()
    elevation_deg: Floats | None = None
    elevation_std_deg: Floats | None = None
    spread_deg: Floats | None = None
    noise_model: str | None = None
    guesses: Bools | None = None

    def counted_by(self, found: Detection) -> None:
        """Takes the fit and the noise from the detection that counted these sources, and notes any gap."""
        self.fit, self.noise_model, self.notes = found.fit, found.noise_model, found.notes
        if self.noise_covariance is None:
            self.noise_covariance = found.noise_covariance
        if (placed := len(self.sources.power)) != (detected := len(found.angles_deg)):
            self.notes += (
                f"the data holds {detected} sources and this method separates {placed}; "
                "the method auto places all",
            )
        highest = 0 if found.elevation_deg is None else np.abs(found.elevation_deg).max(initial=0)
        if highest >= _RAISED_DEG:
            self.notes += (
                f"a source is about {highest:.0f} degrees off the horizon, where this method takes all to "
                "be; the method auto finds elevation",
            )


class Algorithm(ABC):
    @abstractmethod
    def find(self, R: Complexes, snapshots: float | None) -> Findings:
        """For the next window of a stream."""

    @abstractmethod
    def reset(self) -> None:
        """Forget the earlier windows."""

    def find_many(self, R: Complexes, snapshots: Sequence[float | None]) -> list[Findings]:
        """For a stack of independent windows."""
        findings = []
        for window, count in zip(R, snapshots, strict=True):
            self.reset()
            findings.append(self.find(window, count))
        return findings


def beam_strengths(setup: Setup, R: Complexes, A: Complexes) -> Floats:
    """Each column's beam off the noise support, in standard deviations of what one snapshot of noise gives.

    R is one covariance, or one for each column of A.
    """
    B = A.T / np.sqrt(np.maximum(np.einsum("...ii->...i", R).real, 1e-30))
    beams = (B.conj()[:, None] @ (R * ~setup.support) @ B[..., None]).real.ravel()
    return np.asarray(beams / setup.coarray.entries**0.5)


def guesses(strengths: Floats, snapshots: float | None) -> Bools:
    """All true if none of the `beam_strengths` stands out of noise."""
    silent = snapshots is not None and max(strengths.tolist(), default=0) * snapshots**0.5 < _NOISE_PEAK
    return np.array([silent] * len(strengths), dtype=bool)
