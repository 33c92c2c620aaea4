"""The curve that `auto` serves as its spectrum."""

import numpy as np

from doastream.estimation.auto.report import Detection
from doastream.estimation.levels import LEAST_NOISE
from doastream.estimation.setup import Setup
from doastream.model.types import Floats

_POINTS_PER_BEAM = 8


class Curve:
    """The fitted noise as a beam hears it, and a peak for each source that is as wide as its error bar."""

    def __init__(self, setup: Setup) -> None:
        self._setup, grid = setup, setup.grid_deg
        count = int(_POINTS_PER_BEAM * setup.sector.width_deg / min(setup.beamwidth_deg, 40)) + 2
        self._coarse = np.linspace(grid[0], grid[-1], min(count, len(grid)))
        self._steering = setup.steer(self._coarse) / setup.array.size

    def __call__(self, found: Detection) -> Floats:
        setup, A = self._setup, self._steering
        beams = (A.conj() * (found.noise_covariance @ A)).real.sum(axis=0)
        power = np.interp(
            setup.grid_deg, self._coarse, np.maximum(beams, LEAST_NOISE + 1e-3 * abs(beams.mean()))
        )
        widths = np.hypot(found.std_deg, 0 if found.spread_deg is None else found.spread_deg)
        for angle, width, height in zip(
            found.angles_deg, widths, found.source_covariance.diagonal().real, strict=True
        ):
            offsets = setup.grid_deg - angle
            offsets = (
                np.minimum(np.abs(offsets), setup.sector.width_deg - np.abs(offsets))
                if setup.sector.cyclic
                else offsets
            )
            shape = 1 / (
                1 + (offsets / (2 * max(min(width, setup.beamwidth_deg / 2), setup.grid_step_deg))) ** 2
            )
            power += height * shape * shape
        return np.asarray(power)
