"""Chooses a vehicle's heading from its compass and its fixes. See docs/guide/moving.md."""

import cmath
import logging
import math
from typing import NamedTuple

from doastream.model.pose import HeadingSource
from doastream.model.trail import STALE_S, WIDEST_STD_DEG, Facing, GpsFix, Trail, Void

DEFAULT_STD_DEG = 2.0
VELOCITY_STD_M_S = 0.2
"""A receiver's error in velocity under an open sky."""

# Of a car at full lock, which is taken to be two standard deviations of its steering.
_TURNING_RADIUS_M = 5.0
_NO_COURSE = "the GPS reports neither a compass nor a course and speed; check the receiver's sentences"

_log = logging.getLogger(__name__)


class Mounting(NamedTuple):
    """What turns a vehicle's reports into the array's heading."""

    offset_deg: float = 0.0
    std_deg: float = DEFAULT_STD_DEG
    min_speed_m_s: float = 2.0
    lag_s: float = 0.0
    declination_deg: float | None = None


class CompassReading(NamedTuple):
    heading_deg: float
    is_magnetic: bool = False
    declination_deg: float | None = None
    """If the compass itself states one."""


class Navigator:
    """Writes a trail. A true compass outranks a magnetic one, that the course, and that the last heading."""

    def __init__(self, mounting: Mounting, trail: Trail) -> None:
        self._mounting, self._trail = mounting, trail
        self.declination_deg: float | None = None
        """As the receiver states it."""
        self._true_at = self._compass_at = self._fixed_at = -math.inf
        self._last: Facing | None = None
        """The newest heading that was measured, while it can be held."""
        self._crept_m, self._furthest_m, self._has_warned = 0j, 0.0, False

    def interrupt(self, void: Void) -> None:
        self._true_at = self._compass_at = -math.inf
        self.place(void)

    def compass(self, at_s: float, reading: CompassReading) -> None:
        stated = self._mounting.declination_deg, reading.declination_deg, self.declination_deg
        declination_deg = next((each for each in stated if each is not None), None)
        if not reading.is_magnetic:
            self._true_at = self._compass_at = at_s
            self._face(at_s, reading.heading_deg, 0.0, "compass")
        elif at_s - self._true_at <= STALE_S:
            return
        elif declination_deg is not None:
            self._compass_at = at_s
            self._face(at_s, reading.heading_deg + declination_deg, 0.0, "magnetic")
        elif self._fixed_at > -math.inf and not self._has_warned:
            self._has_warned = True
            _log.warning(
                "the magnetic compass is not used, as nothing states the declination; give --declination"
            )

    def place(self, fix: GpsFix | Void, velocity_std_m_s: float = VELOCITY_STD_M_S) -> None:
        self._trail.place(fix)
        has_compass = fix.at_s - self._compass_at <= STALE_S
        if isinstance(fix, GpsFix):
            elapsed_s, self._fixed_at = fix.at_s - self._fixed_at, fix.at_s
            if not has_compass:
                self._follow(fix, elapsed_s, velocity_std_m_s)
        elif not has_compass:
            self._lose(fix)

    def _follow(self, fix: GpsFix, elapsed_s: float, velocity_std_m_s: float) -> None:
        least_m_s = self._mounting.min_speed_m_s
        if fix.speed_m_s is not None and fix.speed_m_s < least_m_s:
            if elapsed_s <= STALE_S and (held := self._held(fix, elapsed_s, velocity_std_m_s)):
                self._trail.face(held)
            else:
                self._lose(
                    Void(fix.at_s, f"there is no compass, and no course below {least_m_s:g} m/s; drive on")
                )
        elif fix.speed_m_s is not None and fix.course_deg is not None:
            std_deg = math.degrees(math.atan2(velocity_std_m_s, fix.speed_m_s))
            self._face(fix.at_s, fix.course_deg, std_deg, "course")
        elif self._last is None or fix.at_s - self._last.at_s > STALE_S:
            self._lose(Void(fix.at_s, _NO_COURSE))

    def _held(self, fix: GpsFix, elapsed_s: float, velocity_std_m_s: float) -> Facing | None:
        """A car turns only as it rolls. Summed as vectors, the velocities of one that stands cancel."""
        if (last := self._last) is None:
            return None
        rolled_m = max((fix.speed_m_s or 0.0) - velocity_std_m_s / 2, 0.0) * elapsed_s
        course_deg = (
            last.heading_deg - self._mounting.offset_deg if fix.course_deg is None else fix.course_deg
        )
        self._crept_m += cmath.rect(rolled_m, math.radians(course_deg))
        self._furthest_m = max(self._furthest_m, abs(self._crept_m))
        std_deg = math.hypot(last.std_deg, math.degrees(self._furthest_m / _TURNING_RADIUS_M) / 2)
        return Facing(fix.at_s, last.heading_deg, std_deg, "held") if std_deg <= WIDEST_STD_DEG else None

    def _face(self, at_s: float, forward_deg: float, std_deg: float, source: HeadingSource) -> None:
        offset_deg, own_std_deg = self._mounting[:2]
        self._last = Facing(at_s, (forward_deg + offset_deg) % 360, math.hypot(std_deg, own_std_deg), source)
        self._crept_m, self._furthest_m = 0j, 0.0
        self._trail.face(self._last)

    def _lose(self, void: Void) -> None:
        self._last = None
        self._trail.face(void)
