"""Fixes from reports that are all in hand.

Time does not separate the bearings of a fixed emitter, so all are pooled and solved at once. Time does tell
apart emitters that take turns or move, so stations that listened together are also replayed.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from statistics import median
from typing import NamedTuple

from doastream.locating.geodesy import point_of
from doastream.locating.identities import Identities
from doastream.locating.leaps import MOVED_M
from doastream.locating.lines import StationScan
from doastream.locating.locator import MAX_TRAIL_BEARINGS, Locator, fixes_of, located
from doastream.locating.measurement import ASSUMED_STD_DEG, Measurement, measurements
from doastream.locating.obstacles import obstacle
from doastream.locating.pools import Pool, means, pool_of, pooled
from doastream.locating.summary import FixSummary, is_same_signal, may_be_same
from doastream.locating.trail import Trail
from doastream.locating.values import Fix, Report

# A station that was at more places than this, and went MOVED_M, made a trail. Otherwise each place counts
# as a station of its own. Places within two standard errors of GPS are one.
_MOST_SPOTS, _SPOT_M = 8, 10.0
_STEP_S, _ENOUGH_SOLVES = 0.5, 400


class Outcome(NamedTuple):
    fixes: list[Fix]
    notes: list[str]
    obstacle: str | None
    """Why there is no fix, or none of some target."""
    left_out: list[str]
    solves: int


def locate_saved(
    targets: Mapping[str | None, Sequence[Report]],
    new_locator: Callable[[], Locator],
    progress: Callable[[int], object] = int,
) -> Outcome:
    """Each target's reports are in order of time. `progress` is told how many more are done."""
    fixes: list[Fix] = []
    notes, obstacles, left_out, solves = list[str](), list[str](), list[str](), 0
    for target, reports in targets.items():
        reports = _on_one_frequency(reports) if target else reports
        locator = new_locator()
        names, scans = _scans(reports, locator.heading_std_deg or None)
        found = located(scans, locator.max_range_m)
        moving = {name for name in names if names.count(name) > 1} | {
            names[s.station] for s in scans if s.on_trail
        }
        replayed, count = _replayed(reports, locator, moving, progress)
        own = _combined(fixes_of(found, names, Identities(), 0.0), replayed, moving)
        fixes += [fix._replace(id=len(fixes) + n, target=target) for n, fix in enumerate(own, 1)]
        solves, left_out, about = (
            solves + count + 1,
            left_out + locator.left_out,
            f"{target}: " * bool(target),
        )
        if assumed := [each.position.assumed_std_deg for each in found if each.lines.is_assumed.any()]:
            notes.append(about + _assumption(max(assumed), max(len(each.lines) for each in found)))
        if not own and names:
            lone = f"only {names[0]} has a bearing, from one place; a fix needs a second place"
            obstacles.append(about + (obstacle(scans, locator.max_range_m) or lone))
    return Outcome(fixes, notes, "; ".join(obstacles[:5]) or None, left_out, solves)


def _assumption(std_deg: float, bearings: int) -> str:
    how = f"{std_deg:.0f}° is assumed, which two bearings cannot check"
    if bearings > 2:
        how = (
            f"{ASSUMED_STD_DEG:g}° was assumed, and from the residuals the ellipse allows for {std_deg:.0f}°"
        )
    return f"bearings state no error, so {how}; give std_deg if you know it"


def _on_one_frequency(reports: Sequence[Report]) -> Sequence[Report]:
    """A named target is one emitter, though its frequency may drift."""
    stated = [each.frequency_hz for report in reports for each in report.bearings if each.frequency_hz]
    hz = median(stated) if stated else None
    return [r._replace(bearings=tuple(b._replace(frequency_hz=hz) for b in r.bearings)) for r in reports]


def _scans(reports: Sequence[Report], heading_std_deg: float | None) -> tuple[list[str], list[StationScan]]:
    """And the name of each station that they number. One that was carried to several spots is repeated."""
    by_station: dict[str, list[Report]] = {}
    for report in reports:
        if report.bearings:
            by_station.setdefault(report.station, []).append(report)
    names: list[str] = []
    scans: list[StationScan] = []
    trails: dict[str, Trail] = {}
    for name, own in sorted(by_station.items()):
        if (spots := _spots(own, heading_std_deg)) is None:
            trail = trails[name] = Trail()
            for report in own:
                trail.add(measurements(report, heading_std_deg), MAX_TRAIL_BEARINGS)
        for heard in spots or ():
            scans.append(StationScan(len(names), False, heard))
            names.append(name)
    stride = math.ceil(sum(trail.kept for trail in trails.values()) / MAX_TRAIL_BEARINGS)
    for name, trail in trails.items():
        scans += [StationScan(len(names), True, heard) for heard in trail.bearings(-math.inf, stride)]
        names.append(name)
    return names, scans


