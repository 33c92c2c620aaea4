"""The figures that describe an array's layout."""

import math
from dataclasses import dataclass
from typing import Any

from doastream.model.aliasing import Ambiguity
from doastream.model.array import Array
from doastream.model.response import Response
from doastream.model.types import Floats


@dataclass(frozen=True, eq=False)
class LayoutAt:
    """At one frequency, for one source on the horizon in white noise."""

    wavelength_m: float
    frequency_hz: float
    angles_deg: Floats
    bound_deg: Floats
    """The Cramer-Rao bound at each angle. Infinite where the array has no resolution, as at a line's ends."""
    ambiguity: Ambiguity | None
    """None if the beam pattern has only its main lobe."""
    phase_sensitivity: float
    """The median error of a direction, in degrees for each degree of error in the channels' phases."""
    warnings: tuple[str, ...]
    """Those that an estimator would give."""

    def to_dict(self) -> dict[str, Any]:
        return {
            "wavelength_m": self.wavelength_m,
            "frequency_hz": self.frequency_hz,
            "angles_deg": self.angles_deg.tolist(),
            "bound_deg": [bound if bound < math.inf else None for bound in self.bound_deg.tolist()],
            "ambiguity": self.ambiguity and self.ambiguity._asdict(),
            "phase_sensitivity": self.phase_sensitivity,
            "warnings": list(self.warnings),
        }


@dataclass(frozen=True, eq=False, repr=False)
class LayoutMetrics:
    """All that a report states and its plot draws."""

    array: Array
    response: Response | None
    sector_deg: tuple[float, float]
    snr_db: float
    snapshots: float
    at: tuple[LayoutAt, ...]
    """The frequency, or both ends of the range: the bound is worst at one and the ambiguity at the other."""
    usable_hz: tuple[float, float]
    """For ideal elements: from a phase sensitivity of 1 up to the first warning, or else to infinity."""
    verdict: tuple[str, ...]


def hertz(frequency_hz: float) -> str:
    size, unit = next((s, u) for s, u in ((1e9, "G"), (1e6, "M"), (1e3, "k"), (0, "")) if frequency_hz >= s)
    return f"{frequency_hz / (size or 1):.4g} {unit}Hz"
