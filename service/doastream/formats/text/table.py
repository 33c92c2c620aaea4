"""The layout of a table that people type or a spreadsheet saves: titles, a header, units, comments, rows."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from doastream.errors import InputError
from doastream.formats.text.cells import COMMENT, Row, is_number, split_cells

SUMMARY = re.compile(r"(?:grand |sub)?(?:totals?|sum|mean|average)\W*", re.IGNORECASE)
LENGTH = r"[mcdk]?m|(?:milli|centi|kilo)?met(?:re|er)s?|inch(?:es)?|ft|feet|wavelengths|lambda|λ"
UNIT_CELL = re.compile(
    rf"\W*(?:{LENGTH}|in|deg(?:rees?)?|rad(?:ians?)?|units?|[kmg]?hz|dbm?|m?s|utc|mils?)?\W*", re.IGNORECASE
)


@dataclass(frozen=True, slots=True)
class Column:
    place: int
    name: str
    unit: str = ""


@dataclass(frozen=True, slots=True)
class ColumnMap:
    frame: tuple[str, str]
    """The two meanings that give a place."""
    columns: dict[str, Column]
    """By meaning."""
    width: int
    labels: list[Column] = field(default_factory=list)
    """The most telling first."""
    others: list[Column] = field(default_factory=list)


class Layout(NamedTuple):
    header: ColumnMap | None
    is_header_comment: bool
    rows: list[Row]
    titles: list[Row]
    """The lines above the rows, if there is no header."""
    remarks: list[Row]


def lay_out(
    lines: list[str],
    delimiter: str | None,
    header_of: Callable[[int, list[str], bool], ColumnMap | None],
    is_value: Callable[[str], object],
) -> Layout:
    """`header_of` gets a line's number, its cells in lower case, and whether it is a comment."""
    header: ColumnMap | None = None
    rows: list[Row] = []
    titles: list[Row] = []
    remarks: list[Row] = []
    is_final = False
    for number, line in enumerate(lines, start=1):
        cells, is_comment = cells_of(line, delimiter)
        if not any(cells):
            continue
        # NumPy's savetxt writes its header as a comment.
        if not is_final and (found := header_of(number, [cell.lower() for cell in cells], is_comment)):
            if any(sum(map(is_number, above)) >= 2 for _, above in rows):
                if is_comment and header:
                    continue
                raise InputError(f"line {number} is a header below some positions; move it to the top")
            remarks += [*rows, *[(number, cells)] * (is_comment or delimiter is None)]
            header, rows, is_final = found, [], not is_comment
        elif header and not rows and len(cells) > 1 and all(map(UNIT_CELL.fullmatch, cells)):
            header = _with_units(header, (number, cells))
        elif is_comment:
            remarks.append((number, cells))
        elif rows or header or any(map(is_value, cells if delimiter else cells[:1])):
            rows.append((number, cells))
        else:
            titles.append((number, cells))
    return Layout(header, not is_final, rows, titles, remarks)


def cells_of(line: str, delimiter: str | None) -> tuple[list[str], bool]:
    """And whether the line is a comment."""
    is_comment = COMMENT.match(line.lstrip('"')) is not None
    text = line.lstrip("#% ") if is_comment else line
    cells = split_cells(text if delimiter else re.sub(r" (?=[(\[]\w+[)\]])", "", text), delimiter)
    if delimiter and line.startswith("#" + delimiter):
        cells[0] = "#"
    return cells, is_comment


def words_of(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", text[:200].replace("°", " deg ").replace('(")', " in"))


def _with_units(header: ColumnMap, row: Row) -> ColumnMap:
    columns = {}
    for meaning, column in header.columns.items():
        unit = "".join(words_of("".join(row[1][column.place : column.place + 1]).lower()))
        if unit and column.unit and unit != column.unit:
            raise InputError(f"line {row[0]} gives {column.name!r} the unit {unit!r}; state one unit")
        columns[meaning] = replace(column, unit=unit or column.unit)
    return replace(header, columns=columns)
