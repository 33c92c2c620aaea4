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
        self._conjugate, self._squares = self._steering.conj(), np.abs(self._steering) ** 2

    def __call__(self, found: Detection) -> Floats:
        setup, A, step = self._setup, self._steering, self._setup.grid_step_deg
        if np.count_nonzero(W := found.noise_covariance) > len(W):
            beams = np.einsum("mk,mk->k", self._conjugate, W @ A).real
        else:
            beams = W.diagonal().real @ self._squares
        floor = LEAST_NOISE + 1e-3 * abs(beams.sum()) / len(beams)
        power = np.interp(setup.grid_deg, self._coarse, np.maximum(beams, floor))
        widths = np.hypot(found.std_deg, 0 if found.spread_deg is None else found.spread_deg)
        heights = found.source_covariance.diagonal().real
        for angle, width, height in np.array([found.angles_deg, widths, heights]).T.tolist():
            offsets = np.abs(setup.grid_deg - angle)
            square = 4 * max(min(width, setup.beamwidth_deg / 2), step) ** 2
            if setup.sector.cyclic:
                offsets = np.minimum(offsets, setup.sector.width_deg - offsets)
            power += height * square**2 / np.square(offsets * offsets + square)
        return np.asarray(power)
