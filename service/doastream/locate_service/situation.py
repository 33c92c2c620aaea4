"""All that the service knows at one moment, and its two forms in GeoJSON. Longitude comes first there."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, Literal, NamedTuple

from doastream.locate_service.stations import StationStatus, distance_m
from doastream.locating import Fix, Report, destination, ellipse_ring
from doastream.locating.locator import MAX_NEWEST_BEARINGS

State = Literal["waiting", "ok", "stale", "error"]
Json = dict[str, Any]

MAX_LINES = 600
_LEAST_LINE_M = 100.0
_LONE_LINE_M = 5000.0
_STRAIGHT_M = 20_000.0
_MOST_PIECES = 8


class Situation(NamedTuple):
    state: State
    detail: str | None
    time: float | None = None
    fixes: Sequence[Fix] = ()
    stations: Sequence[StationStatus] = ()
    held: Sequence[Fix] = ()
    """The last fixes of emitters that are silent now. Only the map shows them."""


def why_no_fix(stations: Sequence[StationStatus], obstacle: str | None = None) -> str:
    """`obstacle` is the locator's, which it has if there are bearings from several places."""
    if obstacle:
        return obstacle
    heard = [each for each in stations if each.state == "ok"]
    pointing = [each for each in heard if each.last and each.last.bearings]
    if not heard and (troubled := next((each for each in stations if each.detail), None)):
        return f"no station gives current bearings; when {troubled.name} was last heard, {troubled.detail}"
    if not heard:
        return "no station gives current bearings; start each with --mqtt, a name, a position and a heading"
    if not pointing:
        return "no station hears a source"
    if len(pointing) == 1:
        return f"only {pointing[0].name} has a bearing; a fix needs a second station, or this one to move"
    return "the stations heard their sources at different times; raise --max-age"


def too_many_bearings(left_out: Sequence[str]) -> str:
    return (
        f"there are over {MAX_NEWEST_BEARINGS:,} bearings, so the stations with the most are left out "
        f"({len(left_out)}, such as {left_out[-1]}); lower their --max-signals"
    )


def fixes_json(situation: Situation) -> Json:
    """A `schemas.Fixes`."""
    return _collection(situation, [_point(fix, situation) | {"id": fix.id} for fix in situation.fixes])


def map_json(situation: Situation) -> Json:
    """The state and the features of a `schemas.Map`."""
    placed = [(each, each.last) for each in situation.stations if each.last]
    current = [last for each, last in placed if each.state == "ok"]
    # A fixed station's position may wander, and what it heard before is then of no interest.
    alone = {fix.stations[0] for fix in situation.fixes if len(fix.stations) == 1}
    earlier = [
        report
        for each, last in placed
        if each.route or each.name in alone
        for report in each.trail
        if report != last
    ]
    places = [last[2:4] for _, last in placed]
    lines = [
        _lines(current, situation.fixes, places, "bearing"),
        _lines(earlier, situation.fixes, places, "earlier"),
    ]
    fixes = sorted([*situation.fixes, *situation.held])
    features = [
        *islice((line for kind in lines for line in kind), MAX_LINES),
        *(_route(each.name, leg) for each, _ in placed for leg in each.route),
        *map(_ellipse, fixes),
        *(_station(each) for each in situation.stations),
        *(_point(fix, situation, kind="fix") for fix in fixes),
    ]
    return _collection(situation, features)


def station_json(station: StationStatus) -> Json:
    """A `schemas.Station`."""
    last = station.last
    return {
        "station": station.name,
        "state": station.state,
        "detail": station.detail,
        "age_s": station.age_s,
        "clock_offset_s": station.clock_offset_s,
        "bearings": len(last.bearings) if last and station.state == "ok" else 0,
    }


def _collection(situation: Situation, features: list[Json]) -> Json:
    about = {"state": situation.state, "detail": situation.detail, "time": situation.time}
    return {"type": "FeatureCollection", **about, "features": features}


def _feature(shape: str | None, coordinates: object, **properties: object) -> Json:
    geometry = shape and {"type": shape, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _position(place: tuple[float, float], near_deg: float = 0.0) -> list[float]:
    """A shape's longitudes stay near `near_deg`, so that it crosses the date line in one piece."""
    return [round(near_deg + math.remainder(place[1] - near_deg, 360), 7), round(place[0], 7)]


def _point(fix: Fix, situation: Situation, **more: object) -> Json:
    return _feature(
        "Point",
        _position((fix.latitude_deg, fix.longitude_deg)),
        **more,
        id=fix.id,
        time=fix.time,
        age_s=round(max((situation.time or fix.time) - fix.time, 0.0), 3),
        stations=fix.stations,
        frequency_hz=fix.frequency_hz,
        target=fix.target,
        semi_major_m=fix.semi_major_m,
        semi_minor_m=fix.semi_minor_m,
        orientation_deg=fix.orientation_deg,
    )


def _ellipse(fix: Fix) -> Json:
    ring = [_position(place, fix.longitude_deg) for place in ellipse_ring(fix)]
    return _feature("Polygon", [ring], kind="ellipse", id=fix.id)


def _station(station: StationStatus) -> Json:
    place = station.last and _position(station.last[2:4])
    if station.last and station.route and (end := station.route[-1][-1]).time > station.last.time:
        place = _position(end[2:4])  # a saved drive went on after its last bearing
    return _feature("Point" if place else None, place, kind="station", **station_json(station))


def _route(station: str, leg: Sequence[Report]) -> Json:
    way = [_position(point[2:4], leg[-1].longitude_deg) for point in leg]
    return _feature("LineString", way, kind="trail", station=station)


def _lines(
    reports: Sequence[Report], fixes: Sequence[Fix], stations: Sequence[tuple[float, float]], kind: str
) -> Iterator[Json]:
    for report in reports:
        length_m = _length_m(report, fixes, stations)
        pieces = min(math.ceil(length_m / _STRAIGHT_M), _MOST_PIECES)
        for bearing in report.bearings:
            for mirror, degrees in enumerate((bearing.bearing_deg, bearing.mirror_bearing_deg)):
                if degrees is None:
                    continue
                start = report.origin_of(bearing)[1:3]
                ahead = [destination(*start, degrees, length_m * (k + 1) / pieces) for k in range(pieces)]
                yield _feature(
                    "LineString",
                    [_position(place, report.longitude_deg) for place in (start, *ahead)],
                    kind=kind,
                    station=report.station,
                    bearing_deg=degrees,
                    std_deg=bearing.std_deg,
                    frequency_hz=bearing.frequency_hz,
                    mirror=bool(mirror),
                )


def _length_m(report: Report, fixes: Sequence[Fix], stations: Sequence[tuple[float, float]]) -> float:
    """Somewhat past the station's fixes; with none, far enough to meet the nearest other station's lines."""
    own = [(fix.latitude_deg, fix.longitude_deg) for fix in fixes if report.station in fix.stations]
    if own:
        return max(_LEAST_LINE_M, 1.3 * max(distance_m(report[2:4], place) for place in own))
    gaps_m = (distance_m(report[2:4], place) for place in stations)
    return max(_LONE_LINE_M, 2 * min((gap for gap in gaps_m if gap > _LONE_LINE_M / 2), default=0))
