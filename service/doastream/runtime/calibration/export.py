"""What a stream has learnt, in the forms that --calibration and --response take.

Each includes the calibration in use, and so takes its place.
"""

from datetime import UTC, datetime

import numpy as np

from doastream.estimation.result import Learnt
from doastream.formats.arrays.calibration import CalibrationTable
from doastream.model.response import Response
from doastream.model.steering import Ideal
from doastream.model.types import Complexes
from doastream.settings.processing import Settings

# Coupling changes slowly with direction, so a spline through these steps follows it closely.
_AZIMUTH_STEP_DEG, _ELEVATION_STEP_DEG = 2.0, 10.0


def as_calibration(
    learnt: Learnt, settings: Settings, frequency_hz: float | None, wavelength_m: float | None
) -> CalibrationTable:
    """The gains and phases alone. `frequency_hz` is the input's."""
    held, gains = settings.calibration_table, _whole_gains(learnt, settings)
    return CalibrationTable(
        gains * np.exp(-1j * np.angle(gains[0])),
        channels=settings.element_channels,
        swap_iq=settings.swap_iq,
        angle_deg=None if held is None else held.angle_deg,
        frequency_hz=settings.selected_hz(frequency_hz),
        wavelength_m=wavelength_m,
        date=datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
    )


def as_response(learnt: Learnt, settings: Settings, wavelength_m: float) -> Response:
    """The coupling too, and any response in use."""
    base = settings.response_at(wavelength_m) or _ideal_response(settings, wavelength_m)
    coupled = base.values if learnt.coupling is None else base.values @ learnt.coupling.T
    return Response(
        base.azimuth_deg,
        coupled * _whole_gains(learnt, settings),
        base.elevation_deg,
        wavelength_m=wavelength_m,
        positions_m=settings.geometry.positions_m,
        error_db=base.error_db,
    )


def _whole_gains(learnt: Learnt, settings: Settings) -> Complexes:
    if (held := settings.calibration_table) is None:
        return learnt.gains
    return learnt.gains / held.correction_for(settings.element_channels, settings.swap_iq)


def _ideal_response(settings: Settings, wavelength_m: float) -> Response:
    array, azimuth_deg = settings.geometry, np.arange(0, 360, _AZIMUTH_STEP_DEG)
    # A line has no elevation, and a level array cannot tell below from above.
    elevation_deg = np.arange(0 if array.level else -90, 91, _ELEVATION_STEP_DEG)
    elevation_deg = elevation_deg if array.axis_deg is None else np.zeros(1)
    azimuth, elevation = np.meshgrid(np.radians(azimuth_deg), np.radians(elevation_deg), indexing="ij")
    values = Ideal(array, wavelength_m).at(azimuth.ravel(), elevation.ravel()).T
    return Response(azimuth_deg, values.reshape(*azimuth.shape, -1), elevation_deg)
