"""Everything about the array and the search that does not change between estimates."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property, partial
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from doastream.errors import SetupError
from doastream.estimation.options import CRITERIA, Criterion
from doastream.model.aliasing import ambiguity_warning
from doastream.model.array import Array, positive
from doastream.model.coarray import Coarray, TabulatedCoarray, distinct_baselines
from doastream.model.coverage import checked_response, covered
from doastream.model.grid import Sector
from doastream.model.noise import NoiseSpec, is_declared, is_unknown, noise_support
from doastream.model.reference import checked_reference
from doastream.model.response import Response
from doastream.model.steering import Steering, steering_of
from doastream.model.types import Complexes, Floats, read_only

MAX_APERTURE_WAVELENGTHS = 1000
MIN_APERTURE_WAVELENGTHS = 0.001


class Setup:
    """The checked settings that every method shares."""

    def __init__(
        self,
        array: Array,
        wavelength_m: float,
        noise: NoiseSpec,
        sources: int | Criterion | None,
        sector_deg: tuple[float, float] | None,
        grid_step_deg: float | None,
        response: Response | None = None,
        noise_reference: ArrayLike | None = None,
        reference_snapshots: float | None = None,
    ) -> None:
        if not isinstance(array, Array):
            raise SetupError("array must be an Array: use Array.ula, Array.uca or Array(positions_m)")
        self._rebuilt = partial(
            Setup,
            array,
            wavelength_m,
            sector_deg=sector_deg,
            grid_step_deg=grid_step_deg,
            response=response,
            noise_reference=noise_reference,
            reference_snapshots=reference_snapshots,
        )
        self.array = array
        self.wavelength_m = positive("wavelength_m", wavelength_m)
        _check_aperture(array.aperture_m / self.wavelength_m)
        self.response = checked_response(response)
        self.model: Steering = steering_of(array, self.wavelength_m, response)
        self.noise_known = not is_unknown(noise)
        self.noise_declared = is_declared(noise)
        self.reference = checked_reference(noise_reference, reference_snapshots, array.size)
        self.support = noise_support(noise if self.noise_known else "diagonal", array.size)
        if response is None:
            self.coarray = Coarray(array, self.wavelength_m, self.support)
            self.sector = Sector.of(array, self.wavelength_m, sector_deg)
        else:
            self.coarray = TabulatedCoarray(array, self.wavelength_m, self.support, self.model)
            sector_deg = covered(array, sector_deg, response.sector_deg)
            self.sector = Sector.of(array, self.wavelength_m, sector_deg, self.model)
        self.beamwidth_deg = math.degrees(self.wavelength_m / array.aperture_m)
        if grid_step_deg is None:
            grid_step_deg = min(0.1, self.beamwidth_deg / 10, self.sector.width_deg / 10)
            if response is not None:  # each grid point then costs M^2 values, which memory must hold
                grid_step_deg = max(grid_step_deg, self.sector.width_deg * self.coarray.rows / 1.6e7)
        self.grid_deg = self.sector.grid(grid_step_deg)
        self.grid_step_deg = float(grid_step_deg)
        # A source takes an angle and a power, and each distinct baseline gives two real numbers.
        baselines = len(self.coarray.baselines)
        if response is None and not array.level:  # pairs that differ only in height count apart
            baselines = distinct_baselines(array, self.wavelength_m, self.support)
        self.max_sources = min(array.size - 1, baselines)
        self.max_uncorrelated = max(self.max_sources, min(baselines - 1, 2 * array.size))
        """What `auto` can place from the co-array alone, if the sources are uncorrelated."""
        self.criterion = sources if isinstance(sources, str) and sources in CRITERIA else None
        self.sources = None if self.criterion else checked_sources(sources, self.max_uncorrelated)
        if self.criterion and self.reference is not None:
            raise SetupError(
                f"{sources} counts in white noise and cannot use a noise reference; leave one of them out"
            )

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        warning = ambiguity_warning(self.array, self.wavelength_m, self.coarray, self.sector, self.model)
        return () if warning is None else (warning,)

    def with_noise(self, noise: NoiseSpec) -> "Setup":
        return self._rebuilt(noise, self.criterion or self.sources)

    def with_sources(self, count: int) -> "Setup":
        other = copy.copy(self)
        other.criterion, other.sources = None, count
        return other

    @cached_property
    def steering(self) -> Complexes:
        """(M, grid points)."""
        return read_only(self.steer(self.grid_deg))

    @cached_property
    def reported_grid_deg(self) -> Floats:
        return self.reported(self.grid_deg.copy())

    def beamwidths_deg(self, angles_deg: Floats) -> Floats:
        """At each of these angles: the beam of a line or an upright plane widens towards endfire."""
        widths = np.full(len(angles_deg), self.beamwidth_deg)
        if self.array.mirror_deg is not None:
            widths /= np.maximum(np.abs(np.sin(np.radians(angles_deg - self.array.mirror_deg))), 0.25)
        return widths

    def reported(self, grid_deg: Floats) -> Floats:
        """A grid's angles from 0 to 360."""
        if grid_deg is self.grid_deg:
            return self.reported_grid_deg
        return read_only(np.where(grid_deg == 360, 360, grid_deg % 360))

    def steer(
        self,
        angles_deg: Floats | Sequence[float],
        elevation_deg: Floats | Sequence[float] | float | None = None,
    ) -> Complexes:
        """(M, K), from the response if there is one. Without elevations the sources are on the horizon."""
        if self.response is None:
            return self.array.steering(angles_deg, self.wavelength_m, elevation_deg)
        azimuth = np.radians(np.asarray(angles_deg, dtype=float))
        elevation = np.radians(0.0 if elevation_deg is None else elevation_deg)
        return self.model.at(azimuth, np.zeros(len(azimuth)) + elevation)


def _check_aperture(wavelengths: float) -> None:
    if not MIN_APERTURE_WAVELENGTHS <= wavelengths <= MAX_APERTURE_WAVELENGTHS:
        raise SetupError(
            f"the array is {wavelengths:.3g} wavelengths across, outside the supported "
            f"{MIN_APERTURE_WAVELENGTHS} to {MAX_APERTURE_WAVELENGTHS}; check that positions are in metres, "
            "the frequency is in hertz and the wave speed suits the medium"
        )


def checked_sources(sources: object, most: int) -> int | None:
    if sources is None:
        return None
    if isinstance(sources, bool) or not isinstance(sources, Integral) or int(sources) < 1:
        raise SetupError(
            f"sources is {sources!r}; give a whole number from 1, mdl or aic, or leave it unset to count them"
        )
    if int(sources) > most:
        raise SetupError(
            f"{sources} sources are too many: this array and noise support can place at most {most}; "
            "ask for fewer, narrow the noise support or add elements"
        )
    return int(sources)
