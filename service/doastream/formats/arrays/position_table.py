"""What a positions file adds to a table: units in titles, no header, or a column for each element."""

import re
from dataclasses import dataclass

from doastream.errors import InputError
from doastream.formats.arrays.position_columns import meaning_of, parse_header
from doastream.formats.text.cells import Row, check_width, is_number, split_lines
from doastream.formats.text.numbering import is_run
from doastream.formats.text.table import LENGTH, SUMMARY, UNIT_CELL, Column, ColumnMap, lay_out, words_of

_MEASURE = re.compile(r"[+-]?(?:\d*[.,])?\d+\s*(?:[mcdk]?m|in|ft|°|deg)")
_UNIT_REMARK = re.compile(
    rf"\b(?:units?(?: is)?|are|in|en|einheit)\b[^\w(\[]*({LENGTH}|in$)(?![\w/-])"
    rf"|[(\[]({LENGTH})[)\]]|^({LENGTH})$"
)
_FOREIGN = {"mm", "cm", "inch", "inches", "ft", "wavelengths", "lat", "latitude", "deg", "angle", "theta"}
_OTHER_FRAME = re.compile(
    r"\blat(?:itude)?\b\D*\blon|\bnorth(?:ing)?\W+(?:and |then )?east|\bradius\W+(?:and )?angle"
)
_RESCALED_OR_MIRRORED = re.compile(r"^scal(?:e|ing)(?: factor)?\W+\d|\bx\b[^y]*\bnorth\b.*\by\b.*\beast\b")
_CLOCKWISE = re.compile(r"\b(?:compass|from north|cw|(?<![a-z]-)(?<!counter )clockwise)\b")


@dataclass(frozen=True, slots=True)
class Table:
    header: ColumnMap
    rows: list[Row]
    is_named: bool
    """Whether the file names its columns."""
    unit: str
    """What a title or comment gives as the unit, if any."""
    notes: list[str]


def split_table(text: str) -> Table:
    lines, delimiter = split_lines(text, _is_value)
    header, is_header_comment, rows, titles, remarks = lay_out(lines, delimiter, _header, _is_value)
    if not rows and not header:  # each starts with a name
        rows = [row for row in titles if sum(map(is_number, row[1])) >= 2]
        titles = [row for row in titles if not rows or row[0] < rows[0][0]]
    if not rows:
        raise InputError("found no positions; write one x,y row per element, as plain numbers in metres")
    unit = _remarked_unit(titles + remarks)
    for number, cells in titles + remarks:
        remark, is_polar = " ".join(cells), header and header.frame[1] == "angle"
        if _RESCALED_OR_MIRRORED.search(remark) or (is_polar and _CLOCKWISE.search(remark)):
            raise InputError(
                f"line {number}: {remark[:60]!r} would change what the columns mean; say it in the header "
                "instead, as in x_mm,y_mm or north,east or radius,bearing"
            )
    if header and not (is_header_comment and _only_describes(header, rows)):
        return Table(header, _checked(rows, header.width), True, unit, [])
    return _unnamed(rows, titles, remarks, unit, delimiter)


def _is_value(cell: str) -> bool:
    return is_number(cell) or _MEASURE.fullmatch(cell) is not None


def _header(number: int, cells: list[str], is_comment: bool) -> ColumnMap | None:
    """A sentence that happens to hold two directions is no header."""
    header = parse_header(number, cells)
    is_prose = header and header.frame != ("x", "y") and is_comment and len(header.others) > 2
    return None if is_prose else header


def _only_describes(header: ColumnMap, rows: list[Row]) -> bool:
    """Whether a comment such as `x east, y north, z up` tells of the usual axes, and heads no columns."""
    columns = list(header.columns.values())
    is_usual = header.frame == ("x", "y") and columns[0].place < columns[1].place
    is_wider = max(column.place for column in columns) >= max(len(cells) for _, cells in rows)
    return is_usual and is_wider and not any(column.unit for column in columns)


def _remarked_unit(remarks: list[Row]) -> str:
    units = {
        "".join(found) for _, cells in remarks for found in _UNIT_REMARK.findall(" ".join(cells).strip())
    }
    return " or ".join(sorted(units))


def _checked(rows: list[Row], width: int) -> list[Row]:
    for number, cells in rows:
        if any(map(SUMMARY.fullmatch, cells)):
            raise InputError(f"line {number} looks like a total or an average, not an element; delete it")
        check_width((number, cells), width)
    return rows


