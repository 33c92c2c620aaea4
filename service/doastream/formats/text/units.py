"""Numbers as people write them: 433.92MHz, 12.5k, 21cm, 500-4000, 0-4.

A bare number is in the unit that was asked for. Errors say what to write, and the caller says where.
"""

import math
import re
from dataclasses import dataclass
from decimal import Context, Decimal
from typing import Any, Literal

from pydantic import GetCoreSchemaHandler
from pydantic_core import CoreSchema, core_schema

from doastream.errors import SetupError

Unit = Literal["Hz", "m", "s", "deg", "dB", "m/s", "deg/s", "ohm", "count"]


class UnitError(SetupError):
    """Text that is no quantity of the kind asked for. The message does not name the setting."""


@dataclass(frozen=True)
class _Kind:
    noun: str
    example: str
    sizes: dict[float, str]
    """The spellings of each multiple of the unit."""

    def size_of(self, symbol: str, *, any_case: bool = True) -> float | None:
        """Case counts only where it tells two units apart; the first listed wins, so mhz is MHz."""
        spelt = [(name, size) for size, names in self.sizes.items() for name in names.split()]
        exact = [size for name, size in spelt if name == symbol]
        loose = [size for name, size in spelt if any_case and name.lower() == symbol.lower()]
        return next(iter(exact + loose), None)


_KINDS: dict[Unit, _Kind] = {
    "m": _Kind(
        "a length",
        "0.21 or 21cm",
        {
            1: "m metre metres meter meters",
            1e-2: "cm centimetre centimetres centimeter centimeters",
            1e-3: "mm millimetre millimetres millimeter millimeters",
            1e-1: "dm",
            1e-6: "um µm μm",
            1e3: "km",
            0.0254: 'in inch inches "',
            0.3048: "ft foot feet",
        },
    ),
    "Hz": _Kind(
        "a frequency",
        "50, 12.5k or 433.92MHz",
        {
            1: "Hz hertz /s S/s Sa/s sps",
            1e3: "kHz k kilohertz kS/s kSa/s ksps",
            1e6: "MHz M megahertz MS/s MSa/s Msps",
            1e9: "GHz G gigahertz GS/s GSa/s Gsps",
            1e-3: "mHz",
        },
    ),
    "s": _Kind(
        "a time",
        "2, 50ms or 5min",
        {
            1: "s sec secs second seconds",
            1e-3: "ms msec millisecond milliseconds",
            1e-6: "us µs μs",
            1e-9: "ns",
            60: "min mins minute minutes",
            3600: "h hr hour hours",
        },
    ),
    "deg": _Kind(
        "an angle", "60 or 60deg", {1: "deg ° º degree degrees", 180 / math.pi: "rad radian radians"}
    ),
    "dB": _Kind("a ratio in decibels", "6 or 6dB", {1: "dB decibel decibels"}),
    "m/s": _Kind("a speed", "343 or 1.5km/s", {1: "m/s", 1e3: "km/s", 1 / 3.6: "km/h", 0.3048: "ft/s"}),
    "deg/s": _Kind("a rate of turn", "5 or 5deg/s", {1: "deg/s °/s", 180 / math.pi: "rad/s", 6: "rpm"}),
    "ohm": _Kind("a resistance", "50 or 50ohm", {1: "ohm ohms Ω", 1e3: "kohm kΩ k"}),
    "count": _Kind("a count", "500 or 4k", {1: "snapshots samples", 1e3: "k", 1e6: "M"}),
}

_NUMBER = r"[-+]?(?:\d+(?:_\d+)*(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,4})?"
_SYMBOL = r"[^-+\d\s.,:\u2013]*"
_QUANTITY = re.compile(rf"({_NUMBER})\s*({_SYMBOL})")
_RANGE = re.compile(rf"({_NUMBER}) ?({_SYMBOL}?) ?(?::|-|\u2013|\.\.|to) ?({_NUMBER}) ?({_SYMBOL})")
_LONGEST = 100
_MOST_INDICES = 4096


