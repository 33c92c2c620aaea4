"""The layout of a calibration file: named facts, then one row per element."""

import re

from doastream.errors import InputError
from doastream.formats.text.cells import COMMENT, Row, is_number, number_at, split_cells, split_lines
from doastream.model.array import MAX_ELEMENTS

Facts = dict[str, Row]
"""For each name, its line's number and the cells after the name."""

_FACTS = ("version", "date", "frequency_hz", "wavelength_m", "angle_deg", "swap_iq", "residual_db")
_COLUMNS = ("element", "gain_db", "phase_deg", "channel")
_HEADER = "element,gain_db,phase_deg"
_FACT = re.compile(rf"\W*({'|'.join(_FACTS)})\b[\s\"':=,;|)\]]*(.*)".replace("_", r"[\W_]{1,3}"))
# Skipped as a title, such a line would lose the frequency or have its columns read in the wrong unit.
_NEAR_MISS = re.compile(r"\W*(?:freq|wavel|angle|swap)|.*(?<![a-z])(?:gain|phase|rad|real|imag|ampl|mag)")


def split_table(text: str) -> tuple[Facts, list[str] | None, list[Row]]:
    """The facts, the header's names if there is one, and the elements' rows."""
    lines, delimiter = split_lines(text)
    facts: Facts = {}
    header: list[str] | None = None
    rows: list[Row] = []
    titles: list[Row] = []
    for number, line in enumerate(lines, start=1):
        # NumPy's savetxt writes its header as a comment.
        cells = split_cells(line.lstrip("# ") if COMMENT.match(line) else line, delimiter)
        names = [_name(cell) for cell in cells]
        if header is None and not rows and {"gain_db", "phase_deg"} <= set(names):
            header = names
        elif not any(cells) or COMMENT.match(line.lstrip('"')):
            continue
        elif fact := _FACT.fullmatch(line):
            if (name := _name(fact[1])) in facts:
                raise InputError(f"line {number} gives {name} a second time; keep one")
            values = [cell.strip("\"'") for cell in split_cells(fact[2], delimiter)]
            facts[name] = number, [cell for cell in values if cell]
        elif rows or header or is_number(next(filter(None, cells))):
            rows.append((number, cells))
        else:
            titles.append((number, cells))
    for number, cells in titles if rows else ():
        if _NEAR_MISS.match(" ".join(cells)) and (header is None or any(map(is_number, cells))):
            raise InputError(
                f"line {number} is not understood; the facts are {', '.join(_FACTS)}, "
                f"and the header is {_HEADER}"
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
    for number, cells in rows:
        if any(cells[len(header) :]):
            raise InputError(
                f"line {number} has more values than the header; with decimal commas, separate by ';'"
            )
    columns = {
        name: [number_at(row, header.index(name), name) for row in rows]
        for name in _COLUMNS
        if name in header
    }
    elements, channels = columns.get("element", list(range(len(rows)))), columns.get("channel", [])
    if all(sorted(elements) != list(range(base, base + len(rows))) for base in (0, 1)):
        raise InputError("the elements are not numbered 0, 1, 2, ...; check for a missing or repeated row")
    if len(set(channels)) < len(channels) or any(value < 0 or value % 1 for value in channels):
        raise InputError("the channel column must name each input channel once, counting from 0")
    order = sorted(range(len(rows)), key=lambda k: elements[k])
    return {name: [values[k] for k in order] for name, values in columns.items()}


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