def _spots(reports: list[Report], heading_std_deg: float | None) -> list[list[Measurement]] | None:
    """The mean bearings from each place where a station stood. None if it made a trail."""
    stays: dict[tuple[float, float, float], list[Pool]] = {}
    for report in reports:
        point = point_of(*report[2:4])
        start = next((each for each in stays if math.dist(each, point) < MOVED_M), point)
        stays[start] = pooled(stays.get(start, ()), list(map(pool_of, measurements(report, heading_std_deg))))
        if len(stays) > _MOST_SPOTS:
            return None
    # Where a stay's bearings differ as its position does, as beside the emitter, it holds several spots.
    spots: dict[tuple[float, float, float], list[Pool]] = {}
    for pools in stays.values():
        for pool in pools:
            point = point_of(pool.mean.latitude_deg, pool.mean.longitude_deg)
            start = next((each for each in spots if math.dist(each, point) < _SPOT_M), point)
            spots.setdefault(start, []).append(pool)
    # A stay's stray bearings make no spot.
    often = {each for pools in stays.values() for each in _identities(means(pools))}
    heard = ([m for m in means(pools) if _identities([m]) <= often] for pools in spots.values())
    found = [each for each in heard if each]
    return found if len(found) <= _MOST_SPOTS else None


def _identities(heard: list[Measurement]) -> set[tuple[float, ...]]:
    return {each[:4] for each in heard}


def _replayed(
    reports: Sequence[Report], locator: Locator, moving: set[str], progress: Callable[[int], object]
) -> tuple[list[Fix], int]:
    """The fixes of stations that heard together, and the number of solves."""
    summary, solves = FixSummary(locator.max_age_s), 0
    stations = {report.station for report in reports}
    # A vehicle's newest bearing adds to its trail only as one of three.
    if (len(stations - moving) < 2 and len(stations) < 3) or not reports[-1].time:
        progress(len(reports))
        return [], 0
    steps = list(_steps(reports, locator.max_age_s))
    heard = [{report.station for report in step} for step in steps]
    for k, step in enumerate(steps):
        for report in step:
            locator.add(report)
        summary.add_reports(step)
        near = set().union(*heard[max(0, k - 2) : k + 3])
        if len(near - moving) > 1 or len(near) > 2:
            fixes = locator.fixes(step[-1].time)
            summary.add(
                [f for f in fixes if len(f.stations) > 2 or moving.isdisjoint(f.stations)], step[-1].time
            )
            solves += 1
        progress(len(step))
    return summary.emitters(), solves


def _steps(reports: Sequence[Report], max_age_s: float) -> Iterator[Sequence[Report]]:
    """Long files take longer steps, but never so long that a bearing expires unseen."""
    times = [report.time for report in reports]
    step_s = min(max(_STEP_S, (times[-1] - times[0]) / _ENOUGH_SOLVES), max_age_s / 2)
    start = 0
    while start < len(times):
        end = bisect_right(times, times[start] + step_s, start)
        yield reports[start:end]
        start = end


def _combined(timeless: list[Fix], replayed: list[Fix], moving: set[str]) -> list[Fix]:
    """A pooled fix counts only if it has what the replay lacks: a trail, or a station that listened alone."""
    found = list(replayed)
    for fix in timeless:
        rivals = [each for each in replayed if is_same_signal(each.frequency_hz, fix.frequency_hz)]
        same = [each for each in rivals if may_be_same(each, fix)]
        has_more = set(fix.stations) - {name for each in same or rivals for name in each.stations}
        # A trail's bearings to a moving emitter can cross where it never was.
        is_overruled = not same and any(moving & set(fix.stations) & set(each.stations) for each in rivals)
        if not is_overruled and (has_more or not moving.isdisjoint(fix.stations)):
            found = [each for each in found if each not in same] + [fix]
    return found