def _unnamed(
    rows: list[Row], titles: list[Row], remarks: list[Row], unit: str, delimiter: str | None
) -> Table:
    width = max(len(cells) for _, cells in rows)
    columns = [[*cells, *[""] * (width - len(cells))] for _, cells in rows]
    columns = [list(column) for column in zip(*columns, strict=True)]
    # A row for each axis, with its name in front.
    for lines in ([*titles[-1:], *rows], rows):
        if header := parse_header(lines[0][0], [cells[0] for _, cells in lines]):
            return Table(header, _transposed(lines, 1), True, unit, [])
    used = [place for place, column in enumerate(columns) if any(column)]
    for title in titles:
        _refuse_unknown_header(title, len(used) if title is titles[-1] else None, unit)
    for number, cells in remarks:
        if _OTHER_FRAME.search(" ".join(cells)):
            raise _unknown_columns(number, cells)
    names = [k for k in used if all(re.match(r"[^\W\d]", cell) and cell != "nan" for cell in columns[k])]
    axes, notes = [place for place in used if place not in names], []
    is_numbered = bool(axes) and is_run(columns[axes[0]])
    if len(axes) == 4 and is_numbered and len(rows) > 3:
        names, axes, notes = axes[:1], axes[1:], ["the columns are taken as the element's number, x, y and z"]
    # 0,5,0,25 may be two numbers with decimal commas.
    is_split = delimiter == "," and len(axes) in (4, 6) and not any("." in "".join(c) for c in columns)
    if len(axes) > 3 and len(rows) in (2, 3) and not (names or is_split or (is_numbered and len(axes) == 4)):
        notes = [f"the rows are taken as {', '.join('xyz'[: len(rows)])}, with a column for each element"]
        axes, rows = list(range(len(rows))), _transposed(rows, 0)
    elif len(axes) not in (2, 3):
        raise InputError(
            f"the rows have {len(axes)} column(s) of numbers; write x,y or x,y,z, or name the columns in a "
            "header (with decimal commas, separate by ';')"
        )
    elif len(axes) == 3 and is_numbered and len({tuple(c[axes[1] :]) for _, c in rows}) == len(rows):
        raise InputError("the first column could be x or the element's number; add a header: x,y,z or id,x,y")
    for number, cells in remarks:
        if (
            number == rows[0][0] - 1
            and len(cells) == len(used)
            and all(map(str.isalpha, cells))
            and delimiter
        ):
            notes.append(f"{','.join(cells)[:60]!r} is not understood, so the columns are taken as x and y")
    named = {axis: Column(place, axis) for axis, place in zip("xyz", axes, strict=False)}
    labels = [Column(place, "name") for place in names]
    for label in labels:
        if all(UNIT_CELL.fullmatch(cell) for cell in columns[label.place]):
            named["unit"] = label
    return Table(ColumnMap(("x", "y"), named, width, labels), _checked(rows, width + 3), False, unit, notes)


def _transposed(lines: list[Row], skipped: int) -> list[Row]:
    width = max(len(cells) for _, cells in lines)
    columns = [[cells[k] if k < len(cells) else "" for _, cells in lines] for k in range(skipped, width)]
    return [(lines[0][0], cells) for cells in columns if any(cells)]


def _refuse_unknown_header(title: Row, width: int | None, unit: str) -> None:
    """Skipped as a title, such a header would have its columns read as x and y in metres."""
    cells = [cell for cell in title[1] if cell]
    words = [words_of(re.sub(r"\(.*\)|\[.*\]", "", cell)) for cell in cells]
    is_generic = len({"".join(each) for each in words}) == 1  # var1,var2
    heads_rows = len(cells) == width and not is_generic
    if (
        set(words_of(" ".join(cells))) & _FOREIGN - {unit}
        or "nan" in cells
        or any(each[:1] in (["x"], ["y"]) and len(each) <= 2 for each in words)
        or _OTHER_FRAME.search(" ".join(cells))
        or (heads_rows and all(len(each) == 1 for each in words))
        or (heads_rows and any(meaning_of(word) for each in words for word in each))
    ):
        raise _unknown_columns(*title)


def _unknown_columns(number: int, cells: list[str]) -> InputError:
    return InputError(
        f"line {number}: cannot tell from {','.join(cells)[:60]!r} which columns are x and y, or their unit; "
        "head them x_m,y_m or x_mm,y_mm or east,north or lat,lon or radius,angle_deg"
    )
