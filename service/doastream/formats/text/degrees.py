"""Latitudes and longitudes as people write them: 59.35, 59.35°N, N 59 21.0, 59°21'00"N or 5921.0N."""

import re
from typing import Any, Literal

from doastream.formats.text.units import In, UnitError, quantity

Sides = Literal["ns", "ew"]

_PART = r"(\d{1,3}(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(
    rf"([nsew]?)\s*([+-]?){_PART}(?:[°d:\s-]+{_PART}(?:['m:\s-]+{_PART})?)?[°'\"\s]*([nsew]?)"
)
_SPELLINGS = (
    (re.compile(r"[º˚]|deg(?:rees?)?"), "°"),
    (re.compile(r"[\u2032\u2018\u2019\xb4`]|min(?:utes?)?"), "'"),
    (re.compile(r"[\u2033\u201c\u201d]|sec(?:onds?)?|(?<=\d)s(?=\s*[nsew]$)"), '"'),
    (re.compile(r"(?<=[ns])o[ru]th|(?<=[ew])[ae]st"), ""),
    (re.compile(r"[\u2212\u2013]"), "-"),
    (re.compile(r"(?<=\d)m(?=\s*[nsew]?$)"), "'"),
    # A GPS receiver's ddmm.mm and dddmm.mm, which only the letter tells from a number out of range.
    (re.compile(r"^(\d\d(?=\d\d\.\d+\s*[ns]$)|\d{3}(?=\d\d\.\d+\s*[ew]$))"), r"\1 "),
)


def sexagesimal(text: str, sides: str = "") -> float | None:
    """Degrees, with any minutes and seconds. The second of the two `sides` is negative."""
    text = text.strip().lower()[:100]
    for pattern, plain in _SPELLINGS:
        text = pattern.sub(plain, text)
    # In 59d21m30s the s is no side.
    if not (match := _SEXAGESIMAL.fullmatch(re.sub(r"(m\s*[\d.,]+)s$", r"\1", text))):
        return None
    side, parts = match[1] + match[6], [part.replace(",", ".") for part in match.groups()[2:5] if part]
    is_negative = match[2] == "-" or side == sides[1:] != ""
    if side not in ("", *sides) or (is_negative and side == sides[:1] != ""):
        return None
    if "." in "".join(parts[:-1]) or any(float(part) > 60 for part in parts[1:]):
        return None
    return sum(float(part) / 60**k for k, part in enumerate(parts)) * (-1 if is_negative else 1)


def coordinate(text: str, sides: Sides) -> float:
    """North and east are positive. The range is the caller's to check."""
    if (value := sexagesimal(text, sides)) is not None:
        return value
    try:
        return quantity(text, "deg")
    except UnitError:
        north, south = sides[0].upper(), sides[1].upper()
        raise UnitError(f"write degrees such as -18.5, 18.5{south} or 18°30.0'{north}") from None


class Coordinate(In):
    """Lets a pydantic field take a latitude or a longitude as text."""

    def __init__(self, sides: Sides) -> None:
        super().__init__("deg")
        self.sides = sides

    def read(self, value: Any) -> Any:
        return coordinate(value, self.sides) if isinstance(value, str) else super().read(value)
