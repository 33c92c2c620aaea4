"""What is known of each station, in bounded memory. Times are Unix seconds, given by the caller."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from doastream.formats.bearings.message import Cause, Skipped
from doastream.locate_service.route import Route
from doastream.locating import Report
from doastream.model.trail import METRES_PER_DEG

StationState = Literal["ok", "skipped", "silent", "offline"]

_WAITING = 16
# Reports that a burst pushes out are kept if each was made at a new place, as when a drive is sent at once.
_OVERFLOW, _NEW_PLACE_M = 2048, 12.0
_EVICT_AFTER_S = 60.0
_TRAIL_POINTS = 64
_FIRST_STEP_M = 30.0


class StationStatus(NamedTuple):
    """A station at one moment."""

    name: str
    state: StationState
    detail: str | None
    age_s: float | None
    clock_offset_s: float | None
    last: Report | None
    trail: tuple[Report, ...]
    """Some of its earlier bearings, from all along the way."""
    route: tuple[tuple[Report, ...], ...] = ()


@dataclass(slots=True)
class StationRecord:
    name: str
    heard_at: float
    online: bool = True
    has_own_topic: bool = False
    """It has published under its own name, so no other topic may speak for it."""
    clock_offset_s: float | None = None
    last: Report | None = None
    skip_reason: tuple[Cause, str] | None = None
    """Why its last message was skipped."""
    waiting: deque[Report] = field(default_factory=lambda: deque(maxlen=_WAITING))
    overflow: deque[Report] = field(default_factory=lambda: deque(maxlen=_OVERFLOW))
    first_out_of_order: Report | None = None
    """The first of a run of reports that are all older than `last`."""
    first_leap: Report | None = None
    """The first of a run of reports from where it cannot have gone."""
    trail: list[Report] = field(default_factory=list)
    route: Route = field(default_factory=Route)
    _step_m: float = _FIRST_STEP_M

    @property
    def is_full(self) -> bool:
        return len(self.overflow) == _OVERFLOW

    def make_room(self) -> bool:
        """For one more report to wait. False if that loses one."""
        if len(self.waiting) < _WAITING:
            return True
        oldest = self.waiting.popleft()
        neighbour = self.overflow[-1] if self.overflow else self.waiting[-1]
        if distance_m(oldest[2:4], neighbour[2:4]) < _NEW_PLACE_M:
            return False
        has_room = not self.is_full
        self.overflow.append(oldest)
        return has_room

    def take(self) -> list[Report]:
        reports = [*self.overflow, *self.waiting]
        self.overflow.clear()
        self.waiting.clear()
        return reports

    def accept(self, report: Report, keep_s: float) -> None:
        if self.last and report.time < self.last.time:
            self.trail = []
        self.last, self.skip_reason, self.first_out_of_order = report, None, None
        self.waiting.append(report)
        self.route.add(report, keep_s)
        while self.trail and self.trail[0].time < report.time - keep_s:
            del self.trail[0]
        if len(self.trail) < _TRAIL_POINTS // 4:
            self._step_m = _FIRST_STEP_M
        if report.bearings and (
            not self.trail or distance_m(self.trail[-1][2:4], report[2:4]) > self._step_m
        ):
            self.trail.append(report)
        if len(self.trail) > _TRAIL_POINTS:  # the whole way stays on the map, in longer steps
            self.trail, self._step_m = self.trail[::2], 2 * self._step_m

    def status(self, now_s: float, max_age_s: float) -> StationStatus:
        age_s = None if self.last is None else round(now_s - self.last.time, 3)
        state: StationState = "ok"
        detail = None
        if not self.online:
            state = "offline"
        elif self.skip_reason and now_s - self.heard_at <= max_age_s:
            state, detail = "skipped", self.skip_reason[1]
        elif age_s is None or age_s > max_age_s:
            # A station says once that it has lost its feed, and then nothing.
            state, detail = "silent", self.skip_reason[1] if self.skip_reason else None
        return StationStatus(
            self.name,
            state,
            detail,
            age_s,
            self.clock_offset_s,
            self.last,
            tuple(self.trail),
            self.route.legs(),
        )


class Stations:
    def __init__(self, most: int) -> None:
        self._most = most
        self.by_name: dict[str, StationRecord] = {}

    def heard(self, name: str, now_s: float) -> StationRecord:
        """Raises Skipped if there is no place for a new one."""
        station = self.by_name.get(name)
        if station is None:
            if len(self.by_name) >= self._most:
                problem = f"there are {self._most} stations already; raise --max-stations"
                raise Skipped("too_many_stations", problem)
            station = self.by_name[name] = StationRecord(name, now_s)
        station.heard_at = now_s
        return station

    def forget(self, now_s: float, after_s: float) -> list[str]:
        """Those silent for so long. If all places are taken, also those offline or silent for a minute."""
        is_full = len(self.by_name) >= self._most
        after_s = min(after_s, _EVICT_AFTER_S) if is_full else after_s
        gone = [
            name
            for name, station in self.by_name.items()
            if now_s - station.heard_at > after_s or (is_full and not station.online)
        ]
        for name in gone:
            del self.by_name[name]
        return gone


def distance_m(one: tuple[float, float], other: tuple[float, float]) -> float:
    """Between two latitudes and longitudes, well enough to draw by."""
    east = math.remainder(one[1] - other[1], 360) * math.cos(math.radians((one[0] + other[0]) / 2))
    return METRES_PER_DEG * math.hypot(one[0] - other[0], east)
