"""A moving station's reports, and its pose between them. See docs/guide/moving.md."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

from doastream.model.pose import HeadingSource, Pose

STALE_S = 2.5
"""A report says nothing about a time that is further after it than this."""
WIDEST_STD_DEG = 30.0
"""A heading that is less sure than this is none."""
METRES_PER_DEG = 111_195.0

# Longer than the longest window.
_MEMORY_S = 660.0
_SPACING_S = 0.2
# How far the two clocks may disagree, since receivers take a while over samples and fixes alike.
_TIMING_S = 0.2
# How suddenly a vehicle may start or stop turning.
_SWERVE_DEG_S2 = 10.0
_RATE_SPAN_S = 0.5
_STEP_S, _MOST_STEPS = 0.1, 64
_EARLY = "the samples are from before the first GPS report"
_STALE = f"the last GPS {{}} is over {STALE_S:g} s older than the samples; check the receiver and gpsd"
_UNSURE = (
    f"the heading is not known to {WIDEST_STD_DEG:g} degrees, as in a sharp turn; "
    "shorten the window, or use a compass that reports more often"
)


class GpsFix(NamedTuple):
    at_s: float
    latitude_deg: float
    longitude_deg: float
    speed_m_s: float | None = None
    course_deg: float | None = None


class Facing(NamedTuple):
    at_s: float
    heading_deg: float
    """Of the array's +x axis."""
    std_deg: float
    source: HeadingSource = "recorded"


class Void(NamedTuple):
    """From now until the next report, nothing is known."""

    at_s: float
    reason: str


_Report = TypeVar("_Report", GpsFix, Facing)
_AT = itemgetter(0)


class Trail:
    """Times are on any one clock. One thread may add while others read."""

    def __init__(self, fixes: Sequence[GpsFix | Void] = (), facings: Sequence[Facing | Void] = ()) -> None:
        self.fixes, self.facings = fixes, facings

    def place(self, report: GpsFix | Void) -> None:
        self.fixes = _extended(self.fixes, report)

    def face(self, report: Facing | Void) -> None:
        self.facings = _extended(self.facings, report)

    def pose(self, start_s: float, end_s: float) -> Pose:
        """The position half way, and the mean heading with an error that covers any turn."""
        fix, facing = self._fix((start_s + end_s) / 2), self._mean_facing(start_s, end_s)
        reasons = dict.fromkeys(each for each in (fix, facing) if isinstance(each, str))
        pose = Pose(detail="; ".join(reasons) or None, is_live=True)
        if isinstance(fix, GpsFix):
            place = round(fix.latitude_deg, 7), round(fix.longitude_deg, 7)
            pose = pose._replace(latitude_deg=place[0], longitude_deg=place[1], speed_m_s=fix.speed_m_s)
        if isinstance(facing, Facing):
            heading_deg = round(facing.heading_deg, 3) % 360
            pose = pose._replace(
                heading_deg=heading_deg,
                heading_std_deg=round(facing.std_deg, 3),
                heading_source=facing.source,
            )
        return pose

    def turn_deg(self, start_s: float, end_s: float) -> float:
        """Clockwise, the short way round, and 0 if it is not known."""
        first, last = self._facing(start_s), self._facing(end_s)
        if isinstance(first, str) or isinstance(last, str):
            return 0.0
        return _short(last.heading_deg - first.heading_deg)

    def _fix(self, at_s: float) -> GpsFix | str:
        if isinstance(around := _around(self.fixes, at_s, "fix"), str):
            return around
        last, following = around
        age_s = at_s - last.at_s
        if following:
            share = age_s / (following.at_s - last.at_s)
            north_deg = share * (following.latitude_deg - last.latitude_deg)
            east_deg = share * _short(following.longitude_deg - last.longitude_deg)
        else:
            arc_deg = 0.0 if last.course_deg is None else (last.speed_m_s or 0.0) * age_s / METRES_PER_DEG
            course = math.radians(last.course_deg or 0.0)
            north_deg = arc_deg * math.cos(course)
            east_deg = arc_deg * math.sin(course) / math.cos(math.radians(last.latitude_deg))
        latitude_deg = min(max(last.latitude_deg + north_deg, -90.0), 90.0)
        return GpsFix(at_s, latitude_deg, _short(last.longitude_deg + east_deg), *last[3:])

    def _facing(self, at_s: float) -> Facing | str:
        facings = self.facings
        if isinstance(around := _around(facings, at_s, "heading"), str):
            return around
        last, following = around
        age_s = at_s - last.at_s
        if following:
            rate, left_s = _rate(last, following), following.at_s - at_s
            std_deg = max(last.std_deg, following.std_deg)
            unseen_deg = _SWERVE_DEG_S2 * age_s * left_s / 4
        else:
            earlier = _around(facings, last.at_s - _RATE_SPAN_S, "heading")
            rate, std_deg = 0.0 if isinstance(earlier, str) else _rate(earlier[0], last), last.std_deg
            # The turn may as well have ended as gone on, and another may have begun.
            unseen_deg = math.hypot(rate * age_s / 2, _SWERVE_DEG_S2 * age_s**2 / 2)
        std_deg = math.hypot(std_deg, unseen_deg, rate * _TIMING_S)
        return Facing(at_s, last.heading_deg + rate * age_s, std_deg, last.source)

    def _mean_facing(self, start_s: float, end_s: float) -> Facing | str:
        facings = []
        for at_s in _steps(start_s, end_s):
            if isinstance(facing := self._facing(at_s), str):
                return facing
            facings.append(facing)
        headings = [facings[0].heading_deg]
        for first, second in pairwise(facings):
            headings.append(headings[-1] + _short(second.heading_deg - first.heading_deg))
        mean_deg = sum(headings) / len(headings)
        variances = [(h - mean_deg) ** 2 + f.std_deg**2 for h, f in zip(headings, facings, strict=True)]
        std_deg = math.sqrt(sum(variances) / len(variances))
        mean = Facing((start_s + end_s) / 2, mean_deg, std_deg, facings[-1].source)
        return mean if std_deg <= WIDEST_STD_DEG else _UNSURE


