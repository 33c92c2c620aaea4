"""Which peaks of the coarse fit get a patch of the fine grid.

On the whole sector, |P|_1 can be least for coherent sources that are pushed aside, with weak false peaks
making up the difference. So the strong peaks are refined alone, and a weak one joins them only if the data
still hold power in its direction afterwards.
"""

import math

import numpy as np

from doastream.estimation.programs.regrid import Clusters
from doastream.estimation.setup import Setup
from doastream.model.types import Bools, Complexes, Floats

# A peak with this share of the strongest one's power is refined from the start.
_STRONG = 0.25
_DYNAMIC_RANGE = 1e-3


class Candidates:
    def __init__(self, setup: Setup, R: Complexes, fitted: Complexes, coarse: Clusters) -> None:
        """`fitted` is the sources' part of R, and `coarse` holds at least one peak."""
        self._setup, self._fitted, self._coarse = setup, fitted, coarse
        power = coarse.power
        self._floor = max(_sampling_floor(R, fitted, setup), _DYNAMIC_RANGE * power[0])
        clear = self.counts(coarse)[1]
        self._leading = max(int(np.count_nonzero(power[:clear] >= _STRONG * power[0])), setup.sources or 1)
        self._waiting = np.arange(self._leading, clear)

    def counts(self, clusters: Clusters) -> tuple[int, int]:
        """How many of these peaks keep their patch, and how many rise above the sampling error."""
        clear = min(int(np.count_nonzero(clusters.power > self._floor)), self._setup.max_sources)
        return max(clear, self._setup.sources or 1), clear

    def leading(self) -> tuple[Floats, Floats]:
        """The angles and spreads of the peaks to refine first."""
        return self._coarse.angles_deg[: self._leading], self._coarse.spread[: self._leading]

    def joining(self, fine: Clusters) -> tuple[Floats, Floats] | None:
        """The refined peaks with the weak ones that they leave unexplained, or None if there are none."""
        coarse, waiting, kept = self._coarse, self._waiting, self.counts(fine)[0]
        if not len(waiting):
            return None
        real = self._unexplained(fine, self._setup.steer(coarse.angles_deg[waiting]), self._floor)
        if not real.any():
            return None
        new, self._waiting = waiting[real], waiting[~real]
        return (
            np.concatenate([fine.angles_deg[:kept], coarse.angles_deg[new]]),
            np.concatenate([fine.spread[:kept], coarse.spread[new]]),
        )

    def complete(self, fine: Clusters, steering: Complexes) -> bool:
        """Whether a peak in any of these directions would fall well short of joining the refined ones."""
        return not self._unexplained(fine, steering, self._floor / 2).any()

    def _unexplained(self, fine: Clusters, beams: Complexes, floor: float) -> Bools:
        span = np.linalg.qr(self._setup.steer(fine.angles_deg[: self.counts(fine)[0]]))[0]
        beams = beams - span @ (span.conj().T @ beams)
        heard = (beams.conj() * (self._fitted @ beams)).sum(axis=0).real
        return np.asarray(heard > floor * len(beams) * (np.abs(beams) ** 2).sum(axis=0))


def _sampling_floor(R: Complexes, fitted: Complexes, setup: Setup) -> float:
    """A power above the peaks that sampling error leaves all over the grid.

    That error went into the fit's small eigenvalues or stayed in the misfit. The middle eigenvalue is a
    source's if sources fill half the array, so a peak whose beam is above the noise counts in any case.
    """
    M, rest = len(R), R - fitted
    noise = float(rest.trace().real) / M
    if not setup.noise_known or setup.coarray.entries <= 4 * M:
        return noise / (2 * M)  # the first step can fit the data exactly, which hides the error
    misfit = np.sort(np.abs(rest[~setup.support]))
    error = np.linalg.eigvalsh(fitted)[M // 2] + math.sqrt(M) * misfit[len(misfit) // 2]
    return float(min(6 * error, noise) / M)
