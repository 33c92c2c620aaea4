"""Turns the stations' reports into emitters.

It has no clock of its own, so a run over saved results gives what the live service would.
"""

import math
from bisect import bisect_right
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from doastream.errors import SetupError
from doastream.locating.association import Association, emitters
from doastream.locating.fit import CHI2_95, Position, fit
from doastream.locating.geodesy import coordinates
from doastream.locating.identities import Identities, Signature
from doastream.locating.lines import Lines, StationScan
from doastream.locating.measurement import measurements
from doastream.locating.obstacles import obstacle
from doastream.locating.station import StationHistory
from doastream.locating.values import FURTHEST_M, MAX_STATIONS, Fix, Report

MAX_NEWEST_BEARINGS = 10_000
"""In one call of `fixes`. Past this, the stations with the most are left out, and `left_out` names them."""
MAX_TRAILS = 8
"""Of more moving stations, those with the shortest trails give only their newest bearings."""
MAX_TRAIL_BEARINGS = 2048
"""In one trail, and in all the trails that one call of `fixes` reads. Longer trails are thinned evenly."""
MAX_KEPT_BEARINGS = 100_000
"""Shared equally between the stations' trails."""

# Two positions beyond this squared Mahalanobis distance are different.
_DISTINCT = 25.0
# A second emitter on the air at once is heard at over this share of the places where the first is.
_REFLECTOR_SHARE = 0.8


class Located(NamedTuple):
    lines: Lines
    position: Position


