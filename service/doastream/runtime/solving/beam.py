"""The conventional beam on a coarse grid: a picture of the window to hold an estimate against."""

import math
from collections.abc import Sequence

import numpy as np

from doastream.model.array import Array
from doastream.model.grid import Sector
from doastream.model.response import Response
from doastream.model.steering import steering_of
from doastream.model.types import Complexes, Floats, read_only

_POINTS_PER_BEAM = 4
_LEAST_STEPS, _MOST_STEPS = 180, 720
_COARSEST_RISE_DEG = 5.0
_MOST_CUTS = 3
# A band's weights run to megabytes at each elevation.
_KEPT_CUTS = 2 * _MOST_CUTS


class Beamformer:
    def __init__(
        self,
        array: Array,
        wavelengths_m: Sequence[float],
        sector_deg: tuple[float, float],
        response: Response | None = None,
    ) -> None:
        sector = Sector(*sector_deg, cyclic=False)
        beam_deg = math.degrees(min(wavelengths_m) / array.aperture_m)
        steps = min(max(_POINTS_PER_BEAM * sector.width_deg / beam_deg, _LEAST_STEPS), _MOST_STEPS)
        grid = sector.grid(sector.width_deg / steps)
        self.angles_deg: Floats = read_only(np.where(grid == 360, 360, grid % 360))
        """In the order and range of the spectrum's."""
        self._azimuths, self._elements = np.radians(grid), array.size
        self._rise_deg = min(beam_deg / _POINTS_PER_BEAM, _COARSEST_RISE_DEG)
        self._steerings = [steering_of(array, each, response) for each in wavelengths_m]
        self._cuts: dict[int, tuple[Complexes, Complexes]] = {}

    def power(self, covariances: Complexes, elevations_deg: Sequence[float] = ()) -> Floats:
        """a^H R a / M^2, of one covariance or summed over one per wavelength.

        A beam along the horizon misses a raised source, or points away from it. So this is the highest of
        the beams at the first few of `elevations_deg`, and the horizon's only if there are none.
        """
        cuts = list(dict.fromkeys(round(each / self._rise_deg) for each in elevations_deg))[:_MOST_CUTS]
        power = np.zeros(len(self._azimuths))
        for weights, conjugates in map(self._weights, cuts or [0]):
            power = np.maximum(power, np.einsum("fmk,fmk->k", conjugates, covariances @ weights).real)
        return power

    def _weights(self, cut: int) -> tuple[Complexes, Complexes]:
        if (pair := self._cuts.pop(cut, None)) is None:
            elevations = np.full_like(self._azimuths, math.radians(min(max(cut * self._rise_deg, -90), 90)))
            weights = (
                np.array([each.at(self._azimuths, elevations) for each in self._steerings]) / self._elements
            )
            pair = weights, weights.conj()
        self._cuts[cut] = pair  # the last in order, so the longest unused goes first
        if len(self._cuts) > _KEPT_CUTS:
            del self._cuts[next(iter(self._cuts))]
        return pair
