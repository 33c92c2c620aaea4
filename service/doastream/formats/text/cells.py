"""Cells and numbers from small tables, as people and spreadsheets save them."""

import csv
import math
import re
from collections.abc import Callable
from os import PathLike
from typing import TypeVar

from doastream.errors import DoaError, InputError
from doastream.formats.text.decoding import read_text

MAX_LINES = 10_000

# A spreadsheet's #N/A or #REF! is a broken value. Skipping it would shift every later channel.
COMMENT = re.compile(r"#(?!n/a|nv\b|[\w/]+[!?](?:[,;\s]|$)|#+[,;\t])|%|//", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?")
_DECORATION = re.compile(r'"?sep=.?"?')
_QUOTED = re.compile(r"""(["'])((?:(?!\1).)*)\1""")
_TO_ASCII = {0x2212: ord("-")} | {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
_UNIT_CELL = re.compile(r"\W*(dbi?|deg(?:rees?)?|rad(?:ians?)?|)\W*")

Row = tuple[int, list[str]]
"""A line's number and its cells."""
_T = TypeVar("_T")


def inert(text: str | None) -> str | None:
    """For a cell that we write. A spreadsheet would run text that starts like a formula."""
    return "'" + text if text and text.lstrip().startswith(("=", "+", "-", "@")) else text


def read_table(path: str | PathLike[str], parse: Callable[[str], _T]) -> _T:
    """What `parse` makes of a file's text. Raises InputError, in one line that names the file."""
    text = read_text(path)
    try:
        return parse(text)
    except (DoaError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def split_lines(text: str, is_value: Callable[[str], object] | None = None) -> tuple[list[str], str | None]:
    """The lines in lower case, and the separator of their cells; None is white space.

    `is_value` tells the cells that hold data although they are no plain numbers.
    """
    if text.count("\n") > MAX_LINES:
        raise InputError(f"it has over {MAX_LINES} lines; give a file with one row per element")
    lines = list(map(tidy, text.lower().split("\n")))
    return lines, delimiter_of(lines, is_value or is_number)


def tidy(line: str) -> str:
    """With ASCII digits and signs. Excel's line that names the separator becomes empty."""
    line = (line if line.isascii() else line.translate(_TO_ASCII)).strip(" \xa0\n\ufeff")
    return "" if _DECORATION.fullmatch(line) else line


def split_cells(line: str, delimiter: str | None) -> list[str]:
    cells = (
        line.split()
        if delimiter is None
        else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    )
    if delimiter is None and any(cell.endswith(",") for cell in cells):
        return [line]  # "1, 2" is separated by its comma.
    return [_unquoted(cell.strip()) if delimiter else cell.strip("\"'") for cell in cells]


def _unquoted(cell: str) -> str:
    """A lone apostrophe in front is a spreadsheet's mark of text. Any other lone quote is part of it."""
    return match[2] if (match := _QUOTED.fullmatch(cell)) else cell.removeprefix("'")


def with_units(header: list[str], cells: list[str]) -> list[str] | None:
    """The header with the units of gains and angles that `cells` give; None if they are no such row."""
    units = [match[1] for cell in cells if (match := _UNIT_CELL.fullmatch(cell.replace("°", "deg")))]
    if len(units) < len(cells) or not any(units):
        return None
    pairs = zip(header, units + [""] * len(header), strict=False)
    return [name if unit[:3] in name.replace("°", "deg") else f"{name} {unit}" for name, unit in pairs]


def check_width(row: Row, width: int) -> None:
    if any(row[1][width:]):
        raise InputError(
            f"line {row[0]} has more values than the header; with decimal commas, separate by ';'"
        )


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def cell_at(row: Row, column: int) -> str:
    return row[1][column] if column < len(row[1]) else ""


def number_at(row: Row, column: int, name: str) -> float:
    """The finite number in a cell, with a decimal point or comma."""
    number, cell = row[0], cell_at(row, column)
    if not is_number(cell) or not math.isfinite(value := float(cell.replace(",", "."))):
        found = repr(cell[:30]) if cell else "missing"
        raise InputError(f"line {number}: {name} is {found}; write a plain number, such as 0.25")
    return value


def delimiter_of(lines: list[str], is_value: Callable[[str], object]) -> str | None:
    """The separator under which most lines hold two numbers. Commas lose a tie."""
    lines = [line for line in lines if not COMMENT.match(line)]

    def score(delimiter: str | None) -> int:
        rows = (split_cells(line, delimiter) for line in lines)
        return sum(sum(bool(is_number(cell) or is_value(cell)) for cell in cells) >= 2 for cells in rows)

    best = max((";", "\t", "|", None, ","), key=score)
    return best if score(best) else next((mark for mark in ";\t," if mark in "".join(lines)), best)
