"""Tables of bearings, as people type them or programs export them. Rows become messages."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from functools import partial
from itertools import chain, groupby, islice
from typing import Any

from doastream.errors import InputError
from doastream.formats.bearings.columns import HEADER, header_of
from doastream.formats.bearings.message import MAX_NAME, MAX_SOURCES, Skipped
from doastream.formats.text.cells import Row, cell_at, delimiter_of, is_number, tidy
from doastream.formats.text.degrees import Sides, coordinate, sexagesimal
from doastream.formats.text.table import SUMMARY, Column, ColumnMap, cells_of, lay_out
from doastream.formats.text.units import Unit, UnitError, quantity, unit_size

Message = dict[str, Any]
"""A /doa object, with a `target` if one is named and `north` if it is said to be true or magnetic."""
Numbered = tuple[int, Message | Skipped]

# The layout, and whatever the header leaves open, are judged by this many lines.
_HEAD = 1000
_OF_MESSAGE = ("version", "elapsed_s", "heading_std_deg")
_OF_SOURCE = ("mirror_bearing_deg", "track_id", "echo_of", "guess")
_BLANK = re.compile(r"[-\u2013\u2014?.\s]*|#?n/?a|nan|null|none", re.IGNORECASE)
_CIRCLES = {"mil": 6400, "mils": 6400, "gon": 400}
_PAIR = re.compile(r"(.+?[ns])[\s,;]+(.+[ew])|(n.+?)[\s,;]+([ew].+)|(\S+?)(?:\s*[;/]\s*|,?\s+|,)(\S+)")
_DATES = ("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d %b %Y", "%d-%b-%Y")
_CLOCKS = ("%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p")
# No radio that people hunt with lies below this in hertz, and few lie above it in megahertz.
_MOST_MHZ = 6000
# Spreadsheets count days from 30 December 1899. These are the starts of 1970, 2000 and 2100.
_DAY_1970, _DAY_2000, _DAY_2100, _DAY_S = 25_569, 36_526, 73_051, 86_400
_LONGEST_HUNT_DAYS = 31


def table_messages(lines: Iterator[str], notes: list[str]) -> Iterator[Numbered]:
    """What had to be assumed is added to `notes`. Raises InputError if the columns are not understood."""
    head = [tidy(line) for line in islice(lines, _HEAD)]
    # Dates and minutes hold spaces, so the header is the better guide to the separator.
    marks = (
        m
        for n, line in enumerate(head[:50], 1)
        for m in ";\t|,"
        if m in line and header_of(n, cells_of(line.lower(), m)[0])
    )
    delimiter = next(marks, None) or delimiter_of(head, _is_value)
    header, _, rows, titles, _ = lay_out(head, delimiter, header_of, _is_value)
    header = header or _unnamed(rows, titles, notes)
    split = ((number, *cells_of(tidy(line), delimiter)) for number, line in enumerate(lines, _HEAD + 1))
    rest = ((number, cells) for number, cells, is_comment in split if not is_comment)
    return row_messages(header, chain(rows, rest), notes)


def row_messages(header: ColumnMap, rows: Iterator[Row], notes: list[str]) -> Iterator[Numbered]:
    """Successive rows from one station, place and time are one message."""
    names = header.columns["bearing"]
    # A header comes again where files were joined, and Markdown draws a rule under it.
    rows = (
        row
        for row in rows
        if cell_at(row, names.place).lower()[:30] != names.name and any(map(str.isalnum, "".join(row[1])))
    )
    head = list(islice(rows, _HEAD))
    read = _RowReader(header, head, notes)

    def moment(numbered: Numbered) -> object:
        number, message = numbered
        if isinstance(message, Skipped) or message.get("elapsed_s", message.get("time")) is None:
            return number
        return message | {"sources": None}

    for _, group in groupby(((row[0], read(row)) for row in chain(head, rows)), moment):
        while part := list(islice(group, MAX_SOURCES)):
            number, first = part[0]
            if not isinstance(first, Skipped):
                first["sources"] = [s for _, each in part if isinstance(each, dict) for s in each["sources"]]
            yield number, first


def _is_value(cell: str) -> bool:
    return any(sexagesimal(cell, sides) is not None for sides in ("ns", "ew")) or _pair(cell) is not None


def _unnamed(rows: list[Row], titles: list[Row], notes: list[str]) -> ColumnMap:
    """Three columns of numbers, perhaps beside one of names."""
    cells = rows[0][1] if rows else []
    values = [place for place, cell in enumerate(cells) if _is_value(cell)]
    heads = [title for title in titles[-1:] if sum(map(bool, title[1])) >= 3]
    if heads or len(values) != 3:
        number, cells = (heads or rows or titles or [(1, [])])[0]
        raise InputError(
            f"there is no usable result, since the columns of line {number} are not understood "
            f"({','.join(cells)[:60]!r}); {HEADER}"
        )
    notes.append("there is no header, so the numbers are taken as latitude, longitude and bearing")
    names = [place for place, cell in enumerate(cells) if cell and place not in values]
    named = zip(("latitude", "longitude", "bearing", "name"), values + names, strict=False)
    columns = {meaning: Column(place, meaning) for meaning, place in named}
    return ColumnMap(("longitude", "latitude"), columns, max(len(cells) for _, cells in rows))


class _RowReader:
    def __init__(self, header: ColumnMap, head: list[Row], notes: list[str]) -> None:
        self._columns, self._width, self._notes = dict(header.columns), header.width, notes
        columns = self._columns
        if "name" in columns and (role := self._role_of_names(head)) not in columns:
            columns[role] = columns["name"]
        frequency = columns.get("frequency_hz")
        if frequency and not frequency.unit:
            bare = [cell for row in head if is_number(cell := cell_at(row, frequency.place))]
            if bare and max(float(cell.replace(",", ".")) for cell in bare) < _MOST_MHZ:
                notes.append(f"{frequency.name!r} is taken in MHz; if it is not, name the unit in the header")
                columns["frequency_hz"] = Column(frequency.place, frequency.name, "MHz")
        times = [_plain_number(cell) for row in head if is_number(cell := self._cell(row, "time"))]
        self._counts_days = False
        if times and all(map(_is_day, times)) and not (time := columns["time"]).unit:
            # The seconds since midnight take the same values, but spread further.
            self._counts_days = max(times) - min(times) <= _LONGEST_HUNT_DAYS
            taken = "a spreadsheet's days" if self._counts_days else "seconds"
            notes.append(f"{time.name!r} is taken as {taken}; if it is not, write 2025-06-21 14:05")

    def _role_of_names(self, head: list[Row]) -> str:
        """A column headed `name` holds targets if one place has several names, and else stations."""
        columns = self._columns
        places = [columns[each].place for each in ("latitude", "longitude", "position") if each in columns]
        heard = {(self._cell(row, "name"), *(cell_at(row, k) for k in places)) for row in head}
        names = len({each[0] for each in heard})
        if names == len(heard):  # each has one place, so it cannot be a target with a fix
            return "station" if names < len(head) or columns["name"].name != "id" else "name"
        is_target = "station" in columns or len({each[1:] for each in heard}) < len(heard)
        role, other = ("target", "station") if is_target else ("station", "target")
        if role not in columns and names > 1:
            self._notes.append(f"{columns['name'].name!r} is taken as the {role}; if not, head it {other}")
        return role

    def __call__(self, row: Row) -> Message | Skipped:
        cells, is_ours = row[1], "elapsed_s" in self._columns
        if any(cells[self._width :]) or (is_ours and len(cells) < self._width):
            problem = f"a row does not have the header's {self._width} cells"
            return Skipped("malformed", f"{problem}; with decimal commas, separate by ';'")
        if SUMMARY.fullmatch(cells[0]):
            return Skipped("malformed", "it looks like a total or an average; delete it")
        try:
            return self._message(row)
        except Skipped as skipped:
            return skipped

    def _message(self, row: Row) -> Message:
        value, columns = partial(self._value, row), self._columns
        message: Message = {key: value(key, _plain) for key in _OF_MESSAGE if key in columns}
        message |= {key: self._cell(row, key)[:MAX_NAME] or None for key in ("station", "target")}
        if "latitude" in columns and "longitude" in columns:
            place = self._coordinate(row, "latitude", "ns"), self._coordinate(row, "longitude", "ew")
        else:
            place = value("position", lambda cell, _: _pair(cell) or coordinate("", "ns")) or (None, None)
        message |= {"latitude_deg": place[0], "longitude_deg": place[1], "time": self._time(row)}
        cell, north = self._cell(row, "bearing"), columns["north"].unit if "north" in columns else None
        bearing, declination = value("bearing", _bearing), value("declination", _declination)
        north = {"t": "true", "m": "magnetic"}.get(re.sub(r"^[\d.,°\s]+", "", cell)[:1].lower(), north)
        if bearing is not None and "heading" in columns:
            heading = value("heading", _bearing)
            bearing = None if heading is None else (bearing + heading) % 360
        if bearing is not None and declination is not None and north != "true":
            bearing, north = (bearing + declination) % 360, "true"
        source = {key: value(key, _plain) for key in _OF_SOURCE if key in columns} | {
            "bearing_deg": bearing,
            "angle_deg": value("angle", _plain) if "elapsed_s" in columns else None,
            "std_deg": value("std_deg", lambda cell, unit: _bearing(cell.lstrip("±+/- "), unit)),
            "frequency_hz": value("frequency_hz", _hertz),
            "bandwidth_hz": value("bandwidth_hz", _hertz),
        }
        is_heard = cell or self._cell(row, "angle")
        return message | {"north": north, "sources": [source] if is_heard else []}

    def _cell(self, row: Row, meaning: str) -> str:
        cell = cell_at(row, self._columns[meaning].place) if meaning in self._columns else ""
        return "" if cell and _BLANK.fullmatch(cell) else cell

    def _value(self, row: Row, meaning: str, read: Callable[[str, str], Any], cell: str = "") -> Any:
        if not (cell := cell or self._cell(row, meaning)):
            return None
        try:
            return read(cell, self._columns[meaning].unit)
        except UnitError as error:
            raise Skipped("invalid", f"{self._columns[meaning].name} is {cell[:30]!r}; {error}") from None

    def _coordinate(self, row: Row, meaning: str, sides: Sides) -> float | None:
        """Its minutes and its side may have columns of their own, or the header may give the side."""

        def read(cell: str, unit: str) -> float:
            if is_number(cell) and unit != sides[1]:
                return _plain_number(cell) * (math.degrees(1) if unit.startswith("rad") else 1)
            return coordinate(cell + unit * (unit == sides[1] and cell[-1].lower() not in sides), sides)

        parts = (self._cell(row, each) for each in (meaning, f"{meaning} min", f"{meaning} sec", sides))
        degrees: float | None = self._value(row, meaning, read, " ".join(filter(None, parts)))
        return degrees

    def _time(self, row: Row) -> float | None:
        """A bearing is of use without one, so a time that cannot be read is only noted."""
        date, clock = self._cell(row, "date"), self._cell(row, "time")
        if self._counts_days and is_number(clock):
            date, clock = clock, ""
        if is_number(date) and _is_day(days := _plain_number(date)):
            is_share = is_number(clock) and _plain_number(clock) < 1  # of a day
            within_s = _plain_number(clock) * _DAY_S if is_share else _unix_s(clock or "0")
            if within_s is not None and within_s < _DAY_S:
                return round(((days // 1 if clock else days) - _DAY_1970) * _DAY_S + within_s, 3)
        if not (text := clock if is_number(clock) else f"{date} {clock}".strip()):
            return None
        if (time := _unix_s(text)) is None and not any("times" in note for note in self._notes):
            self._notes.append(f"times such as {text[:30]!r} are not used; write 2025-06-21 14:05")
        return time


def _is_day(number: float) -> bool:
    return _DAY_2000 <= number < _DAY_2100


def _plain_number(cell: str) -> float:
    return float(cell.replace(",", "."))


def _plain(cell: str, _: str) -> float | str:
    return _plain_number(cell) if is_number(cell) else {"true": True, "false": False}.get(cell.lower(), cell)


def _measure(cell: str, unit: str, kind: Unit) -> float:
    """The cell's own unit outranks its column's."""
    if is_number(cell) and (not unit or unit_size(unit, kind) == 1):
        return _plain_number(cell)
    return quantity(cell.replace(",", ".") + unit * is_number(cell), kind)


def _hertz(cell: str, unit: str) -> float:
    is_grouped = re.fullmatch(r"\d{1,3}(?:[,.' \xa0\u202f]\d{3}){2,}(?:[.,]\d\d?)?", cell)
    return _measure(re.sub(r"\D(?=\d{3})", "", cell) if is_grouped else cell, unit, "Hz")


def _bearing(cell: str, unit: str) -> float:
    """From 45, 045°T, 45°30', 800 mils, or a surveyor's N45E."""
    if is_number(cell) and unit in ("", "deg"):
        return _plain_number(cell)
    text = re.sub(r"\s*(?:t|m|true|mag|magnetic)$", "", cell.lower())
    if (turns := re.fullmatch(r"([\d.,]+)\s*([a-z]*)", text)) and (turns[2] or unit) in _CIRCLES:
        return _measure(turns[1], "", "deg") * 360 / _CIRCLES[turns[2] or unit]
    if quadrant := re.fullmatch(r"([ns])(.+)([ew])", text):
        angle = _bearing(quadrant[2].strip(), "") * (-1 if quadrant[1] + quadrant[3] in ("nw", "se") else 1)
        return (angle + 180 * (quadrant[1] == "s")) % 360
    if not unit.startswith("rad") and (degrees := sexagesimal(text)) is not None:
        return degrees
    return _measure(text, unit * unit.startswith("rad"), "deg")


def _declination(cell: str, unit: str) -> float:
    return coordinate(cell + unit * (unit == "w"), "ew")


def _pair(cell: str) -> tuple[float, float] | None:
    """A latitude and a longitude in one cell, as map apps copy them."""
    parts = list(filter(None, match.groups())) if (match := _PAIR.fullmatch(cell.lower().strip("()"))) else []
    values = [sexagesimal(part, sides) for part, sides in zip(parts, ("ns", "ew"), strict=False)]
    is_pair = parts and not any(map(str.isdigit, parts))
    return (values[0], values[1]) if is_pair and values[0] is not None and values[1] is not None else None


def _unix_s(text: str) -> float | None:
    """UTC unless it says otherwise. A time of day alone falls on the first day of 1970."""
    if is_number(text):
        time = _plain_number(text)
        return None if not 0 <= time < 1e14 else time / 1000 if time >= 1e11 else time  # milliseconds
    text = text.upper().removesuffix("UTC").strip()
    forms: Iterable[str] = (
        "",
        *_CLOCKS,
        *_DATES,
        *(f"{date} {clock}" for date in _DATES for clock in _CLOCKS),
    )
    for form in forms:
        try:
            moment = datetime.strptime(text, form) if form else datetime.fromisoformat(text)
        except ValueError:
            continue
        year = 1970 if form in _CLOCKS else moment.year
        return max(moment.replace(year, tzinfo=moment.tzinfo or UTC).timestamp(), 0)
    return None
