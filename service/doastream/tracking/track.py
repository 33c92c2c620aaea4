"""What the tracker remembers about one source."""

import math
from collections import deque
from copy import copy
from statistics import median

from doastream.estimation.result import Source
from doastream.tracking.motion import Motion

# Independent windows before a track has a rate, and before it is trusted to be a real source.
_RATED, _CONFIRMED = 2.0, 3.0
# The scatter and the power are averaged over about this many results.
_MEMORY = 10
# Noise-free input must not leave the filter with nothing to divide by, nor an endless error bar with NaN.
_LEAST_VARIANCE, _MOST_VARIANCE = 1e-10, 180.0**2


class Coordinate:
    """A track's angle or its elevation: the filter, and how the raw values scatter about it."""

    def __init__(self, value_deg: float, std_deg: float | None, guessed_std_deg: float) -> None:
        self._scatter = guessed_std_deg**2
        self._residual_deg: float | None = 0.0
        self.motion = Motion(value_deg, self.variance(std_deg))
        self._recent = deque([(value_deg, self.variance(std_deg))], maxlen=2 * _MEMORY)

    @property
    def rest_deg(self) -> float:
        """The median of the latest values, since the very last ones of a fading source often stray."""
        return median(value_deg for value_deg, _ in self._recent)

    @property
    def value_deg(self) -> float:
        return self.motion.belief.angle_deg

    def variance(self, std_deg: float | None) -> float:
        """Of one raw value: by its error bar, or else by how the earlier ones have scattered."""
        variance = self._scatter if std_deg is None else std_deg * std_deg
        return max(variance, _LEAST_VARIANCE) if variance < _MOST_VARIANCE else _MOST_VARIANCE

    def offset_variance(self, std_deg: float | None) -> float:
        """Of a raw value's distance from the filter's."""
        return self.motion.belief.angle_var + self.variance(std_deg)

    def see(self, offset_deg: float, std_deg: float | None, fresh: float) -> None:
        if self._residual_deg is not None:
            # The errors of two windows differ only by the data that they do not share.
            scatter = (offset_deg - self._residual_deg) ** 2 / (2 * fresh)
            self._scatter += (scatter - self._scatter) / _MEMORY
        measured_deg = self.value_deg + offset_deg
        self.motion.correct(offset_deg, self.variance(std_deg), fresh)
        self._residual_deg = measured_deg - self.value_deg
        self._recent.append((measured_deg, self.variance(std_deg)))

    def stop(self) -> None:
        """Go back to where it was last heard, at rest."""
        self.motion = Motion(self.rest_deg, median(variance for _, variance in self._recent))

    def move(self, shift_deg: float, variance: float, *, reverse: bool) -> None:
        """As `Motion.move`."""
        origin_deg, sign = self.value_deg, -1 if reverse else 1
        moved = [(origin_deg + shift_deg + sign * (value - origin_deg), own) for value, own in self._recent]
        self._recent = deque(moved, self._recent.maxlen)
        self.motion.move(shift_deg, variance, reverse=reverse)

    def interrupt(self) -> None:
        self._residual_deg = None


class Track:
    def __init__(self, track_id: int, source: Source, time_s: float, guessed_std_deg: float) -> None:
        self.id = track_id
        self.power_db = source.power_db
        self.seen_s = time_s
        """When it last had a source to itself."""
        self.alive_s = time_s
        """When it last had a source, perhaps shared with another track."""
        self.misses = 0
        self.front_odds = 0.0
        """For an array with a mirror, the log odds that the source is on the side that is reported."""
        self._windows = 1.0
        self._guessed_std_deg = guessed_std_deg
        self.angle = Coordinate(source.angle_deg, source.std_deg, guessed_std_deg)
        self.elevation: Coordinate | None = None
        """None unless its last source had one."""
        self._see_elevation(source, 1.0)

    @property
    def confirmed(self) -> bool:
        return self._windows >= _CONFIRMED

    @property
    def side(self) -> int:
        """-1 if it seems to be behind the mirror, where a turn moves it the other way."""
        return 1 if self.front_odds >= 0 else -1

    @property
    def rated(self) -> bool:
        return self._windows >= _RATED

    @property
    def coordinates(self) -> tuple[Coordinate, ...]:
        return (self.angle,) if self.elevation is None else (self.angle, self.elevation)

    def rise_deg(self, other: "Track") -> float:
        """How far the other lies above this one; 0 if that is not known."""
        return (
            other.elevation.value_deg - self.elevation.value_deg
            if self.elevation and other.elevation
            else 0.0
        )

    def reach(self, source: Source) -> float:
        """The arc that a degree of azimuth spans at the higher of the two. Overhead it is none."""
        own_deg = self.elevation.value_deg if self.elevation else 0.0
        return math.cos(math.radians(min(max(abs(own_deg), abs(source.elevation_deg or 0.0)), 90.0)))

    def see(self, source: Source, offset_deg: float, time_s: float, fresh: float) -> None:
        self.angle.see(offset_deg, source.std_deg, fresh)
        self._see_elevation(source, fresh)
        self.power_db += (source.power_db - self.power_db) / _MEMORY
        self._windows += fresh
        self.seen_s, self.alive_s, self.misses = time_s, time_s, 0

    def share(self, corrections: list[tuple[float, float]], time_s: float, fresh: float) -> None:
        """Follow a source that stands for this track and others together.

        It comes as an offset and a variance for the angle, and then perhaps for the elevation.
        """
        for coordinate, (offset_deg, variance) in zip(self.coordinates, corrections, strict=False):
            coordinate.motion.correct(offset_deg, variance, fresh)
            coordinate.interrupt()
        self.alive_s, self.misses = time_s, 0

    def stop(self) -> None:
        for coordinate in self.coordinates:
            coordinate.stop()

    def stopped(self) -> "Track":
        other = copy(self)
        other.angle, other.elevation = copy(self.angle), copy(self.elevation)
        other.stop()
        return other

    def miss(self) -> None:
        self.misses += 1
        for coordinate in self.coordinates:
            coordinate.interrupt()

    def _see_elevation(self, source: Source, fresh: float) -> None:
        if source.elevation_deg is None:
            self.elevation = None
        elif self.elevation is None:
            self.elevation = Coordinate(source.elevation_deg, source.elevation_std_deg, self._guessed_std_deg)
        else:
            self.elevation.see(
                source.elevation_deg - self.elevation.value_deg, source.elevation_std_deg, fresh
            )
