"""The settings that a measurement rests on, as plain values that can be stored beside it and compared."""

import hashlib
from typing import Any

from numpy.typing import NDArray

from doastream.formats.arrays.calibration import format_calibration, parse_calibration
from doastream.settings.declaration import flag_of
from doastream.settings.processing import Settings

Basis = dict[str, Any]

OF_CALIBRATION = ("array", "body", "response")
OF_LEARNING = (*OF_CALIBRATION, "channels", "swap_iq", "calibration", "wavelength", "frequency")
OF_REFERENCE = (
    *("array", "channels", "swap_iq", "calibration", "wavelength", "frequency"),
    *("offset", "bandwidth", "band", "signals"),
)


def basis_of(settings: Settings, names: tuple[str, ...]) -> Basis:
    """A file counts by what it holds, and not by its name."""
    basis = settings.model_dump(mode="json", include=set(names))
    basis |= {"array": _digest(settings.geometry.positions_m), "channels": list(settings.element_channels)}
    if (response := settings.response_table) is not None:
        basis["response"] = _digest(response.values)
    if (table := settings.calibration_table) is not None:  # as rounded in its file
        basis["calibration"] = _digest(parse_calibration(format_calibration(table)).response)
    return {name: basis[name] for name in names}


def mismatch(basis: Basis, settings: Settings, names: tuple[str, ...]) -> str | None:
    """Why a measurement with this basis does not hold under these settings."""
    others = [flag_of(name) for name, value in basis_of(settings, names).items() if basis.get(name) != value]
    return f"it was made with another {' and '.join(others)}" if others else None


def _digest(values: NDArray[Any]) -> str:
    return hashlib.sha256((values.round(6) + 0.0).tobytes()).hexdigest()[:16]  # adding 0 turns -0 into 0
