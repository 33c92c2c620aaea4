"""gpsd's JSON reports, put on the host's clock and into a trail. See docs/guide/moving.md."""

import math
from collections import deque
from contextlib import suppress
from datetime import datetime
from typing import Any

import orjson

from doastream.errors import SetupError
from doastream.formats.address import split_host
from doastream.formats.nmea import COMPASS_SENTENCE, compass_reading, number, parse
from doastream.model.navigator import VELOCITY_STD_M_S, CompassReading, Mounting, Navigator
from doastream.model.trail import STALE_S, GpsFix, Trail, Void

DEFAULT_PORT = 2947
# With the receiver's own sentences too, since gpsd makes no report from most compasses'.
WATCH = b'?WATCH={"enable":true,"json":true,"nmea":true}\n'
MAX_LINE_BYTES = 2**16

# What gpsd reports as `eph` under an open sky.
_GOOD_EPH_M = 20.0
_WORST_EPH_M = 200.0
_FASTEST_M_S = 1000.0
_CLOCK_MEMORY_S, _CLOCK_MEMORY = 10.0, 4096


def gpsd_address(url: str) -> tuple[str, int]:
    """Raises SetupError."""
    if url.lower().startswith("gpsd://"):
        with suppress(SetupError):
            host, _, port = split_host(url, (), DEFAULT_PORT)[0].rpartition(":")
            return host.strip("[]"), int(port)
    raise SetupError(
        "--gps is not understood; write gpsd://HOST or gpsd://HOST:PORT, as in gpsd://localhost, "
        "or for estimate the path of a GPX or NMEA file"
    )


class ArrivalClock:
    """Puts a sender's stamps on the host's monotonic clock, whatever either takes the date to be.

    What came quickest lately gives the offset, so a message that was held up keeps its true time.
    """

    def __init__(self) -> None:
        self._quickest: deque[tuple[float, float]] = deque(maxlen=_CLOCK_MEMORY)
        """Stamps and their offsets, both rising."""
        self._last_s = -math.inf

    def time_of(self, stamp_s: float | None, arrived_at: float) -> float:
        """Never goes back."""
        quickest = self._quickest
        if stamp_s is None or not math.isfinite(stamp_s):
            self._last_s = max(arrived_at, self._last_s)
            return self._last_s
        if quickest and stamp_s <= quickest[-1][0]:  # the sender's clock was set back, or stands still
            quickest.clear()
        while quickest and quickest[-1][1] >= arrived_at - stamp_s:
            quickest.pop()
        quickest.append((stamp_s, arrived_at - stamp_s))
        while stamp_s - quickest[0][0] > _CLOCK_MEMORY_S:
            quickest.popleft()
        late_s = quickest[-1][1] - quickest[0][1]
        self._last_s = max(arrived_at - late_s, self._last_s)
        return self._last_s


class Reports:
    """Bytes from gpsd in, a `trail` out. A line that cannot be used is passed over."""

    def __init__(self, mounting: Mounting) -> None:
        self.trail, self._mounting = Trail(), mounting
        self._navigator = Navigator(mounting, self.trail)
        self.understood = 0
        """Lines that were gpsd's."""
        self._pending, self._is_overlong = b"", False
        self._clock = ArrivalClock()
        self._cycle: dict[str, Any] = {}
        """All that the receiver has said of its latest instant."""
        self._cycle_s = self._fixed_at = -math.inf

    def feed(self, data: bytes, now_s: float) -> None:
        *lines, self._pending = (self._pending + data).split(b"\n")
        if lines and self._is_overlong:
            lines, self._is_overlong = lines[1:], False
        if len(self._pending) > MAX_LINE_BYTES:
            self._pending, self._is_overlong = b"", True
        for line in lines:
            if COMPASS_SENTENCE.match(line) and (reading := compass_reading(parse(line))):
                self.understood += 1
                self._navigator.compass(now_s - self._mounting.lag_s, reading)
            with suppress(orjson.JSONDecodeError):
                self._read(orjson.loads(line), now_s - self._mounting.lag_s)

    def interrupt(self, reason: str, now_s: float) -> None:
        """Nothing is known from now on, and the next bytes start a line."""
        self._pending, self._is_overlong, self._cycle = b"", False, {}
        self._navigator.interrupt(Void(now_s - self._mounting.lag_s, reason))

    def _read(self, report: object, now_s: float) -> None:
        if not isinstance(report, dict) or "class" not in report:
            return
        self.understood += 1
        if report["class"] == "TPV":
            self._position(report, now_s)
        elif report["class"] == "ATT":
            for key in ("heading", "mheading"):
                if (heading_deg := number(report, key, -360, 360)) is not None:
                    self._navigator.compass(now_s, CompassReading(heading_deg, key == "mheading"))

    def _position(self, report: dict[str, Any], now_s: float) -> None:
        is_same_device = report.get("device") == self._cycle.get("device")
        if not is_same_device and now_s - self._fixed_at <= STALE_S:
            return  # a second receiver, or a compass, which has no fix
        stamp_s = _stamp(report)
        if is_same_device and stamp_s is not None and stamp_s == _stamp(self._cycle):
            report = self._cycle | report
        else:
            self._cycle_s = self._clock.time_of(stamp_s, now_s)
        self._cycle = report
        fix = _fix(report, self._cycle_s)
        if isinstance(fix, GpsFix):
            self._fixed_at = now_s
            if (declination_deg := number(report, "magvar", -180, 180)) is not None:
                self._navigator.declination_deg = declination_deg
        roughness = max((number(report, "eph", 0, math.inf) or 0.0) / _GOOD_EPH_M, 1.0)
        self._navigator.place(fix, VELOCITY_STD_M_S * roughness)


def _fix(report: dict[str, Any], at_s: float) -> GpsFix | Void:
    latitude, longitude = number(report, "lat", -90, 90), number(report, "lon", -180, 180)
    if (
        report.get("mode") not in (2, 3)
        or latitude is None
        or longitude is None
        or latitude == longitude == 0
    ):
        return Void(at_s, "the GPS has no fix; give its antenna a view of the sky")
    if (number(report, "eph", 0, math.inf) or 0.0) > _WORST_EPH_M:
        return Void(at_s, f"the GPS fix may be over {_WORST_EPH_M:g} m off; give its antenna more sky")
    speed_m_s, course_deg = number(report, "speed", 0, _FASTEST_M_S), number(report, "track", -360, 360)
    return GpsFix(at_s, latitude, longitude, speed_m_s, course_deg)


def _stamp(report: dict[str, Any]) -> float | None:
    try:
        return datetime.fromisoformat(report["time"]).timestamp()
    except (KeyError, TypeError, ValueError, OverflowError):
        return None
