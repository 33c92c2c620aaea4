"""Where a recording was made: `core:geolocation`, or for a drive the global `doastream:trail`."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from itertools import pairwise
from operator import itemgetter
from typing import Any

import orjson

from doastream.formats.sigmf.fields import MAX_METADATA_BYTES, Fields
from doastream.formats.sigmf.spatial import capture_heading
from doastream.formats.sigmf.stream import Stream
from doastream.model.pose import Pose
from doastream.model.trail import Facing, GpsFix, Placed, Trail, Void

TRAIL, GEOLOCATION, HEADING_STD = "doastream:trail", "core:geolocation", "doastream:heading_std"

_TIE_INTERVAL_S, _REPORT_INTERVAL_S = 0.5, 0.095
_LONGEST_REASON = 300
_TIME, _ANGLE = (-1e12, 1e12), (-360.0, 360.0)
# The limits of each column, and how many columns may not be null.
_TIES = ((0.0, 2.0**63), _TIME), 2
_FIXES = (_TIME, (-90.0, 90.0), (-180.0, 180.0), (0.0, 1e4), _ANGLE), 3
_FACINGS = (_TIME, _ANGLE, (0.0, 360.0)), 3
_FIRST = itemgetter(0)


def geolocation(pose: Pose) -> dict[str, Any] | None:
    if pose.latitude_deg is None:
        return None
    return {"type": "Point", "coordinates": [pose.longitude_deg, pose.latitude_deg]}


class TrailLog:
    """Gathers the reports, and ties the samples to their clock, for as long as a recording lasts."""

    def __init__(self, trail: Trail, start_s: float) -> None:
        self._trail, self._start_s = trail, start_s
        self._ties: list[tuple[int, float]] = []
        self._rows: dict[str, list[orjson.Fragment]] = {"fixes": [], "headings": []}
        self._copied: dict[str, GpsFix | Facing | Void] = {}
        self._rows_bytes = 0

    @property
    def size_bytes(self) -> int:
        """At most."""
        return self._rows_bytes + 40 * len(self._ties)

    def follows(self, placed: Placed) -> bool:
        """One log holds one drive, on a clock that does not go back."""
        last_s = self._ties[-1][1] if self._ties else -math.inf
        return placed.along is self._trail and round(placed.at_s - self._start_s, 3) >= last_s

    def add(self, start: int, stop: int, end_s: float, duration_s: float, is_break: bool) -> None:
        """The snapshots from `start` to `stop` took `duration_s`, and ended at `end_s`."""
        ties, at_s = self._ties, round(end_s - self._start_s, 3)
        if not ties or is_break or at_s - duration_s - ties[-1][1] > _TIE_INTERVAL_S:
            ties.append((start, max(round(at_s - duration_s, 3), ties[-1][1] if ties else -math.inf)))
        elif ties[-2][0] < ties[-1][0] and at_s - ties[-2][1] < _TIE_INTERVAL_S:
            ties.pop()
        ties.append((stop, at_s))
        self._copy("fixes", self._trail.fixes, end_s)
        self._copy("headings", self._trail.facings, end_s)

    def value(self) -> orjson.Fragment:
        return orjson.Fragment(orjson.dumps({"ties": self._ties, **self._rows}))

    def _copy(self, name: str, reports: Sequence[GpsFix | Facing | Void], end_s: float) -> None:
        last = self._copied.get(name)
        first = bisect_right(reports, last.at_s if last else self._start_s, key=_FIRST) - 1
        for report in reports[max(first, 0) : bisect_right(reports, end_s, key=_FIRST) + 1]:
            if last and (report == last or report.at_s < last.at_s):
                continue
            if last and type(report) is type(last) and 0 < report.at_s - last.at_s < _REPORT_INTERVAL_S:
                continue
            values = [
                round(v, 7) if isinstance(v, float) else v
                for v in report[1 : 3 if isinstance(report, Facing) else None]
            ]
            row = orjson.dumps([round(report.at_s - self._start_s, 3), *values])
            self._rows[name].append(orjson.Fragment(row))
            self._rows_bytes += len(row) + 1
            last = self._copied[name] = report


def placer(stream: Stream) -> Callable[[int], Placed | None]:
    """What gives the whereabouts after so many snapshots. Raises InputError for a damaged trail."""
    if TRAIL not in stream.top.values:
        pose = _fixed_pose(stream)
        placed = None if pose == Pose() else Placed(pose)
        return lambda _: placed
    fields = stream.top.child(TRAIL)
    ties = _rows(fields, "ties", *_TIES)
    if not ties or any(isinstance(tie, Void) for tie in ties) or not _rises([tie[1] for tie in ties]):
        raise fields.bad("ties", "[snapshot, seconds] pairs, both rising")
    trail = Trail(
        [row if isinstance(row, Void) else GpsFix(*row) for row in _rows(fields, "fixes", *_FIXES)],
        [row if isinstance(row, Void) else Facing(*row) for row in _rows(fields, "headings", *_FACINGS)],
    )

    def after(snapshots: int) -> Placed:
        n = bisect_left(ties, snapshots, key=_FIRST)
        if 0 < n < len(ties):
            (first, first_s), (last, last_s) = ties[n - 1 : n + 1]
            return Placed(trail, first_s + (last_s - first_s) * (snapshots - first) / (last - first))
        # Past the last tie of a recorder that was killed. With no rate, each snapshot counts as a second.
        index, at_s = ties[min(n, len(ties) - 1)]
        return Placed(trail, at_s + (snapshots - index) / (stream.sample_rate_hz or 1.0))

    return after


def _fixed_pose(stream: Stream) -> Pose:
    """Only what all captures agree on."""
    captures = [capture.fields for capture in stream.captures if not capture.is_calibration]
    places = {_place(each if GEOLOCATION in each.values else stream.top) for each in captures} - {None}
    place = places.pop() if len(places) == 1 else None
    pose = Pose(*place) if place else Pose()
    if captures and (std_deg := stream.top.number(HEADING_STD, 0, 180)):
        return pose._replace(heading_deg=capture_heading(captures[0]), heading_std_deg=std_deg)
    return pose


def _place(fields: Fields) -> tuple[float, float] | None:
    """The samples are of use without it, so one that cannot be read is passed over."""
    match fields.values.get(GEOLOCATION):
        case {"coordinates": [int() | float() as longitude, int() | float() as latitude, *_]}:
            if abs(latitude) <= 90 and abs(longitude) <= 180 and (latitude or longitude):
                return float(latitude), float(longitude)
    return None


def _rows(fields: Fields, key: str, limits: Sequence[tuple[float, float]], required: int) -> list[Any]:
    rows: list[Any] = []
    for row in fields.items(key, MAX_METADATA_BYTES):
        match row:
            case [int() | float() as at_s, str(reason)]:
                rows.append(Void(at_s, "".join(filter(str.isprintable, reason[:_LONGEST_REASON]))))
            case list() if len(row) == len(limits) and all(
                low <= value <= high if type(value) in (int, float) else value is None and n >= required
                for n, (value, (low, high)) in enumerate(zip(row, limits, strict=True))
            ):
                rows.append(row)
            case _:
                raise fields.bad(key, f"rows of {len(limits)} numbers in range; mend or remove {TRAIL}")
    if not _rises([row[0] for row in rows]):
        raise fields.bad(key, f"in rising order; mend or remove {TRAIL}")
    return rows


def _rises(values: list[float]) -> bool:
    return all(first <= second for first, second in pairwise(values))
