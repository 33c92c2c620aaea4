"""Where detection starts when the sector leaves directions out.

A program on the sector alone can draw an outside source only as ghosts inside it, and a search that starts
from those often ends by blaming the array. So the SOCP also runs over the whole range, on a coarse grid.
"""

import numpy as np

from doastream.errors import SetupError
from doastream.estimation.auto.detector import NOTABLE
from doastream.estimation.auto.manifold import Manifold
from doastream.estimation.auto.twins import TWIN_LIKENESS
from doastream.estimation.peaks import Peaks, sparse_peaks
from doastream.estimation.setup import Setup
from doastream.model.grid import Sector
from doastream.model.types import Complexes
from doastream.solvers.dictionary import Dictionary
from doastream.solvers.socp import SocpSolver, default_lambda


class Survey:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._whole = Sector.of(setup.array, setup.wavelength_m, None)
        self._step_deg = min(1.0, setup.beamwidth_deg / 10)
        self._grid_deg = self._whole.grid(self._step_deg)
        self._solver = SocpSolver(Dictionary(setup.coarray, self._grid_deg), default_lambda(setup.coarray))
        self._manifold = Manifold(setup, np.arange(setup.array.size))

    def reset(self) -> None:
        self._solver.reset()

    def candidates(self, R: Complexes, inside: Peaks) -> Peaks:
        """The whole range's peaks if a notable one is outside the sector, and otherwise `inside`."""
        manifold, coarray = self._manifold, self._setup.coarray
        peaks = sparse_peaks(self._grid_deg, self._solver.solve(R)[0], self._whole, 1.5 * self._step_deg)
        t, power = manifold.places(peaks.angles_deg)[0], peaks.power
        angles = manifold.angles_deg(t)
        outside = ~manifold.inside(angles) & (power > NOTABLE * power.max(initial=0))
        if outside.any() and len(inside.power):
            # The user chose the sector to settle aliases, so a twin inside it takes the peak over.
            likeness = coarray.atoms(angles) @ coarray.atoms(inside.angles_deg).T / coarray.entries
            apart = np.abs(manifold.offset(t[:, None], manifold.places(inside.angles_deg)[0]))
            twins = (likeness > TWIN_LIKENESS) & (apart > manifold.beam) & (inside.power > power[:, None] / 2)
            aliased = outside & twins.any(axis=1)
            angles = np.where(aliased, inside.angles_deg[twins.argmax(axis=1)], angles)
            outside &= ~aliased
        return Peaks(angles, power) if outside.any() else inside


def survey(setup: Setup) -> Survey | None:
    """None if the sector is the whole range, or if that range is too large to grid."""
    low, high = setup.array.range_deg
    if setup.sector.width_deg > high - low - 1e-6:
        return None
    try:
        return Survey(setup)
    except SetupError:
        return None
