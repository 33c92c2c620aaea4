"""MUSIC from the PyPI package doa-py, as an outside baseline on a uniform line at a wavelength of one metre.

doa-py lays its line along +y and steers with exp(-j...), where we lay it along +x and steer with
exp(+j...). The two agree when its angle is ours less 90 degrees.
"""

import numpy as np

from doastream import Array
from doastream.estimation.peaks import smooth_peaks
from doastream.estimation.setup import Setup
from doastream.model.types import Complexes, Floats

INSTALL_HINT = "install the benchmark tools with `make bench-tools`, or pip install -e '.[bench]'"
_FREQUENCY_HZ = 3e8  # one metre, at doa-py's speed of light


def as_snapshots(R: Complexes) -> Complexes:
    """(M, 2M) zero-mean columns whose np.cov is exactly R, because doa-py takes only samples."""
    root = np.linalg.cholesky(R)
    return np.hstack([root, -root]) * np.sqrt(len(R) - 0.5)


class DoaPy:
    """Each method takes (M, N) snapshots and returns directions in our convention."""

    def __init__(self, array: Array, sources: int, grid_step_deg: float = 0.1) -> None:
        try:
            from doa_py import algorithm, arrays
        except ModuleNotFoundError as error:
            raise SystemExit(f"{error.name} is missing; {INSTALL_HINT}") from error
        spacing_m = array.aperture_m / (array.size - 1)
        setup = Setup(array, 1.0, "diagonal", sources, None, grid_step_deg)
        self._algorithm, self._sources = algorithm, sources
        self._scene = (sources, arrays.UniformLinearArray(array.size, spacing_m), _FREQUENCY_HZ)
        self._grid_deg, self._sector = setup.grid_deg, setup.sector
        self._check_convention(array)

    def music(self, x: Complexes) -> Floats:
        return self._peaks(self._algorithm.music(x, *self._scene, self._grid_deg - 90))

    def root_music(self, x: Complexes) -> Floats:
        return self._algorithm.root_music(x, *self._scene) + 90

    def smoothed_music(self, x: Complexes, subarray: int) -> Floats:
        """With forward-backward spatial smoothing, the usual remedy for coherent sources."""
        return self._peaks(self._algorithm.smoothed_music(x, *self._scene, self._grid_deg - 90, subarray))

    def _peaks(self, spectrum: Floats) -> Floats:
        """doa-py stops at the spectrum. Reading it between grid points spares it a grid floor."""
        return smooth_peaks(self._grid_deg, spectrum, self._sector).angles_deg[: self._sources]

    def _check_convention(self, array: Array) -> None:
        """The paper's scenes are symmetric about broadside, so a mirrored angle would pass unseen there."""
        truth_deg = np.linspace(35.23, 110.57, self._sources)
        lead_m = np.outer(array.positions_m[:, 0], np.cos(np.radians(truth_deg)))
        A = np.exp(2j * np.pi * lead_m)
        x = as_snapshots(A @ A.conj().T + 0.01 * np.eye(array.size))
        for found in (self.music(x), self.root_music(x), self.smoothed_music(x, array.size - 1)):
            if not np.allclose(np.sort(found), truth_deg, rtol=0, atol=0.02):
                raise SystemExit(f"doa-py reads {truth_deg} as {found}; use its version in constraints.txt")
