"""The layout of a calibration file: named facts, then one row per element."""

import cmath
import math
import re

from doastream.errors import InputError
from doastream.formats.arrays.response_columns import PAIRS, column_meaning, complex_value
from doastream.formats.text.cells import (
    COMMENT,
    Row,
    cell_at,
    check_width,
    is_number,
    number_at,
    split_cells,
    split_lines,
    with_units,
)
from doastream.formats.text.numbering import counts_rows, label_numbers
from doastream.model.array import MAX_ELEMENTS

Facts = dict[str, Row]
"""For each name, its line's number and the cells after the name."""

_FACTS = ("version", "date", "frequency_hz", "wavelength_m", "angle_deg", "swap_iq", "residual_db")
_COLUMNS = ("element", "gain_db", "phase_deg", "channel")
_HEADER = "element,gain_db,phase_deg"
_FACT = re.compile(rf"\W*({'|'.join(_FACTS)})\b[\s\"':=,;|)\]]*(.*)".replace("_", r"[\W_]{1,3}"))
# Skipped as a title, such a line would lose the frequency or have its columns read in the wrong unit.
_NEAR_MISS = re.compile(r"\W*(?:freq|wavel|angle|swap)|.*(?<![a-z])(?:gain|phase|rad|real|imag|ampl|mag)")
_VALUE_WORD = re.compile(r"(?<![a-z])(?:gain|phase|real|imag|ampl|mag|re$|im$)")
# Passed over, such a column would leave a part of the response out.
_UNSAFE_TO_SKIP = re.compile(r"(?<![a-z])(?:delay|invert|polarity|sign$|units?$|correction)")
_ROW_NUMBERS = ("id", "index", "idx", "no", "nr", "number", "name", "label")


def split_table(text: str) -> tuple[Facts, list[str] | None, list[Row]]:
    """The facts, the header's names if there is one, and the elements' rows."""
    lines, delimiter = split_lines(text)
    facts: Facts = {}
    header: list[str] | None = None
    rows: list[Row] = []
    titles: list[Row] = []
    comments: list[Row] = []
    above: list[str] = []
    for number, line in enumerate(lines, start=1):
        # NumPy's savetxt writes its header as a comment.
        cells = split_cells(line.lstrip("# ") if COMMENT.match(line) else line, delimiter)
        if not rows and (united := with_units(above, cells)) and _pair(list(map(_column, united))):
            cells, header, titles = united, None, [title for title in titles if title[1] != above]
        above, names = cells, [_column(cell) for cell in cells]
        if header is None and not rows and _pair(names):
            header = names
        elif not any(cells) or COMMENT.match(line.lstrip('"')):
            # A header that is not understood may be a comment too.
            if sum(bool(_VALUE_WORD.search(cell)) for cell in cells) > 1 and len(cells) <= 4:
                comments.append((number, cells))
        elif fact := _FACT.fullmatch(line):
            if (name := _name(fact[1])) in facts:
                raise InputError(f"line {number} gives {name} a second time; keep one")
            values = [cell.strip("\"'") for cell in split_cells(fact[2], delimiter)]
            facts[name] = number, [cell for cell in values if cell]
        elif rows or header or is_number(next(filter(None, cells))):
            rows.append((number, cells))
        else:
            titles.append((number, cells))
    titles += comments if header is None else []
    for number, cells in titles if rows else ():
        if _NEAR_MISS.match(" ".join(cells)) and (header is None or any(map(is_number, cells))):
            raise InputError(
                f"line {number} is not understood ({','.join(cells)[:40]!r}); the facts are "
                f"{', '.join(_FACTS)}, and the header is {_HEADER}"
            )
    return facts, header, rows


def element_columns(header: list[str] | None, rows: list[Row]) -> dict[str, list[float]]:
    """The known columns, each in the order of the elements."""
    if not 2 <= len(rows) <= MAX_ELEMENTS:
        raise InputError(
            f"found {len(rows)} row(s), and an array has 2 to {MAX_ELEMENTS} elements; give a file from "
            f"`doastream calibrate`, or write one row of {_HEADER} per element"
        )
    header = header or _unnamed(rows)
    if any(header.count(name) > 1 for name in _COLUMNS):
        raise InputError(f"the header names a column twice; write {_HEADER}")
    if unknown := next(filter(_UNSAFE_TO_SKIP.search, header), None):
        raise InputError(f"the column {unknown[:30]!r} is not understood; fold it into {_HEADER}")
    for row in rows:
        check_width(row, len(header))
    columns = _values(header, rows)
    if "channel" in header:
        columns["channel"] = [number_at(row, header.index("channel"), "channel") for row in rows]
    elements, channels = _elements(header, rows), columns.get("channel", [])
    if not counts_rows(elements):
        raise InputError("the elements are not numbered 0, 1, 2, ...; check for a missing or repeated row")
    if len(set(channels)) < len(channels) or any(value < 0 or value % 1 for value in channels):
        raise InputError("the channel column must name each input channel once, counting from 0")
    order = sorted(range(len(rows)), key=lambda k: elements[k])
    return {name: [values[k] for k in order] for name, values in columns.items()}


def _values(header: list[str], rows: list[Row]) -> dict[str, list[float]]:
    """As gain_db and phase_deg, whichever pair of columns holds them."""
    places = {name: header.index(name) for name in _pair(header) or ()}
    if list(places) == ["gain_db", "phase_deg"]:
        return {name: [number_at(row, place, name) for row in rows] for name, place in places.items()}
    values = [complex_value(row, places) for row in rows]
    return {
        "gain_db": [20 * math.log10(math.hypot(v.real, v.imag)) if v else -math.inf for v in values],
        "phase_deg": [math.degrees(cmath.phase(value)) for value in values],
    }


def _elements(header: list[str], rows: list[Row]) -> list[int]:
    """Each row's element. An `element` column must number them, and an id or a name may."""
    for name in ("element", *(() if "channel" in header else _ROW_NUMBERS)):
        if name in header:
            numbers = label_numbers([cell_at(row, header.index(name)) for row in rows]) or []
            if name == "element" or (numbers and counts_rows(numbers)):
                return numbers or [-1]
    return list(range(len(rows)))


def _pair(names: list[str]) -> tuple[str, str] | None:
    return next((pair for pair in (("gain_db", "phase_deg"), *PAIRS) if set(pair) <= set(names)), None)


def _column(cell: str) -> str:
    """The name that a response table would know the column by, except that channels are not elements."""
    meaning, element = column_meaning(cell)
    if meaning == "element" and _name(cell).startswith("ch"):
        return "channel"
    return meaning if meaning and element is None else _name(cell)


def _name(cell: str) -> str:
    """`Gain (dB)` is gain_db."""
    return "_".join(re.findall(r"[^\W_]+", cell))


def _unnamed(rows: list[Row]) -> list[str]:
    """Two bare columns are refused: they could as well be positions, or real and imaginary parts."""
    width = max(column + 1 for _, cells in rows for column, cell in enumerate(cells) if cell)
    if width not in (3, 4):
        raise InputError(
            f"the rows have {width} column(s) and no header; add one such as {_HEADER} "
            "(with decimal commas, separate by ';')"
        )
    return list(_COLUMNS[:width])
