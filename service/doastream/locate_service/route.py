"""The way that a station has come, for drawing, in bounded memory."""

import heapq
import math

import numpy as np

from doastream.locating import Report
from doastream.locating.geodesy import point_of
from doastream.locating.leaps import MOVED_M, is_leap
from doastream.model.trail import METRES_PER_DEG

MAX_POINTS = 2000
_MAX_LEGS = 16
# A lane's width, which is also about what a GPS position is good to.
_TOLERANCE_M = 3.0
_STEP_M = 10.0
# A station that wanders and is corrected has been in two places, and one corrected often has few points.
_LEAST_PLACES, _LEAST_POINTS = 3, 8


class Route:
    """A leap that no vehicle makes starts a new leg, and a single wild position is left out."""

    def __init__(self) -> None:
        self._legs: list[_Leg] = []
        self._newest: Report | None = None
        """It joins a leg once the next shows that it is not wild."""

    def add(self, report: Report, keep_s: float) -> None:
        point, newest, legs = report._replace(bearings=()), self._newest, self._legs
        self._newest = point
        if newest and newest.time > point.time:
            legs.clear()
        elif newest and (not legs or not _is_wild(legs[-1].points[-1], newest, point)):
            if legs and not is_leap(legs[-1].points[-1], newest):
                legs[-1].add(newest)
            else:
                legs[:] = [*[leg for leg in legs if leg.is_travel][1 - _MAX_LEGS :], _Leg(newest)]
        while legs and not legs[0].forget(point.time - keep_s):
            del legs[0]

    def legs(self) -> tuple[tuple[Report, ...], ...]:
        """None for a station that has not travelled."""
        drawn = [tuple(leg.points) for leg in self._legs if leg.is_travel]
        if drawn and self._legs[-1].is_travel and self._newest and not is_leap(drawn[-1][-1], self._newest):
            drawn[-1] += (self._newest,)
        return tuple(drawn)


class _Leg:
    def __init__(self, start: Report) -> None:
        self.points, self._places, self._count = [start], [start], 1

    @property
    def is_travel(self) -> bool:
        return len(self._places) == _LEAST_PLACES and self._count >= _LEAST_POINTS

    def add(self, point: Report) -> None:
        if _gap_m(self.points[-1], point) < _STEP_M:
            self.points[-1] = self.points[-1]._replace(time=point.time)
            return
        self.points.append(point)
        self._count += 1
        if len(self._places) < _LEAST_PLACES and all(_gap_m(each, point) > MOVED_M for each in self._places):
            self._places.append(point)
        if len(self.points) > MAX_POINTS:
            self.points = _simplified(self.points, 3 * MAX_POINTS // 4)

    def forget(self, before_s: float) -> bool:
        """Whether anything is left."""
        while len(self.points) > 1 and self.points[1].time < before_s:
            del self.points[0]
        return self.points[-1].time >= before_s


def _simplified(points: list[Report], most: int) -> list[Report]:
    """By Douglas and Peucker's method, the worst segment first, until all fit or `most` points are kept."""
    latitudes, longitudes = np.array([point[2:4] for point in points]).T
    z = METRES_PER_DEG * (
        np.unwrap(longitudes, period=360) * np.cos(np.radians(latitudes.mean())) + 1j * latitudes
    )

    def worst(first: int, last: int) -> tuple[float, int, int, int]:
        offsets, chord = z[first:last] - z[first], z[last] - z[first]
        along = np.clip((offsets * chord.conjugate()).real / max(abs(chord) ** 2, 1e-9), 0, 1)
        errors_m = np.abs(offsets - along * chord)
        return -errors_m.max(), first, first + int(errors_m.argmax()), last

    segments = [worst(0, len(z) - 1)]
    while -segments[0][0] > _TOLERANCE_M and len(segments) + 1 < most:
        _, first, middle, last = segments[0]
        heapq.heapreplace(segments, worst(first, middle))
        heapq.heappush(segments, worst(middle, last))
    return [points[n] for n in sorted(segment[1] for segment in segments)] + points[-1:]


def _is_wild(before: Report, point: Report, after: Report) -> bool:
    return min(_gap_m(before, point), _gap_m(point, after)) > MOVED_M + 2 * _gap_m(before, after)


def _gap_m(one: Report, other: Report) -> float:
    return math.dist(point_of(*one[2:4]), point_of(*other[2:4]))
