"""What the header of a response table says: which column holds what, and in which unit."""

import cmath
import math
import re
from dataclasses import dataclass

from doastream.errors import InputError
from doastream.formats.text.cells import Row, check_width, number_at

HEADER = "azimuth_deg,element,gain_db,phase_deg"
_MOST_DB = 300.0
_DEGREES, _RADIANS = "(?:deg|degrees?)", "(?:rad|radians?)"
_AZIMUTH, _ELEVATION = "(?:azimuth|az|angle)", "(?:elevation|elev|el)"
_MEANINGS = {
    "azimuth_deg": f"{_AZIMUTH}(?:_{_DEGREES})?",
    "azimuth_rad": f"{_AZIMUTH}_{_RADIANS}",
    "elevation_deg": f"{_ELEVATION}(?:_{_DEGREES})?",
    "elevation_rad": f"{_ELEVATION}_{_RADIANS}",
    "element": "(?:element|antenna|ant|channel|ch|mic|microphone|sensor)(?:_(?:id|no|number|index))?",
    "re": "re|real",
    "im": "im|imag|imaginary",
    "gain_db": "(?:gain|amplitude|magnitude|mag)_dbi?",
    "amplitude": "amplitude|magnitude|mag|(?:gain|amplitude)_lin(?:ear)?",
    "phase_deg": f"phase_{_DEGREES}",
    "phase_rad": f"phase_{_RADIANS}",
}
PAIRS = (("re", "im"), *((a, b) for a in ("gain_db", "amplitude") for b in ("phase_deg", "phase_rad")))
_PARTS = {part for pair in PAIRS for part in pair}
_NUMBERED = re.compile(r"(.*?)_?(?:element|antenna|ant|channel|ch)?_?(\d{1,4})_?(.*)")
# Passed over, such a column would have the others read wrongly.
_UNSAFE_TO_SKIP = re.compile(
    r"(?<![a-z])(?:az|angle|el(?:ev|_)|bearing|heading|compass|theta|phi(?![a-z])|zenith|freq|wavel|pol"
    r"|unit|delay|clockw|gain|phase|ampl|mag|real|imag|(?:re|im)(?![a-z]))"
)


@dataclass(frozen=True, slots=True)
class Columns:
    keys: dict[str, int]
    """Where the angles and, in the long form, the element's number are."""
    parts: dict[int | None, dict[str, int]]
    """Where each element's two numbers are. The long form has one entry, under None."""
    width: int

    def angle_deg(self, row: Row, name: str) -> float | None:
        if f"{name}_rad" in self.keys:
            return math.degrees(number_at(row, self.keys[f"{name}_rad"], name))
        return number_at(row, self.keys[f"{name}_deg"], name) if f"{name}_deg" in self.keys else None

    def values(self, row: Row) -> dict[float, complex]:
        """By the element's number."""
        check_width(row, self.width)
        return {
            number_at(row, self.keys["element"], "element") if k is None else k: complex_value(row, places)
            for k, places in self.parts.items()
        }


def is_header(cells: list[str]) -> bool:
    """Whether this line names values. A title that mentions one does not."""
    return sum(column_meaning(cell)[0] is not None for cell in cells) >= 2


def parse_header(cells: list[str]) -> Columns:
    keys: dict[str, int] = {}
    parts: dict[int | None, dict[str, int]] = {}
    for column, cell in enumerate(cells):
        meaning, element = column_meaning(cell)
        if meaning is None:
            if _UNSAFE_TO_SKIP.search(_name(cell)):
                raise InputError(
                    f"the column {cell[:30]!r} is not understood; give one frequency and polarisation, with "
                    f"azimuths counter-clockwise from +x, under names with units such as {HEADER}"
                )
            continue
        places = parts.setdefault(element, {}) if meaning in _PARTS else keys
        if any(name.split("_")[0] == meaning.split("_")[0] for name in places):
            raise InputError(f"the column {cell[:30]!r} repeats an earlier one; keep one of them")
        places[meaning] = column
    if not keys.keys() & {"azimuth_deg", "azimuth_rad"}:
        raise InputError(f"the header has no azimuth_deg; write one such as {HEADER}")
    if not parts or (set(parts) != {None} if "element" in keys else None in parts):
        raise InputError(
            f"the header must have an element column, as in {HEADER}, or number its values, as in "
            "azimuth_deg,re_0,im_0,re_1,im_1"
        )
    for element, places in parts.items():
        if not any(places.keys() == set(pair) for pair in PAIRS):
            whose = "the header" if element is None else f"element {element}"
            raise InputError(f"{whose} has {', '.join(places)}; give re and im, or gain_db and phase_deg")
    return Columns(keys, parts, len(cells))


def _name(cell: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", cell[:80].replace("°", " deg")))


def column_meaning(cell: str) -> tuple[str | None, int | None]:
    """`Phase 2 (deg)` is phase_deg of element 2."""
    name, element = _name(cell), None
    if numbered := _NUMBERED.fullmatch(name):
        name, element = f"{numbered[1]}_{numbered[3]}".strip("_"), int(numbered[2])
    meaning = next((meaning for meaning, names in _MEANINGS.items() if re.fullmatch(names, name)), None)
    return (meaning if element is None or meaning in _PARTS else None), element


def complex_value(row: Row, places: dict[str, int]) -> complex:
    given = {name: number_at(row, column, name) for name, column in places.items()}
    if "re" in given:
        return complex(given["re"], given["im"])
    if given.get("gain_db", 0) > _MOST_DB or given.get("amplitude", 0) < 0:
        raise InputError(
            f"line {row[0]}: a gain is over {_MOST_DB:g} dB or an amplitude is negative; check the decimal "
            "marks, and name a column in decibels gain_db"
        )
    size = given["amplitude"] if "amplitude" in given else 10 ** (given["gain_db"] / 20)
    return cmath.rect(size, given["phase_rad"] if "phase_rad" in given else math.radians(given["phase_deg"]))
