"""A reference source at a nominal angle: its possible true directions, and their steering vectors."""

from dataclasses import dataclass

import numpy as np

from doastream.errors import SetupError
from doastream.model.array import Array
from doastream.model.response import Response
from doastream.model.steering import steering_of
from doastream.model.types import Complexes, Floats

ANGLE_TOLERANCE_DEG = 2.0
HIGHEST_DEG = 72.0
# The prior probability that a source whose elevation is not stated is off the horizon.
_RAISED = 0.4


@dataclass(frozen=True, slots=True)
class ReferenceSource:
    """The one source, and the array that hears it."""

    array: Array
    angle_deg: float
    elevation_deg: float | None = None
    """None if it is not known."""
    response: Response | None = None

    def vectors(self, wavelength_m: float, offsets_deg: Floats, elevations_deg: Floats) -> Complexes:
        """(elevations * offsets, M), at these elevations and this far off the angle."""
        azimuth, elevation = np.meshgrid(np.radians(self.angle_deg + offsets_deg), np.radians(elevations_deg))
        steering = steering_of(self.array, wavelength_m, self.response)
        return steering.at(azimuth.ravel(), elevation.ravel()).T

    def nominal(self, wavelength_m: float) -> Complexes:
        """(M,), at the nominal direction."""
        return self.vectors(wavelength_m, np.zeros(1), np.array([self.elevation_deg or 0.0])).ravel()


@dataclass(frozen=True, slots=True, eq=False)
class Directions:
    expected: Complexes
    """(directions, M)."""
    elevation_deg: Floats
    log_prior: Floats


def check_elevation(array: Array, elevation_deg: float | None) -> None:
    if elevation_deg is not None and array.axis_deg is not None and not array.level:
        raise SetupError("on a line that is not level, the angle is to its axis; leave out --elevation")


def possible_directions(reference: ReferenceSource, wavelength_m: float) -> Directions:
    array, offsets_deg = reference.array, np.linspace(-ANGLE_TOLERANCE_DEG, ANGLE_TOLERANCE_DEG, 9)
    if reference.elevation_deg is not None:
        elevations_deg, prior = reference.elevation_deg + offsets_deg[::2], np.full(5, 0.2)
    elif array.axis_deg is not None and not array.level:  # its angle is to its axis
        elevations_deg, prior = np.zeros(1), np.ones(1)
    else:
        steps = int(np.clip(40 * array.aperture_m / wavelength_m, 24, 80))
        if array.level:  # its phases go with the cosine
            raised_deg = np.degrees(np.arccos(np.linspace(1, np.cos(np.radians(HIGHEST_DEG)), steps)[1:]))
        else:
            raised_deg = np.linspace(-HIGHEST_DEG, HIGHEST_DEG, 4 * steps)
        widths = np.gradient(raised_deg)
        elevations_deg, prior = (
            np.append(0, raised_deg),
            np.append(1 - _RAISED, _RAISED * widths / widths.sum()),
        )
    return Directions(
        reference.vectors(wavelength_m, offsets_deg, elevations_deg),
        np.repeat(elevations_deg, len(offsets_deg)),
        np.repeat(np.log(prior / len(offsets_deg)), len(offsets_deg)),
    )
