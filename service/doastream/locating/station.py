"""What is remembered of one station: its newest bearings, and those from each place that it has been."""

import math
from bisect import bisect_left
from typing import NamedTuple

from doastream.errors import InputError
from doastream.locating.channels import tolerance_hz
from doastream.locating.geodesy import point_of
from doastream.locating.values import Origin, Report

MAX_BEARINGS = 256
"""In one report, and for one station at one place."""
UNSTATED_STD_DEG = 3.0
"""Stands in for a `std_deg` of None."""

# A trail keeps the newest bearings from each cube of this size, so waiting in one place adds nothing.
_CELL_M = 25.0
# A station is moving once it has gone further than a GPS position wanders, and has heard from enough places.
_MOVED_M, _LEAST_PLACES = 120.0, 3
# A step longer than this, and faster than an aircraft, is a station set up anew and not a journey.
_JUMP_M, _FASTEST_M_S = 2000.0, 350.0
# After a steady run, a bearing that jumps by this many standard deviations is an outlier until it repeats.
_OUTLIER_STDS, _LEAST_OUTLIER_DEG, _STEADY_REPORTS, _STEADY_S = 6.0, 5.0, 2, 0.5


class Measurement(NamedTuple):
    """One bearing with its report's particulars, as a row of numbers. NaN is a value not stated."""

    time: float
    latitude_deg: float
    longitude_deg: float
    bearing_deg: float
    mirror_deg: float
    std_deg: float
    heading_std_deg: float
    frequency_hz: float
    bandwidth_hz: float
    tolerance_hz: float
    track_id: float


def measurements(report: Report, heading_std_deg: float | None) -> list[Measurement]:
    """The report's bearings, checked. `heading_std_deg` applies if it states none."""
    name, time, latitude, longitude, bearings, heading = report
    if len(bearings) > MAX_BEARINGS:
        raise InputError(f"station {name!r} needs to give at most {MAX_BEARINGS} bearings in a report")
    shared = _checked(name, Origin(time, latitude, longitude, heading))
    nan, rows = math.nan, []
    for bearing, std, mirror, frequency, bandwidth, track, origin in bearings:
        time, latitude, longitude, heading = _checked(name, origin) if origin else shared
        if heading is None:
            heading = heading_std_deg
        total = bearing + (std or 0) + (mirror or 0) + (frequency or 0) + (bandwidth or 0)
        if not math.isfinite(total) or (std or 0) < 0 or (bandwidth or 0) < 0:
            raise InputError(
                f"station {name!r} needs finite bearings and frequencies, "
                "and a std_deg and bandwidth_hz of 0 or more"
            )
        rows.append(
            Measurement(
                time,
                latitude,
                longitude,
                bearing % 360,
                nan if mirror is None else mirror % 360,
                UNSTATED_STD_DEG if std is None else min(std, 180),
                nan if heading is None else min(heading, 180),
                nan if frequency is None else frequency,
                bandwidth or nan,
                nan if frequency is None else tolerance_hz(frequency, bandwidth),
                nan if track is None else track % 2**53,
            )
        )
    return rows


def _checked(name: str, origin: Origin) -> Origin:
    time, latitude, longitude, heading = origin
    if not (abs(latitude) <= 90 and math.isfinite(time + longitude) and 0 <= (heading or 0) < math.inf):
        raise InputError(
            f"station {name!r} needs a finite time and longitude, a latitude from -90 to 90, "
            "and a heading_std_deg of 0 or more"
        )
    return origin


