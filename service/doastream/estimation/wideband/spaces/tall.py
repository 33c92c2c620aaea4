"""What the arrays with height share: a scan in two dimensions, and directions read from unit vectors."""

import math
from abc import abstractmethod

import numpy as np
from scipy.spatial import KDTree

from doastream.estimation.wideband.manifold import BARS, MAX_SCAN_VALUES, Space
from doastream.model.types import Floats, Indices

_NEIGHBOURS = 6
_GOLDEN_ANGLE = np.pi * (3 - math.sqrt(5))
# In units of the resolution: scan places further apart than this can straddle a source's beam.
_COARSE = 2.0


class Tall(Space):
    tall = True

    @abstractmethod
    def units(self, places: Floats) -> Floats:
        """(..., 3): whole unit vectors."""

    def _spiral(self, area: float) -> tuple[Floats, Floats]:
        """Points that cover a disc or a sphere evenly: their turns, and the share of the area before each."""
        wanted = math.ceil(area / (1.5 * self._step) ** 2)
        count = min(wanted, 4 * MAX_SCAN_VALUES // self._values_per_place)
        if math.sqrt(area / count) > _COARSE * self.resolution:
            self.warnings = (
                "the array is too many wavelengths across to search every azimuth and elevation, "
                "so a source may be missed; lower the band",
            )
        k = np.arange(count, dtype=float)
        return k * _GOLDEN_ANGLE, (k + 0.5) / count

    def _scan_at(self, places: Floats) -> None:
        super()._scan_at(places)
        vectors = self.vectors(places)
        self._neighbours = np.asarray(KDTree(vectors).query(vectors, _NEIGHBOURS + 1)[1])

    def peaks(self, match: Floats) -> Indices:
        peaks = np.flatnonzero((match >= match[self._neighbours].max(axis=1)) & np.isfinite(match))
        return peaks[np.argsort(-match[peaks])]

    def directions(self, places: Floats) -> tuple[Floats, Floats]:
        return directions_of(self.units(places))


def directions_of(units: Floats) -> tuple[Floats, Floats]:
    x, y, z = np.moveaxis(units, -1, 0)
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def bars_reaching(units: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """The error bars on (K, 3) directions whose 95% regions reach out to (K, n, 3) others."""
    (azimuth, elevation), (azimuths, elevations) = directions_of(units[:, None]), directions_of(ends)
    turns = (azimuths - azimuth + np.pi) % (2 * np.pi) - np.pi
    return np.abs(turns).max(axis=1) / BARS, np.abs(elevations - elevation).max(axis=1) / BARS