class WholeTrail(Trail):
    """One that forgets nothing, and is read only once it is complete."""

    fixes: list[GpsFix | Void]
    facings: list[Facing | Void]

    def __init__(self) -> None:
        super().__init__([], [])

    def place(self, report: GpsFix | Void) -> None:
        _append(self.fixes, report)

    def face(self, report: Facing | Void) -> None:
        _append(self.facings, report)


class Placed(NamedTuple):
    """Ties samples to a station's whereabouts."""

    along: Trail | Pose
    """A pose for a station that stands still."""
    at_s: float = 0.0
    """The last sample's time on the trail's clock."""

    def follows(self, earlier: "Placed | None") -> bool:
        """False after a leap: to another recording's place, or back to the start of a looped drive."""
        return earlier is None or (self.along == earlier.along and self.at_s >= earlier.at_s)


def _append(reports: list[_Report | Void], new: _Report | Void) -> None:
    while reports and reports[-1].at_s >= new.at_s:
        reports.pop()
    reports.append(new)


def _extended(reports: Sequence[_Report | Void], new: _Report | Void) -> Sequence[_Report | Void]:
    """A copy, so that a reader needs no lock. Of reports in quick succession the newest is kept."""
    end: int = len(reports)
    if end and isinstance(new, Void) and reports[-1][1:] == new[1:]:
        return reports
    if end and new.at_s <= reports[-1].at_s:
        new, end = new._replace(at_s=reports[-1].at_s), end - 1
    elif end > 1 and new.at_s - reports[-2].at_s < _SPACING_S:
        end -= 1
    kept = list(reports[max(bisect_right(reports, new.at_s - _MEMORY_S, key=_AT) - 1, 0) : end])
    kept.append(new)
    return kept


def _around(
    reports: Sequence[_Report | Void], at_s: float, what: str
) -> tuple[_Report, _Report | None] | str:
    """The report before, and the one after if it follows on; or else why there is none."""
    if not (n := bisect_right(reports, at_s, key=_AT)):
        return _EARLY
    if isinstance(last := reports[n - 1], Void):
        return last.reason
    if at_s - last.at_s > STALE_S:
        return _STALE.format(what)
    following: Any = reports[n] if n < len(reports) else None
    is_joined = following and not isinstance(following, Void) and following.at_s - last.at_s <= STALE_S
    return last, following if is_joined else None


def _steps(start_s: float, end_s: float) -> Iterator[float]:
    """The middles of equal parts, newest last."""
    count = int(min((end_s - start_s) / _STEP_S, _MOST_STEPS)) + 2
    return (start_s + (end_s - start_s) * (k + 0.5) / count for k in range(count))


def _rate(first: Facing, second: Facing) -> float:
    return _short(second.heading_deg - first.heading_deg) / (second.at_s - first.at_s)


def _short(angle_deg: float) -> float:
    return math.remainder(angle_deg, 360)
