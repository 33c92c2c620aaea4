"""The directions that are searched."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from doastream.errors import SetupError
from doastream.model.array import Array, positive, unit_vectors
from doastream.model.steering import Steering
from doastream.model.types import Floats, read_only

MAX_POINTS = 72_000
# A sector chooses a plane's far side if this share of its horizon lies there: midway from half to all.
_BEHIND = 0.75


@dataclass(frozen=True)
class Sector:
    """From `low_deg` counter-clockwise to `high_deg`, which is larger and may pass 360."""

    low_deg: float
    high_deg: float
    cyclic: bool
    """Both ends look the same: a full circle, or a half-wavelength line from 0 to 180."""

    @classmethod
    def of(
        cls,
        array: Array,
        wavelength_m: float,
        sector_deg: tuple[float, float] | None,
        table: Steering | None = None,
    ) -> Sector:
        """`table` is the array's response, where that is not the ideal one."""
        low, high = array.range_deg if sector_deg is None else checked_sector(array, sector_deg)
        if table is None:
            ends = array.steering([low, high], wavelength_m)
        else:
            ends = table.at(np.radians([low, high]), np.zeros(2))
        same_ends = abs(np.vdot(ends[:, 0], ends[:, 1])) > array.size * (1 - 1e-12)
        whole = high - low > array.range_deg[1] - array.range_deg[0] - 1e-9
        upright = array.mirror_deg is not None and array.axis_deg is None
        return cls(low, high, bool(whole and same_ends and not upright))

    @property
    def width_deg(self) -> float:
        return self.high_deg - self.low_deg

    def front(self, array: Array) -> Floats | None:
        """The unit normal on the side of an upright or tilted plane that is reported; otherwise None."""
        if array.normal is None or array.level:
            return None
        horizon = unit_vectors(np.radians(np.linspace(self.low_deg, self.high_deg, 181)), 0.0)
        return -array.normal if np.mean(array.normal @ horizon < 0) > _BEHIND else array.normal

    def leaves_out(self, array: Array, edge_deg: float) -> bool:
        """Whether the array hears directions beyond this edge that are not in the sector."""
        if array.mirror_deg is None:
            return self.width_deg < 360
        return abs(math.sin(math.radians(edge_deg - array.mirror_deg))) > 1e-6

    def grid(self, step_deg: float) -> Floats:
        """Ascending, evenly spaced angles at most `step_deg` apart, with no direction twice."""
        steps = self.width_deg / positive("grid_step_deg", step_deg)
        if not 2 <= steps <= MAX_POINTS:
            raise SetupError(
                f"a grid step of {step_deg:g} degrees does not suit a {self.width_deg:g}-degree sector; "
                f"choose one from {self.width_deg / MAX_POINTS:.2g} to {self.width_deg / 2:.3g}"
            )
        angles = np.linspace(self.low_deg, self.high_deg, math.ceil(steps - 1e-9) + 1).round(9)
        return read_only(angles[:-1] if self.cyclic else angles)

    def confine(self, angles_deg: Floats) -> Floats:
        """Angles that left the sector, wrapped round if it is cyclic and held at its edge if not."""
        if self.cyclic:
            return (angles_deg - self.low_deg) % self.width_deg + self.low_deg
        return np.minimum(np.maximum(angles_deg, self.low_deg), self.high_deg)

    def offset(self, angles_deg: Floats, origin_deg: Floats | float) -> Floats:
        """angles - origin, the short way round where the sector is cyclic."""
        half = self.width_deg / 2
        difference = angles_deg - origin_deg
        return (difference + half) % self.width_deg - half if self.cyclic else difference


def checked_sector(array: Array, sector_deg: tuple[float, float]) -> tuple[float, float]:
    try:
        low, high = (float(edge) for edge in sector_deg)
    except (TypeError, ValueError) as error:
        raise SetupError(f"sector {sector_deg!r} must be two angles in degrees, low then high") from error
    name = f"sector {low:g}:{high:g}"
    if not (abs(low) <= 360 and abs(high) <= 360):
        raise SetupError(f"{name} is outside the array's range; keep both angles within -360 to 360")
    if high < low and array.axis_deg != 0:
        high += 360  # 330:30 runs through 0
    if not 0 < high - low <= 360:
        raise SetupError(f"{name} is empty or more than a full turn; give LOW:HIGH, counter-clockwise")
    if array.mirror_deg is not None:
        # The contract fixes 0 to 180 for a line along x. Any other line may look to either side.
        start = low if array.axis_deg == 0 else (low - array.mirror_deg + 1e-6) % 180 - 1e-6
        if start < -1e-6 or start + high - low > 180 + 1e-6:
            first, last = array.range_deg
            shape = "upright" if array.axis_deg is None else "linear"
            raise SetupError(
                f"{name} is outside this {shape} array's range, {first:g} to {last:g} degrees; "
                "it cannot tell its two sides apart, so keep the sector within that range"
            )
    return low, high
