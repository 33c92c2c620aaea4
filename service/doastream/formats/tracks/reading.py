"""GPX and NMEA files, read into a trail on the Unix clock."""

import cmath
import json
import math
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, time
from itertools import pairwise
from typing import NamedTuple

from doastream.errors import InputError
from doastream.formats import nmea
from doastream.formats.text.decoding import read_start
from doastream.model.navigator import VELOCITY_STD_M_S, CompassReading, Mounting, Navigator
from doastream.model.trail import METRES_PER_DEG, STALE_S, GpsFix, Trail, Void, WholeTrail

MAX_BYTES = 64 * 2**20
LONGEST_GAP_S = 30.0
"""Between points further apart than this, the way is not known."""

# How much a receiver's position changes between two fixes when it does not move.
_JITTER_M = 0.5
_KNOT_M_S = 1852 / 3600
DAY_S = 86_400
_SENTENCE = re.compile(rb"\$[A-OQ-Z][A-Z](?:RMC|GGA|GLL|ZDA|HDT|THS|HDG|HDM),[^$*\r\n]*(?:\*\w\w)?")
_OFF_TRACK = "the track has no point then; check that the logger ran, and the two clocks"


class Track(NamedTuple):
    path: str
    trail: Trail
    start_s: float
    end_s: float
    lag_s: float
    """It has been taken off all times."""
    is_lag_given: bool

    def start_of_timeless(self, what: str) -> float:
        """Something that states no time starts with the track, but only if the user has said by what lag."""
        if not self.is_lag_given:
            raise InputError(
                f"{what} states no time, so it cannot be matched with {self.path}; give --gps-lag, the "
                "seconds from the track's first point to the first sample"
            )
        return self.start_s + self.lag_s

    def check_overlap(self, what: str, start_s: float, end_s: float) -> None:
        if end_s < self.start_s or start_s > self.end_s:
            raise InputError(
                f"{self.path} runs {_span(self.start_s, self.end_s)}{' after --gps-lag' * bool(self.lag_s)}, "
                f"and {what} {_span(start_s, end_s)}; give that drive's track, or correct the clock with "
                f"--gps-lag (if both began together, {self.start_s + self.lag_s - start_s:.0f})"
            )


class _Log(NamedTuple):
    fixes: list[GpsFix]
    readings: list[tuple[float, CompassReading]]
    declination_deg: float | None = None


def read_track(path: str, mounting: Mounting, *, is_lag_given: bool = False) -> Track:
    """Raises InputError."""
    if len(raw := read_start(path, MAX_BYTES + 1)) > MAX_BYTES:
        raise InputError(f"{path} has over {MAX_BYTES >> 20} MiB; give only the drive's part of the track")
    log = _gpx(raw, path) if b"<gpx" in raw[:4096].replace(b"\0", b"") else _nmea(raw)
    usable = (
        f for f in log.fixes if abs(f.latitude_deg) <= 90 and abs(f.longitude_deg) <= 180 and any(f[1:3])
    )
    fixes = sorted({fix.at_s: fix._replace(at_s=fix.at_s - mounting.lag_s) for fix in usable}.values())
    if len(fixes) < 2:
        raise InputError(
            f"{path} holds no track with dates and times; give a GPX file of a recorded track, or an NMEA "
            "log with RMC sentences, or GGA and ZDA"
        )
    navigator = Navigator(mounting, trail := WholeTrail())
    navigator.declination_deg = log.declination_deg
    navigator.interrupt(Void(-math.inf, _OFF_TRACK))
    readings = sorted(((at_s - mounting.lag_s, each) for at_s, each in log.readings), key=lambda r: -r[0])
    for fix, velocity_std_m_s in _filled(fixes):
        while readings and readings[-1][0] <= fix.at_s:
            navigator.compass(*readings.pop())
        navigator.place(fix, velocity_std_m_s)
    return Track(path, trail, fixes[0].at_s, fixes[-1].at_s, mounting.lag_s, is_lag_given)


def _gpx(raw: bytes, path: str) -> _Log:
    import gpxpy  # only a few jobs have a track

    try:
        text = raw.decode(json.detect_encoding(raw[:4]), errors="replace")
        points = list(gpxpy.parse(text.lstrip()).walk(only_points=True))
    except (gpxpy.gpx.GPXException, ValueError) as error:
        raise InputError(f"{path} is not valid GPX ({error!s:.100}); export it again") from None
    return _Log(
        [
            GpsFix(
                p.time.replace(tzinfo=p.time.tzinfo or UTC).timestamp(),
                p.latitude,
                p.longitude,
                p.speed,
                p.course,
            )
            for p in points
            if p.time
        ],
        [],
    )