class StationHistory:
    def __init__(self) -> None:
        self.time = -math.inf
        """Of the newest report."""
        self.online = False
        self._newest: list[Measurement] = []
        self._before_outlier: list[Measurement] = []
        self._steady = 0
        self._point = self._anchor = (math.nan, math.nan, math.nan)
        self._start_trail()

    def _start_trail(self) -> None:
        self._cells: dict[tuple[float, ...], list[Measurement]] = {}
        self._cell_m = _CELL_M
        self._moved_at: float | None = None
        self.kept = 0
        """How many bearings the trail holds."""

    def add(self, report: Report, heard: list[Measurement], max_age_s: float, room: int) -> None:
        """Take in a report and its `measurements`. The trail is thinned to hold at most `room` bearings."""
        elapsed = report.time - self.time
        if -max_age_s <= elapsed < 0:
            return  # Arrived out of order. Further back than this, the station's clock was set.
        point = point_of(report.latitude_deg, report.longitude_deg)
        if elapsed < 0 or not math.dist(point, self._point) <= _JUMP_M + _FASTEST_M_S * elapsed:
            self._start_trail()
            self._anchor, self._newest, self._before_outlier = point, [], []
        if math.dist(point, self._anchor) > _MOVED_M:
            self._anchor, self._moved_at = point, report.time
        self.time, self._point, self.online = report.time, point, True
        if not heard:
            return
        before, self._newest = self._newest, _updated(self._newest, heard)
        is_outlier = _has_outlier(before, self._newest)
        self._before_outlier = before if is_outlier and self._steady >= _STEADY_REPORTS else []
        self._steady = 0 if is_outlier else self._steady + 1
        self._keep(heard)
        while self.kept > room and len(self._cells) > 8:  # Eight cubes meet at the earth's centre.
            self._resize(2 * self._cell_m)

    def leave(self) -> None:
        """The trail stays, since a vehicle's link comes and goes."""
        self.online, self._newest, self._before_outlier = False, [], []

    def newest(self, now_s: float, max_age_s: float) -> list[Measurement]:
        """The last bearings heard on each signal."""
        unconfirmed = self._before_outlier and now_s - self._before_outlier[0].time <= _STEADY_S
        return [
            s for s in (self._before_outlier if unconfirmed else self._newest) if now_s - s.time <= max_age_s
        ]

    def forget(self, before_s: float, room: int) -> None:
        """Let go of the places last heard from before that time."""
        while self._cells and self._cells[oldest := next(iter(self._cells))][0].time < before_s:
            self.kept -= len(self._cells.pop(oldest))
        if self._moved_at is not None and self._moved_at < before_s:
            self._moved_at = None
        if self._cell_m > _CELL_M and 4 * self.kept < room:
            self._resize(self._cell_m / 2)

    @property
    def moving(self) -> bool:
        return self._moved_at is not None and len(self._cells) >= _LEAST_PLACES

    def trail(self, before_s: float, stride: int) -> list[list[Measurement]]:
        """The bearings from every `stride`-th place, ending with the newest."""
        places = list(self._cells.values())
        return [
            [s for s in cell if s.time >= before_s] for cell in places[(len(places) - 1) % stride :: stride]
        ]

    def _keep(self, heard: list[Measurement]) -> None:
        """Each at its own place, so that a bearing which is repeated down the road counts once."""
        size = self._cell_m
        places: dict[tuple[float, float], list[Measurement]] = {}
        for s in heard:
            places.setdefault((s.latitude_deg, s.longitude_deg), []).append(s)
        for place, there in places.items():
            x, y, z = point_of(*place)
            before = self._cells.pop(key := (x // size, y // size, z // size), [])
            self._cells[key] = after = _updated(before, there)
            self.kept += len(after) - len(before)

    def _resize(self, cell_m: float) -> None:
        places, self._cells, self._cell_m, self.kept = self._cells, {}, cell_m, 0
        for heard in places.values():
            self._keep(heard)


def _updated(old: list[Measurement], new: list[Measurement]) -> list[Measurement]:
    """The new bearings, then the old ones on signals that the new say nothing about."""
    stated = sorted([s.frequency_hz for s in new if not math.isnan(s.frequency_hz)])
    if len(stated) < len(new):
        return new
    others = [
        s
        for s in old
        if not math.isnan(s.frequency_hz)
        and (
            (n := bisect_left(stated, s.frequency_hz - s.tolerance_hz)) == len(stated)
            or stated[n] > s.frequency_hz + s.tolerance_hz
        )
    ]
    return (new + others)[:MAX_BEARINGS] if others else new


def _has_outlier(old: list[Measurement], new: list[Measurement]) -> bool:
    """Whether any new bearing is far from every old one."""
    for s in new:
        limit = max(_OUTLIER_STDS * s.std_deg, _LEAST_OUTLIER_DEG)
        for earlier in old:
            if abs(math.remainder(s.bearing_deg - earlier.bearing_deg, 360)) <= limit:
                break
        else:
            return True
    return False
