"""The curve that `auto` serves as its spectrum."""

import math

import numpy as np

from doastream.estimation.auto import scans
from doastream.estimation.auto.report import Detection
from doastream.estimation.levels import LEAST_NOISE
from doastream.estimation.setup import Setup
from doastream.model.types import Complexes, Floats

_POINTS_PER_BEAM = 8


class Curve:
    """The fitted noise as a beam hears it, and a peak for each source that is as wide as its error bar."""

    def __init__(self, setup: Setup) -> None:
        self._setup, grid = setup, setup.grid_deg
        count = int(_POINTS_PER_BEAM * setup.sector.width_deg / min(setup.beamwidth_deg, 40)) + 2
        beams = setup.steer(np.linspace(grid[0], grid[-1], min(count, len(grid)))) / setup.array.size
        period = setup.sector.width_deg if setup.sector.cyclic else math.inf
        self._layout = grid, period, np.ascontiguousarray(beams)

    def __call__(self, found: Detection) -> Floats:
        setup, peaks, power = self._setup, list[float](), np.empty(len(self._setup.grid_deg))
        for k, angle in enumerate(found.angles_deg.tolist()):
            width = math.hypot(found.std_deg[k], 0 if found.spread_deg is None else found.spread_deg[k])
            width = 2 * max(min(width, setup.beamwidth_deg / 2), setup.grid_step_deg)
            peaks += angle, width**2, found.source_covariance.item(k, k).real
        draw = scans.CORE.draw if scans.CORE else _draw
        draw(*self._layout, found.noise_covariance, LEAST_NOISE, np.array(peaks), power)
        return power


def _draw(
    grid: Floats, period: float, A: Complexes, W: Complexes, least: float, peaks: Floats, power: Floats
) -> None:
    """A holds beams that span the grid evenly. Each peak is an angle, a squared width and a height."""
    beams = (A.conj() * (W @ A)).real.sum(axis=0)
    beams = np.maximum(beams, least + 1e-3 * abs(beams.mean()))
    power[:] = np.interp(grid, np.linspace(grid[0], grid[-1], len(beams)), beams)
    for angle, square, height in peaks.reshape(-1, 3):
        offsets = np.abs(grid - angle)
        power += height * (square / (np.minimum(offsets, period - offsets) ** 2 + square)) ** 2
