"""From the cells of a positions table to x, y and z in metres."""

import math
import re
from dataclasses import replace

import numpy as np

from doastream.errors import InputError
from doastream.formats.arrays.position_columns import HEIGHTS
from doastream.formats.arrays.position_table import Table
from doastream.formats.text.cells import Row, cell_at, number_at
from doastream.formats.text.degrees import sexagesimal
from doastream.formats.text.table import Column
from doastream.formats.text.units import Unit, UnitError, unit_size
from doastream.locating.geodesy import place
from doastream.model.types import Floats

_WITH_UNIT = re.compile(r"([+-]?[\d.,]*\d)\s*([a-zµμ°]+)")
_REVERSED = ("west", "south", "right", "down")


def positions_of(table: Table) -> Floats:
    """(M, 3), in the order of the rows. What the reader had to assume is added to the table's notes."""
    first, second = frame = table.header.frame
    height = next((meaning for meaning in HEIGHTS if meaning in table.header.columns), None)
    if height == "elevation" and first == "radius":
        raise InputError(
            f"the column {table.header.columns[height].name!r} could be an angle or a height; give x,y,z, "
            "or head it z"
        )
    if first == "longitude":
        x, y = _east_and_north(table)
    elif first == "radius":
        x, y = _from_polar(table)
    else:
        x, y = _lengths(table, first), _lengths(table, second)
    if "east" in frame or first in ("west", "longitude") or second == "bearing":
        table.notes.append("x is east and y is north, so --heading 90 gives compass bearings")
    if frame == ("x", "y") and not (table.unit or table.header.columns["x"].unit):
        _refuse_degrees(x, y)
    return np.column_stack([x, y, _lengths(table, height) if height else np.zeros(len(x))])


def _lengths(table: Table, meaning: str) -> Floats:
    columns = table.header.columns
    column = columns[meaning]
    values, units = _quantities(table, column)
    if not all(units) and np.ptp(values):
        beside = [columns[axis].unit for axis in table.header.frame if axis in ("x", "y", "east", "north")]
        if other := next((u for u in (*units, *beside) if u and _size(u, "m", column) != 1), None):
            bare = [value for value, unit in zip(values, units, strict=True) if value and not unit]
            if bare and table.unit != other:
                raise InputError(
                    f"{column.name!r} has values with no unit, and others are in {other}; add it"
                )
        if table.unit and _size(table.unit, "m", column) != 1:
            note = f"lengths are taken in {table.unit}, as a title or comment says"
            table.notes.extend({note} - set(table.notes))
    sizes = [_size(unit or table.unit or "m", "m", column) for unit in units]
    return values * sizes * (-1 if meaning in _REVERSED else 1) + 0.0


def _quantities(table: Table, column: Column) -> tuple[Floats, list[str]]:
    """Each row's number, and the unit that its cell, its row or its column states."""
    values, units = [], []
    for row in table.rows:
        written = _WITH_UNIT.fullmatch(cell_at(row, column.place))
        values.append(number_at((row[0], [written[1]]), 0, column.name) if written else _number(row, column))
        of_row = cell_at(row, table.header.columns["unit"].place) if "unit" in table.header.columns else ""
        units.append((written and written[2]) or column.unit or of_row)
    return np.array(values), units


def _number(row: Row, column: Column) -> float:
    return number_at(row, column.place, column.name)


def _size(symbol: str, unit: Unit, column: Column) -> float:
    try:
        return unit_size(symbol, unit)
    except UnitError:
        known = "m, cm, mm, km, in or ft" if unit == "m" else "deg or rad"
        raise InputError(
            f"{column.name!r} has the unknown unit {symbol[:20]!r}; give it in {known}, named in the header"
        ) from None


def _from_polar(table: Table) -> tuple[Floats, Floats]:
    kind = table.header.frame[1]
    column = table.header.columns[kind]
    angles, units = _quantities(replace(table, header=replace(table.header, columns={})), column)
    if not any(units) and 0 < np.abs(angles).max() <= 2 * math.pi + 0.01:
        raise InputError(f"{column.name!r} could be in degrees or radians; head it {kind}_deg or {kind}_rad")
    angles = np.radians(angles * [_size(unit or "deg", "deg", column) for unit in units])
    if kind == "bearing":
        angles = math.pi / 2 - angles
    else:
        table.notes.append(
            f"{column.name!r} is taken counter-clockwise from +x; for compass directions, head it bearing"
        )
    radii = _lengths(table, "radius")
    return radii * np.cos(angles), radii * np.sin(angles)


def _east_and_north(table: Table) -> tuple[Floats, Floats]:
    """On the plane that touches the ellipsoid at the array's middle."""
    columns = table.header.columns
    lon = np.array([_degrees(row, columns["longitude"], "ew", 360) for row in table.rows])
    lat = np.array([_degrees(row, columns["latitude"], "ns", 90) for row in table.rows])
    axes = place(lat.mean(), np.angle(np.exp(1j * np.radians(lon)).sum(), deg=True))[1]
    east, north = axes @ place(lat, lon)[0].T
    digits = [re.fullmatch(r"-?\d+[.,](\d+)", cell_at(row, columns["latitude"].place)) for row in table.rows]
    step_m = 111e3 * 10.0 ** -max((len(match[1]) for match in digits if match), default=99)
    if step_m > 0.02 * (width_m := max(np.ptp(east), np.ptp(north))):
        table.notes.append(
            f"the latitudes are rounded to {step_m:.2g} m in an array {width_m:.2g} m wide, so directions "
            "may be wrong; give more decimals"
        )
    return east - east.mean(), north - north.mean()


def _degrees(row: Row, column: Column, sides: str, limit: float) -> float:
    """From 59.35, 59.35 N or 59°21'00"N."""
    if (value := sexagesimal(cell_at(row, column.place), sides)) is None:
        value = _number(row, column)
    if abs(value := value * _size(column.unit or "deg", "deg", column)) > limit:
        raise InputError(f"line {row[0]}: {column.name} is beyond {limit} degrees; check the columns' order")
    return value


def _refuse_degrees(x: Floats, y: Floats) -> None:
    """Read as metres, latitudes and longitudes make a speck of an array far from the origin."""
    distance = max(np.abs(x).max(), np.abs(y).max())
    if distance <= 180 and 0 < max(np.ptp(x), np.ptp(y)) < 1e-3 * distance:
        raise InputError(
            "the positions look like latitudes and longitudes; head the columns lat,lon or lon,lat, "
            "or x_m,y_m if they are metres"
        )