def _nmea(raw: bytes) -> _Log:
    """Only RMC and ZDA have a date, and a compass's sentences no time, so each takes the last one's."""
    fixes: dict[float, GpsFix] = {}
    readings, declination_deg, now_s = [], None, None
    for found in _SENTENCE.finditer(raw):
        fields = nmea.parse(found[0])
        if (now_s := _time_of(fields, now_s)) is None:
            continue
        if reading := nmea.compass_reading(fields):
            readings.append((now_s, reading))
        latitude, longitude = nmea.number(fields, "lat", -90, 90), nmea.number(fields, "lon", -180, 180)
        if latitude is None or longitude is None or fields.get("status") == "V" or fields.get("quality") == 0:
            continue
        if fields["kind"] == "RMC" or now_s not in fixes:
            knots, course_deg = nmea.number(fields, "spd", 0, 2000), nmea.number(fields, "cog", -360, 360)
            fixes[now_s] = GpsFix(now_s, latitude, longitude, knots and knots * _KNOT_M_S, course_deg)
        declination_deg = nmea.eastward(fields, "mv") or declination_deg  # many receivers say 0 for none
    return _Log(list(fixes.values()), readings, declination_deg)


def _time_of(fields: nmea.Fields, last_s: float | None) -> float | None:
    if not isinstance(clock := fields.get("time"), time):
        return last_s
    try:
        day = date(fields["year"], fields["month"], fields["day"]) if "year" in fields else fields["date"]
        return datetime.combine(day, clock, UTC).timestamp()
    except (KeyError, TypeError, ValueError, OverflowError):
        of_day_s = datetime.combine(date(1970, 1, 1), clock, UTC).timestamp()
        return last_s and on_nearest_day(of_day_s, last_s)


def on_nearest_day(of_day_s: float, near_s: float) -> float:
    """The Unix time with this time of day that is nearest to `near_s`."""
    return of_day_s + DAY_S * round((near_s - of_day_s) / DAY_S)


def _filled(fixes: Sequence[GpsFix]) -> Iterator[tuple[GpsFix | Void, float]]:
    """Fixes at most `STALE_S` apart, each with a velocity and that velocity's error."""
    chords = [None, *(_velocity(*pair) for pair in pairwise(fixes)), None]
    for n, fix in enumerate(fixes):
        before, after = chords[n : n + 2]
        near = [chord for chord in (before, after) if chord is not None]
        first, last = fixes[n - (before is not None)], fixes[n + (after is not None)]
        is_stated = fix.speed_m_s is not None and (fix.course_deg is not None or not fix.speed_m_s)
        if is_stated or not near:
            yield fix, VELOCITY_STD_M_S
        else:
            yield _moving(fix, _velocity(first, last, 2) or 0j, near, last.at_s - first.at_s)
        if after is None:
            yield Void(fix.at_s + STALE_S, _OFF_TRACK), 0.0
        elif (span_s := last.at_s - fix.at_s) > STALE_S:
            around = [chord for chord in chords[n : n + 3] if chord is not None]
            for k in range(1, steps := math.ceil(span_s)):
                yield _moving(_between(fix, last, k / steps), after, around, span_s)


def _moving(fix: GpsFix, velocity: complex, nearby: Sequence[complex], span_s: float) -> tuple[GpsFix, float]:
    """The true course lies somewhere among those of the nearby chords."""
    sideways_m_s = max(abs((chord * cmath.rect(1, -cmath.phase(velocity))).imag) for chord in nearby)
    fix = fix._replace(speed_m_s=abs(velocity), course_deg=math.degrees(cmath.phase(velocity)) % 360)
    return fix, math.hypot(VELOCITY_STD_M_S, _JITTER_M / span_s, sideways_m_s / 2)


def _velocity(first: GpsFix, last: GpsFix, chords: int = 1) -> complex | None:
    """North is real and east imaginary, so that the phase is the course."""
    if (span_s := last.at_s - first.at_s) > chords * LONGEST_GAP_S:
        return None
    east_deg = math.remainder(last.longitude_deg - first.longitude_deg, 360)
    east_deg *= math.cos(math.radians(first.latitude_deg))
    return complex(last.latitude_deg - first.latitude_deg, east_deg) * METRES_PER_DEG / span_s


def _between(first: GpsFix, last: GpsFix, share: float) -> GpsFix:
    steps = last[0] - first[0], last[1] - first[1], math.remainder(last[2] - first[2], 360)
    return GpsFix(*(start + share * step for start, step in zip(first[:3], steps, strict=True)))


def _span(start_s: float, end_s: float) -> str:
    start, end = (datetime.fromtimestamp(min(max(t, 0), 1e11), UTC) for t in (start_s, end_s))
    return f"from {start:%Y-%m-%d %H:%M:%S} to {end:%Y-%m-%d %H:%M:%S} UTC"
