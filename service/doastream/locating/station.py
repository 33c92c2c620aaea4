"""What is remembered of one station: its newest bearings, and those from each place that it has been."""

import math
from bisect import bisect_left

from doastream.locating.geodesy import point_of
from doastream.locating.leaps import MOVED_M, is_leap
from doastream.locating.measurement import MAX_BEARINGS, Measurement
from doastream.locating.trail import Trail
from doastream.locating.values import Report

# A station is moving once it has gone MOVED_M, and has heard from this many places.
_LEAST_PLACES = 3
# A leap longer than this is a station set up anew and not a journey.
_SET_UP_ANEW_M = 2000.0
# After a steady run, a bearing that jumps by this many standard deviations is an outlier until it repeats.
_OUTLIER_STDS, _LEAST_OUTLIER_DEG, _STEADY_REPORTS, _STEADY_S = 6.0, 5.0, 2, 0.5


class StationHistory:
    def __init__(self) -> None:
        self.time = -math.inf
        """Of the newest report."""
        self.online = False
        self._newest: list[Measurement] = []
        self._before_outlier: list[Measurement] = []
        self._steady = 0
        self._anchor = (math.nan, math.nan, math.nan)
        self.trail = Trail()
        self._moved_at: float | None = None
        self._left: tuple[Report, Trail, float | None] | None = None
        self._last: Report | None = None

    def add(self, report: Report, heard: list[Measurement], max_age_s: float, room: int) -> None:
        """Take in a report and its `measurements`. The trail is thinned to hold at most `room` bearings."""
        elapsed = report.time - self.time
        if -max_age_s <= elapsed < 0:
            return  # Arrived out of order. Further back than this, the station's clock was set.
        point = point_of(report.latitude_deg, report.longitude_deg)
        if elapsed < 0:
            self.trail, self._moved_at, self._left, self._last = Trail(), None, None, None
        if self._last is None or self._leaps(self._last, report):
            self._anchor, self._newest, self._before_outlier = point, [], []
        if math.dist(point, self._anchor) > MOVED_M:
            self._anchor, self._moved_at = point, report.time
        self.time, self._last, self.online = report.time, Report(*report[:4], ()), True
        if not heard:
            return
        before, self._newest = self._newest, _updated(self._newest, heard)
        is_outlier = _has_outlier(before, self._newest)
        self._before_outlier = before if is_outlier and self._steady >= _STEADY_REPORTS else []
        self._steady = 0 if is_outlier else self._steady + 1
        if room:
            self.trail.add(heard, room)

    def _leaps(self, last: Report, report: Report) -> bool:
        """After a leap the trail is set aside. It is taken up again if the position was only a wild one."""
        if not is_leap(last, report, _SET_UP_ANEW_M):
            return False
        left = self._left
        if left is None or self.trail.kept >= left[1].kept:
            self._left = last, self.trail, self._moved_at
        self.trail, self._moved_at = Trail(), None
        if left and not is_leap(left[0], report, _SET_UP_ANEW_M):
            _, self.trail, self._moved_at = left
            self._left = None if self._left is left else self._left
        return True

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
        self.trail.forget(before_s, room)
        if self._moved_at is not None and self._moved_at < before_s:
            self._moved_at = None
        if self._left and self._left[0].time < before_s:
            self._left = None

    @property
    def moving(self) -> bool:
        return self._moved_at is not None and self.trail.places >= _LEAST_PLACES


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
