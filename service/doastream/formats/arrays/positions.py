"""Element positions from a CSV file, as people and spreadsheets save it."""

import re
from collections.abc import Sequence
from os import PathLike

import numpy as np

from doastream.errors import InputError
from doastream.formats.text.cells import (
    COMMENT,
    Row,
    is_number,
    number_at,
    read_table,
    split_cells,
    split_lines,
)
from doastream.model.array import Array

_UNITS_M = {"m": 1.0, "metres": 1.0, "meters": 1.0, "cm": 0.01, "mm": 0.001}
_AXIS = re.compile(
    r"(?:pos(?:ition)?[\W_]*)?([xyz])(?:[\W_]*pos(?:ition)?)?(?:[\W_]+([^\W_]+)\W*|(m|cm|mm))?"
)
_SUMMARY = re.compile(r"(?:grand |sub)?(?:totals?|sum|mean|average)\W*")
# Height differences below this share of the aperture are survey scatter.
_FLAT_TOLERANCE = 0.01

_Columns = dict[str, tuple[int, float]]
"""For each axis, its column and its unit in metres."""


def read_positions(path: str | PathLike[str]) -> Array:
    """One element per row, in channel order: x, y and optionally z.

    A header may order the columns, add others and name a unit (`x_mm`, `X (cm)`). The default is metres.
    """
    return read_table(path, _parse)


def _parse(text: str) -> Array:
    columns, rows, has_header = _table(*split_lines(text))
    axes = [(axis, *columns[axis]) for axis in sorted(columns)]
    positions = [[number_at(row, column, axis) * unit_m for axis, column, unit_m in axes] for row in rows]
    array = surveyed_array(positions)
    if not has_header and not array.level:
        _refuse_numbering(positions)
    return array


def surveyed_array(positions: Sequence[Sequence[float]]) -> Array:
    """From rows of x, y and optionally z. Heights that hardly differ are dropped."""
    array = Array(positions)
    width_m = np.linalg.norm(array.baselines_m[..., :2], axis=-1).max()
    is_flat = np.ptp(array.xyz_m[:, 2]) <= _FLAT_TOLERANCE * width_m
    return Array(array.xyz_m[:, :2]) if is_flat else array


def _refuse_numbering(positions: list[list[float]]) -> None:
    """Read as x, y and z, the columns id,x,y or x,y,id would make another array without a word."""
    for place, column, rest in (("first", 0, slice(1, 3)), ("last", 2, slice(2))):
        numbers = {row[column] for row in positions if row[column] >= 0 and row[column].is_integer()}
        if len(numbers) == len({tuple(row[rest]) for row in positions}) == len(positions):
            raise InputError(
                f"the {place} column could be a position or the element's number; "
                "add a header, such as x,y,z or id,x,y"
            )


def _table(lines: list[str], delimiter: str | None) -> tuple[_Columns, list[Row], bool]:
    """The columns, the rows without titles, comments and blanks, and whether a header named the columns."""
    columns: _Columns | None = None
    width = 0
    rows: list[Row] = []
    titles: list[Row] = []
    for number, line in enumerate(lines, start=1):
        # NumPy's savetxt writes its header as a comment.
        cells = split_cells(line.lstrip("# ") if COMMENT.match(line) else line, delimiter)
        if columns is None and (header := _header(number, cells)):
            if any(sum(map(is_number, above)) >= 2 for _, above in rows):
                raise InputError(f"line {number} is a header below some positions; move it to the top")
            columns, width, rows = header, len(cells), []
        elif not any(cells) or COMMENT.match(line):
            continue
        elif rows or columns or any(map(is_number, cells if delimiter else cells[:1])):
            rows.append((number, cells))
        else:
            titles.append((number, cells))
    if not rows:
        raise InputError("found no positions; write one x,y row per element, as plain numbers in metres")
    if columns is None:
        for title in titles:
            _refuse_other_coordinates(*title)
        return _unnamed_columns(rows), rows, False
    for number, cells in rows:
        if any(map(_SUMMARY.fullmatch, cells)):
            raise InputError(f"line {number} looks like a total or an average, not an element; delete it")
        if any(cells[width:]):
            raise InputError(
                f"line {number} has more values than the header; with decimal commas, separate by ';'"
            )
    return columns, rows, True


def _header(number: int, cells: list[str]) -> _Columns | None:
    matches = [(column, match) for column, cell in enumerate(cells) if (match := _AXIS.fullmatch(cell))]
    axes = [match[1] for _, match in matches]
    if not {"x", "y"} <= set(axes):
        return None
    if len(set(axes)) < len(axes):
        raise InputError(f"line {number} names an axis twice; keep one column each for x, y and z")
    columns = {}
    for column, match in matches:
        if (unit := match[2] or match[3] or "m") not in _UNITS_M:
            raise InputError(f"line {number}: unknown unit {unit[:20]!r}; use m, cm or mm")
        columns[match[1]] = column, _UNITS_M[unit]
    return columns


def _refuse_other_coordinates(number: int, cells: list[str]) -> None:
    """Skipped as a title, such a header would have its columns read as x and y in metres."""
    words = set(re.findall(r"[a-z]+", " ".join(cells)))
    foreign = {"mm", "cm", "inch", "inches", "ft", "wavelengths", "lat", "latitude", "deg", "angle", "theta"}
    if words & foreign or "nan" in cells or any(map(_names_axis, cells)):
        raise InputError(
            f"line {number}: cannot tell which columns are x and y, or their unit; "
            "head them x_m,y_m or x_mm,y_mm"
        )


def _names_axis(cell: str) -> bool:
    match = _AXIS.fullmatch(cell)
    return match is not None and (match[2] or "m") in _UNITS_M


def _unnamed_columns(rows: list[Row]) -> _Columns:
    used = sorted({column for _, cells in rows for column, cell in enumerate(cells) if cell})
    if len(used) not in (2, 3):
        raise InputError(
            f"the rows have {len(used)} column(s); write x,y or x,y,z, or name the columns in a header "
            "(with decimal commas, separate by ';')"
        )
    first = [cells[used[0]] if used[0] < len(cells) else "" for _, cells in rows]
    rest_differs = len({tuple(cells[used[1] :]) for _, cells in rows}) == len(rows)
    if (
        len(used) == 3
        and rest_differs
        and first in ([str(k + base) for k in range(len(rows))] for base in (0, 1))
    ):
        raise InputError("the first column could be x or the element's number; add a header: x,y,z or id,x,y")
    return {axis: (column, 1.0) for axis, column in zip("xyz", used, strict=False)}
