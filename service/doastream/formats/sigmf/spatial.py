"""The array and its heading, from SigMF's spatial extension.

Its axes are ours: +x is the boresight, +y is to the left, and +z is up. Its azimuths run clockwise, so the
aperture's azimuth is our heading, and a source at azimuth A from the boresight has angle_deg = -A.
"""

import math
from collections.abc import Sequence
from typing import Any

from doastream.errors import DoaError, InputError
from doastream.formats.arrays.positions import surveyed_array
from doastream.formats.samples.reading import MAX_CHANNELS
from doastream.formats.sigmf.fields import Fields
from doastream.formats.sigmf.locate import Take, is_numbered
from doastream.formats.sigmf.stream import Stream
from doastream.model.array import Array

GEOMETRY = "spatial:element_geometry"

_Point = tuple[float, float, float] | None


def array_of(takes: Sequence[Take], channels: Sequence[int] | None) -> Array | None:
    name = takes[0][0].name
    layouts = {layout for take in takes if any(layout := _layout(take))}
    if not layouts:
        return None
    if len(layouts) > 1:
        raise InputError(f"{name} and the other recordings differ in geometry; give them one at a time")
    (points,) = layouts
    wanted = range(len(points)) if channels is None else channels
    known = {channel: point for channel, point in enumerate(points) if point}
    if missing := [channel for channel in wanted if channel not in known]:
        raise InputError(
            f"{name} gives no position for channel {missing[0]}; "
            f"give --array, or --channels {','.join(map(str, known))}"
        )
    try:
        return surveyed_array([known[channel] for channel in wanted])
    except DoaError as error:
        raise InputError(f"{name}: {GEOMETRY}: {error}") from None


def heading_of(takes: Sequence[Take]) -> float | None:
    """None if the array turns during the recording, since any one heading would give wrong bearings."""
    headings = {capture_heading(each) for take in takes for stream in take for each in _data_captures(stream)}
    headings.discard(None)
    return headings.pop() if len(headings) == 1 else None


def geometry_entries(array: Array | None, channels: Sequence[int] | None, count: int) -> list[dict[str, Any]]:
    """For each of an input's `count` channels, the position of the element that `channels` puts on it."""
    placed = dict(zip(channels or range(array.size), array.xyz_m.tolist(), strict=True)) if array else {}
    return [{"point": placed[k]} if k in placed else {"unknown": True} for k in range(count)]


def _data_captures(stream: Stream) -> list[Fields]:
    return [capture.fields for capture in stream.captures if not capture.is_calibration]


def capture_heading(capture: Fields) -> float | None:
    azimuth = capture.child("spatial:aperture_bearing").number("azimuth")
    azimuth = capture.number("spatial:aperture_azimuth") if azimuth is None else azimuth
    return None if azimuth is None else azimuth % 360


def _layout(take: Take) -> tuple[_Point, ...]:
    points: list[_Point] = []
    numbered = is_numbered(take)
    for stream in take:
        count, first = stream.samples.channels, (stream.first_element or 0) if numbered else len(points)
        listed = _listed(stream) or (None,) * count
        # The list covers either this file's channels or the whole array.
        own = listed if len(listed) == count else listed[first : first + count]
        if len(own) != count:
            raise InputError(
                f"{stream.name}: {GEOMETRY} has {len(listed)} entries, which does not cover its "
                f"{count} channel(s) from element {first}; mend it, or give --array"
            )
        points += own
    return tuple(points)


def _listed(stream: Stream) -> tuple[_Point, ...]:
    found = set()
    for capture in _data_captures(stream):
        source = capture if GEOMETRY in capture.values else stream.collection or capture
        roll = math.radians(capture.number("spatial:aperture_rotation") or 0.0)
        found.add(tuple(_point(entry, roll) for entry in source.children(GEOMETRY, MAX_CHANNELS)))
    found.discard(())
    if len(found) > 1:
        raise InputError(f"{stream.name}: the geometry changes between captures; give --array")
    return found.pop() if found else ()


def _point(entry: Fields, roll: float) -> _Point:
    if entry.flag("unknown"):
        return None
    point = entry.values.get("point")
    if not isinstance(point, list) or len(point) != 3 or any(type(v) not in (int, float) for v in point):
        raise entry.bad("point", "[x, y, z] in metres")
    x, y, z = point
    return x, y * math.cos(roll) - z * math.sin(roll), y * math.sin(roll) + z * math.cos(roll)