class Locator:
    """Add reports as they come, and ask for fixes at any time. Use it from one thread at a time.

    `heading_std_deg` is the heading error of stations that state none. With 0, a fixed station's bearing
    is trusted to 0.5 degrees at best, and a vehicle's heading to 2. A station and its newest bearings count
    for `max_age_s`, and a moving station's earlier ones for `history_s`. Both may be infinite. No station
    hears further than `max_range_m`.
    """

    def __init__(
        self,
        *,
        heading_std_deg: float = 0.0,
        max_age_s: float = 5.0,
        history_s: float = 1800.0,
        max_range_m: float = 1e6,
    ) -> None:
        if not 0 <= heading_std_deg < math.inf:
            raise SetupError(f"heading_std_deg is {heading_std_deg}: give 0 or more degrees")
        if not (max_age_s > 0 and history_s >= 0 and max_range_m > 0):
            raise SetupError("max_age_s and max_range_m must be above 0, and history_s must be 0 or more")
        self.heading_std_deg = heading_std_deg
        self.max_age_s = max_age_s
        self.history_s = history_s
        self.max_range_m = min(max_range_m, FURTHEST_M)
        self._stations: dict[str, StationHistory] = {}
        self.identities = Identities()
        self._scans: list[StationScan] = []
        self.left_out: list[str] = []
        """The stations that the last call of `fixes` had no room for."""

    def add(self, report: Report) -> None:
        """A report with an impossible value raises InputError and changes nothing."""
        heard = measurements(report, self.heading_std_deg or None)
        station = self._stations.pop(report.station) if report.station in self._stations else StationHistory()
        self._stations[report.station] = station  # Last, as the most recently heard.
        if len(self._stations) > MAX_STATIONS:
            del self._stations[next(iter(self._stations))]
        room = min(MAX_KEPT_BEARINGS // len(self._stations), MAX_TRAIL_BEARINGS) if self.history_s else 0
        station.add(report, heard, self.max_age_s, room)
        station.forget(station.time - self.history_s, room)

    def drop(self, station: str) -> None:
        """Stop using a station that has gone offline. If it returns, so does its trail."""
        if station in self._stations and self._stations[station].moving:
            self._stations[station].leave()
        else:
            self._stations.pop(station, None)

    def fixes(self, now_s: float) -> list[Fix]:
        """The emitters that the bearings establish, in the order of their ids."""
        oldest_s = now_s - max(self.history_s, self.max_age_s)
        self._stations = {name: kept for name, kept in self._stations.items() if kept.time >= oldest_s}
        current = {
            name: station.newest(now_s, self.max_age_s)
            for name, station in self._stations.items()
            if station.online and abs(now_s - station.time) <= self.max_age_s
        }
        by_size = sorted(current, key=lambda name: (len(current[name]), name))
        room = bisect_right(list(accumulate(len(current[name]) for name in by_size)), MAX_NEWEST_BEARINGS)
        names, self.left_out = sorted(by_size[:room]), by_size[room:]
        stations = [self._stations[name] for name in names]
        newest = [StationScan(n, False, current[name]) for n, name in enumerate(names)]
        found, self._scans = located(newest, self.max_range_m), newest
        if trails := self._trails(stations, now_s):
            travelled = {scan.station for scan in trails}
            self._scans = sorted(
                trails + [v for v in newest if v.station not in travelled], key=lambda v: v.station
            )
            found = _reconciled(located(self._scans, self.max_range_m), found)
        return fixes_of(found, names, self.identities, now_s)

    def obstacle(self) -> str | None:
        """Why the last call of `fixes` gave none. None if it had bearings from under two places."""
        return obstacle(self._scans, self.max_range_m)

    def _trails(self, stations: list[StationHistory], now_s: float) -> list[StationScan]:
        moving = [n for n, station in enumerate(stations) if station.moving]
        moving = sorted(moving, key=lambda n: -stations[n].trail.kept)[:MAX_TRAILS]
        stride = math.ceil(sum(stations[n].trail.kept for n in moving) / MAX_TRAIL_BEARINGS)
        oldest_s = now_s - self.history_s
        return [
            StationScan(n, True, heard)
            for n in moving
            for heard in stations[n].trail.bearings(oldest_s, stride)
            if heard
        ]


def located(scans: list[StationScan], max_range_m: float) -> list[Located]:
    """The scans are in the order of their stations."""
    scans = [scan for scan in scans if scan.measurements]
    if len(scans) < 2:
        return []
    lines, kept, found = Lines.of(scans), list[Association](), list[Located]()
    for each in sorted(emitters(lines, max_range_m), key=lambda each: -len(each.members)):
        own = lines[each.members]
        # Two places on one trail cross whether or not the emitter has moved between them.
        checked = len(own) > 2 or own.station[0] != own.station[-1]
        if checked and not any(_is_reflector(own, lines[other.members]) for other in kept):
            kept.append(each)
    nearest = (
        np.abs(lines.linearise(np.array([each.point for each in kept])).residual).argmin(axis=0)
        if kept
        else None
    )
    for n, (members, point, alternatives) in enumerate(kept):
        own, is_member = lines[members], np.isin(np.arange(len(lines)), members)
        # A trail's other lines count too, for the emitter that they pass nearest.
        is_tuned = ~(np.abs(lines.frequency_hz - own.frequency_hz[0]) > lines.tolerance_hz)
        used = is_member | (lines.on_trail & is_tuned & (nearest == n))
        if position := fit(lines[used], is_member[used], point, alternatives, max_range_m):
            found.append(Located(own, position))
    return found


def _is_reflector(own: Lines, emitter: Lines) -> bool:
    """Bearings to a building meet as well as any. But it is heard along with its emitter, and less widely."""
    if not own.on_trail.all() or abs(own.frequency_hz[0] - emitter.frequency_hz[0]) > own.tolerance_hz[0]:
        return False
    return bool(len(own) < _REFLECTOR_SHARE * len(emitter) and np.isin(own.scan, emitter.scan).mean() > 0.5)


def fixes_of(found: list[Located], names: list[str], identities: Identities, now_s: float) -> list[Fix]:
    signatures = [_signature(each, names) for each in found]
    ids = identities.assign(signatures, now_s)
    return sorted(
        _fix(id, each.lines, signature, names)
        for id, each, signature in zip(ids, found, signatures, strict=True)
    )


def _reconciled(with_trails: list[Located], at_present: list[Located]) -> list[Located]:
    """Prefer the fixes that use trails, except for an emitter that is seen to be elsewhere by now.

    A trail of bearings to a moving emitter can cross perfectly where it never was. Three stations that agree
    at present overrule that.
    """
    for present in at_present:
        related = [each for each in with_trails if _bearings(each.lines) & _bearings(present.lines)]
        if len(present.lines) < 3 and related:
            continue
        same = [each for each in related if _near(each.position, present.position)]
        misled = {
            id(each)
            for each in related
            if each.lines.on_trail.any() and not any(_near(each.position, p.position) for p in at_present)
        }
        with_trails = [each for each in with_trails if id(each) not in misled] + ([] if same else [present])
    return with_trails


def _bearings(lines: Lines) -> set[tuple[float, ...]]:
    return set(
        zip(lines.station.tolist(), lines.time.tolist(), lines.position_in_report.tolist(), strict=True)
    )


def _near(first: Position, second: Position) -> bool:
    offset = first.axes @ (second.point - first.point)
    return bool(offset @ np.linalg.solve(first.covariance + second.covariance, offset) < _DISTINCT)


def _signature(found: Located, names: list[str]) -> Signature:
    lines = found.lines
    stated, tracked = ~np.isnan(lines.frequency_hz), ~np.isnan(lines.track_id)
    frequency, tolerance = (
        float(np.median(values[stated])) if stated.any() else math.nan
        for values in (lines.frequency_hz, lines.tolerance_hz)
    )
    tracks = zip([names[n] for n in lines.station[tracked]], lines.track_id[tracked].tolist(), strict=True)
    return Signature(found.position, frequency, tolerance, frozenset(tracks))


def _fix(id: int, lines: Lines, signature: Signature, names: list[str]) -> Fix:
    latitude, longitude = coordinates(signature.position.point)
    variances, directions = np.linalg.eigh(signature.position.covariance)
    minor, major = np.sqrt(CHI2_95 * variances).tolist()
    return Fix(
        id,
        float(lines.time.max()),
        float(latitude),
        float(longitude),
        major,
        minor,
        math.degrees(math.atan2(*directions[:, 1])) % 180,
        tuple(sorted({names[n] for n in lines.station})),
        None if math.isnan(signature.frequency_hz) else signature.frequency_hz,
    )
