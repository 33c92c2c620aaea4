"""On a level plane, a place is the azimuth in radians and the reach: the cosine of the elevation.

The reach also absorbs a small error in the wave speed, so it may pass one.
"""

import math

import numpy as np

from doastream.estimation.wideband.band import Band
from doastream.estimation.wideband.manifold import (
    MAX_REACH,
    MAX_SCAN_VALUES,
    Chart,
    Space,
    arccos_errors,
    row_peaks,
)
from doastream.model.types import Bools, Floats, Indices

_OVERHEAD = math.cos(math.radians(80))


class Level(Space):
    chart = Chart.LEVEL

    def __init__(self, band: Band) -> None:
        super().__init__(band, dimensions=2)
        low, high = self._edges if self._held else (-math.inf, math.inf)
        self.low, self.high = np.array([low, 0.02]), np.array([high, MAX_REACH])
        first, last = self._edges if self._held else (0, 2 * np.pi)
        self._azimuths = math.ceil((last - first) / self._step) + 1
        rings = max(MAX_SCAN_VALUES // (self._azimuths * self._values_per_place), 2)
        reaches = np.arange(1 - self._step / 2, 0, -1.5 * self._step)[:rings]
        grid = np.meshgrid(np.linspace(first, last, self._azimuths), reaches)
        self._scan_at(np.stack(grid, axis=-1).reshape(-1, 2))

    def vectors(self, places: Floats) -> Floats:
        azimuth, reach = places.T
        return np.array([np.cos(azimuth) * reach, np.sin(azimuth) * reach, 0 * reach]).T

    def tangents(self, places: Floats) -> Floats:
        azimuth, reach = places.T
        c, s, zero = np.cos(azimuth), np.sin(azimuth), 0 * reach
        return np.array([[-s * reach, c * reach, zero], [c, s, zero]]).transpose(2, 0, 1)

    def peaks(self, match: Floats) -> Indices:
        """In azimuth alone, each at its best reach."""
        rings = match.reshape(-1, self._azimuths)
        peaks = row_peaks(rings.max(axis=0))
        return np.asarray(rings.argmax(axis=0)[peaks] * self._azimuths + peaks)

    def directions(self, places: Floats) -> tuple[Floats, Floats]:
        return places[:, 0], np.arccos(np.minimum(places[:, 1], 1))

    def errors(self, places: Floats, place_errors: Floats) -> tuple[Floats, Floats]:
        # A reach beyond one is wrong by at least the excess, which may hide as much elevation.
        excess = np.maximum(places[:, 1] - 1, 0)
        reach_errors = np.hypot(place_errors[:, 1], excess)
        return np.minimum(place_errors[:, 0], np.pi), arccos_errors(places[:, 1], reach_errors)

    def apart(self, places: Floats) -> Floats:
        """In azimuth alone: a source's floor and ceiling echoes differ from it only in reach."""
        chord = 2 * np.abs(np.sin((places[:, :1] - places[:, 0]) / 2))
        return np.asarray(chord * np.minimum(places[:, 1:], places[:, 1]) / self.resolution)

    def overhead(self, places: Floats) -> Bools:
        return places[:, 1] < _OVERHEAD
