"""Each element's gain and phase, and the file that holds them. See docs/reference/files.md."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np

from doastream.errors import InputError, SetupError
from doastream.formats.arrays.calibration_table import Facts, element_columns, split_table
from doastream.formats.text.cells import number_at, read_table
from doastream.model.types import Complexes, read_only

VERSION = 1
MAX_GAIN_DB = 60.0
# Cables that differ by a few wavelengths turn a move of this size into about a degree of phase.
FREQUENCY_TOLERANCE = 1e-3


@dataclass(frozen=True, slots=True, eq=False)
class CalibrationTable:
    """A file written by hand may leave out everything but the response."""

    response: Complexes
    """(M,): what each element's cable and receiver multiply its signal by."""
    channels: tuple[int, ...] | None = None
    """The input channel that each element was on."""
    swap_iq: bool | None = None
    angle_deg: float | None = None
    """Where the reference stood; None for a splitter."""
    frequency_hz: float | None = None
    wavelength_m: float | None = None
    date: str | None = None
    residual_db: float | None = None
    """What one source leaves unexplained off the noise support, relative to that source."""

    @property
    def correction(self) -> Complexes:
        """(M,): multiply element k's samples by this, after --channels and --swap-iq."""
        return 1 / self.response

    def correction_for(self, channels: Sequence[int], swap_iq: bool) -> Complexes:
        """`correction` for these input channels (`range(M)` without --channels) and this --swap-iq.

        A splitter measures the receiver alone, so its values follow their channels into a new order.
        Those from an angle also hold the wiring that was declared then: SetupError if that has changed.
        """
        measured = tuple(channels) if self.channels is None else self.channels
        swapped = self.swap_iq is not None and self.swap_iq != swap_iq
        if len(channels) != len(self.response):
            raise SetupError(
                f"the calibration has {len(self.response)} elements and the array has {len(channels)}; "
                "calibrate this array, or check --array"
            )
        moved = swapped or measured != tuple(channels)
        if set(channels) != set(measured) or (moved and self.angle_deg is not None):
            flags = f"--channels {','.join(map(str, measured))} and {'' if self.swap_iq else 'no '}--swap-iq"
            raise SetupError(f"the calibration was made with {flags}; give the same, or calibrate again")
        correction = self.correction[[measured.index(channel) for channel in channels]]
        return correction.conj() if swapped else correction

    def warning(self, frequency_hz: float | None, wavelength_m: float | None) -> str | None:
        """A sentence if the array now works at another frequency than it was calibrated at."""
        for then, now, unit in (
            (self.frequency_hz, frequency_hz, "Hz"),
            (self.wavelength_m, wavelength_m, "m wavelength"),
        ):
            if then and now and not math.isclose(then, now, rel_tol=FREQUENCY_TOLERANCE):
                return (
                    f"the frequency has moved: the calibration was made at {then:.9g} {unit} and is used at "
                    f"{now:.9g} {unit}, so directions may be wrong; run `doastream calibrate` again"
                )
        return None


def format_calibration(calibration: CalibrationTable) -> str:
    """The text of the file."""
    facts = {
        "version": VERSION,
        "date": calibration.date,
        "frequency_hz": calibration.frequency_hz,
        "wavelength_m": calibration.wavelength_m,
        "angle_deg": calibration.angle_deg,
        "swap_iq": None if calibration.swap_iq is None else "yes" if calibration.swap_iq else "no",
        "residual_db": calibration.residual_db,
    }
    lines = ["# doastream calibration: the response of each element"]
    lines += [f"{name},{value}" for name, value in facts.items() if value is not None]
    lines += ["", "element,gain_db,phase_deg" + (",channel" if calibration.channels else "")]
    for k, value in enumerate(calibration.response):
        channel = f",{calibration.channels[k]}" if calibration.channels else ""
        lines.append(f"{k},{20 * np.log10(abs(value)):.4f},{np.angle(value, deg=True):.3f}{channel}")
    return "\n".join(lines) + "\n"


def read_calibration(path: str | PathLike[str]) -> CalibrationTable:
    """Raises InputError, in one line that names the file."""
    return read_table(path, parse_calibration)


def parse_calibration(text: str) -> CalibrationTable:
    facts, header, rows = split_table(text)
    if (version := _number(facts, "version")) not in (None, VERSION):
        raise InputError(f"it has version {version:g} and this release reads {VERSION}; calibrate again")
    columns = element_columns(header, rows)
    gain_db, phase_deg = np.array(columns["gain_db"]), np.array(columns["phase_deg"])
    if np.abs(gain_db).max() > MAX_GAIN_DB or np.abs(phase_deg).max() > 360:
        raise InputError(
            f"a gain is beyond {MAX_GAIN_DB:g} dB or a phase beyond 360 degrees; check the decimal marks"
        )
    return CalibrationTable(
        read_only(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))),
        tuple(map(int, columns["channel"])) if "channel" in columns else None,
        _yes_or_no(facts, "swap_iq"),
        _number(facts, "angle_deg"),
        _positive(facts, "frequency_hz"),
        _positive(facts, "wavelength_m"),
        " ".join(facts["date"][1]).upper() if "date" in facts else None,
        _number(facts, "residual_db"),
    )


def _number(facts: Facts, name: str) -> float | None:
    if name in facts and len(facts[name][1]) > 1:
        raise InputError(
            f"line {facts[name][0]}: {name} has several values; with decimal commas, separate by ';'"
        )
    return number_at(facts[name], 0, name) if name in facts else None


def _positive(facts: Facts, name: str) -> float | None:
    if (value := _number(facts, name)) is not None and value <= 0:
        raise InputError(f"line {facts[name][0]}: {name} is {value:g}; give a number above zero")
    return value


def _yes_or_no(facts: Facts, name: str) -> bool | None:
    if name not in facts:
        return None
    number, cells = facts[name]
    if not (match := re.fullmatch(r"(yes|true|1)|no|false|0", " ".join(cells))):
        raise InputError(f"line {number}: {name} is {' '.join(cells)[:30]!r}; write yes or no")
    return match[1] is not None
