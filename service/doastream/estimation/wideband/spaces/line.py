"""On a line, a place is the cosine of the angle to the axis."""

import math

import numpy as np

from doastream.estimation.wideband.band import Band
from doastream.estimation.wideband.manifold import Space, arccos_errors, row_peaks
from doastream.model.types import Floats, Indices


class Line(Space):
    line = True

    def __init__(self, band: Band, axis_deg: float) -> None:
        super().__init__(band, dimensions=1)
        self._axis = math.radians(axis_deg + 180 * ((band.sector.low_deg - axis_deg + 1e-6) // 180))
        self._along = np.array([[math.cos(self._axis), math.sin(self._axis), 0]])
        held = np.cos(self._edges[::-1, None] - self._axis)
        self.low, self.high = held if self._held else np.array([[-1.0], [1.0]])
        self._scan_at(np.linspace(self.low, self.high, math.ceil(2 / self._step) + 1))

    def vectors(self, places: Floats) -> Floats:
        return np.asarray(places * self._along)

    def tangents(self, places: Floats) -> Floats:
        return self._along[None].repeat(len(places), axis=0)

    def peaks(self, match: Floats) -> Indices:
        return row_peaks(match)

    def directions(self, places: Floats) -> tuple[Floats, Floats]:
        return self._axis + np.arccos(places[:, 0]), np.full(len(places), np.nan)

    def errors(self, places: Floats, place_errors: Floats) -> tuple[Floats, Floats]:
        return arccos_errors(places[:, 0], place_errors[:, 0]), np.full(len(places), np.nan)