def quantity(text: str, unit: Unit) -> float:
    """The finite value of `text` in `unit`, rounded once, so that 433.92MHz equals 433.92e6."""
    if _plain(text).lower().lstrip("+-") in ("nan", "inf", "infinity"):
        raise UnitError("give a finite number")
    if not (match := _QUANTITY.fullmatch(_plain(text))):
        raise UnitError(
            f"write {_KINDS[unit].noun} with a point for decimals, such as {_KINDS[unit].example}"
        )
    return _scaled(match[1], match[2], unit)


def quantity_range(text: str, unit: Unit) -> tuple[float, float]:
    """Both ends of LO:HI or LO-HI, in the order written.

    A unit at the end holds for both, as in 1-4kHz, unless the range then does not rise, as in 500-4k.
    """
    if not (match := _RANGE.fullmatch(_plain(text).replace("..", " .. "))):
        example = {"Hz": "500:4000 or 0.5-4kHz", "deg": "60:120 or -30:30"}.get(unit, "1:5")
        raise UnitError(f"write LO:HI or LO-HI, such as {example}")
    high = _scaled(match[3], match[4], unit)
    low = _scaled(match[1], match[2] or match[4], unit)
    if not match[2] and float(match[1]) < high <= low:
        low = float(match[1])
    return low, high


def indices(text: str) -> tuple[int, ...]:
    """Whole numbers and runs of them, such as 0-4 or 0,2,7-5. A run includes both ends."""
    found: list[int] = []
    for part in re.split(r" ?, ?| ", re.sub(r" ?[-\u2013] ?", "-", " ".join(text.strip("[] ").split()))):
        if not (match := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", part)):
            raise UnitError("write whole numbers from 0, or runs of them, such as 0,1,3 or 0-4")
        first, last = int(match[1]), int(match[2] or match[1])
        if len(found) + abs(last - first) >= _MOST_INDICES:
            raise UnitError(f"name at most {_MOST_INDICES}")
        found += range(first, last + 1) if first <= last else range(first, last - 1, -1)
    return tuple(found)


def is_bare(value: object) -> bool:
    """Whether it is the text of a number alone."""
    return isinstance(value, str) and re.fullmatch(_NUMBER, _plain(value)) is not None


def unit_size(symbol: str, unit: Unit) -> float:
    """How many of `unit` make one `symbol`: 0.01 for cm in m."""
    kind = _KINDS[unit]
    # A small m is metres. It is not read as mega, as 433.92m could be, nor as minutes.
    if (size := kind.size_of(symbol, any_case=symbol != "m")) is not None:
        return size
    meant = next((other.noun for other in _KINDS.values() if other.size_of(symbol)), None)
    cause = f"is the unit of {meant}" if meant and symbol not in "kKMG" else "is not a unit that fits here"
    raise UnitError(f"{symbol[:20]!r} {cause}; give {kind.noun}, such as {kind.example}")


@dataclass(frozen=True)
class In:
    """Lets a pydantic field take text with a unit, as in `Annotated[float, In("Hz")]`.

    It goes after the field's limits, which then hold for the converted number.
    """

    unit: Unit

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_before_validator_function(self.read, handler(source))

    def read(self, value: Any) -> Any:
        if isinstance(value, bool):
            raise UnitError("give a number")
        if not isinstance(value, str):
            return value
        number = quantity(value, self.unit)
        return int(number) if self.unit == "count" and number.is_integer() else number


class RangeIn(In):
    """Likewise for a pair, given as one text or as its two ends."""

    def read(self, value: Any) -> Any:
        if isinstance(value, str):
            return quantity_range(value, self.unit)
        if value is not None and not (isinstance(value, list | tuple) and len(value) == 2):
            raise UnitError("write LO:HI or [LO, HI]")
        return value and tuple(map(In(self.unit).read, value))


def _plain(text: str) -> str:
    """With one kind of space and of minus sign. Empty if it is too long to be a number."""
    return " ".join(text.replace("\N{MINUS SIGN}", "-").split()) if len(text) <= _LONGEST else ""


def _scaled(number: str, symbol: str, unit: Unit) -> float:
    size = unit_size(symbol, unit) if symbol else 1
    value = float(Context(prec=_LONGEST).multiply(Decimal(number), Decimal(str(size))))
    if not math.isfinite(value):
        raise UnitError("give a finite number")
    return value
