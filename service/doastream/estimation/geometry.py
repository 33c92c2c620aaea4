"""Which directions an array tells apart, and how they are reported, at any number of wavelengths."""

import math
from typing import TypeVar

import numpy as np

from doastream.estimation.setup import Setup
from doastream.model.types import Bools, Floats

Number = TypeVar("Number", float, Floats)


class Geometry:
    """The base of the narrowband and the wideband manifolds. Each adds coordinates that suit its search."""

    def __init__(self, setup: Setup) -> None:
        array, self.sector = setup.array, setup.sector
        self.line = array.axis_deg is not None
        self.centred_m = array.frame_m - array.frame_m.mean(axis=0)
        self.front = self.sector.front(array)
        """The normal on the reported side of an upright or tilted plane."""
        self.axis = 0.0
        """The azimuth, in radians, from which a line's angles are counted."""
        if array.mirror_deg is not None:
            half_turns = math.floor((self.sector.low_deg - array.mirror_deg + 1e-6) / 180)
            self.axis = math.radians(array.mirror_deg + 180 * half_turns)

    def unwrapped_deg(self, azimuths: Number) -> Number:
        """From radians to degrees within half a turn of the sector's middle."""
        start = (self.sector.low_deg + self.sector.high_deg) / 2 - 180
        return (azimuths * (180 / math.pi) - start) % 360 + start

    def inside(self, angles_deg: Floats | float, slack_deg: Floats | float = 1e-6) -> Bools:
        low, high = self.sector.low_deg - slack_deg, self.sector.high_deg + slack_deg
        return np.asarray((angles_deg >= low) & (angles_deg <= high))


def angles_of(units: Floats) -> tuple[Floats, Floats]:
    """The azimuths and elevations, in radians, of (..., 3) vectors."""
    x, y, z = np.moveaxis(units, -1, 0)
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
