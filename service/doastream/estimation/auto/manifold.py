"""Steering vectors as a smooth function of a source's direction, and the directions that are scanned."""

import cmath
import math
from functools import cached_property

import numpy as np

from doastream.estimation.geometry import Geometry, Number
from doastream.estimation.setup import Setup
from doastream.model.array import unit_vectors
from doastream.model.grid import Sector
from doastream.model.steering import Tabulated
from doastream.model.types import Complexes, Floats, Indices

_SCAN_POINTS_PER_BEAM = 6
_SKY_POINTS_PER_BEAM = 3
_MAX_SKY_VALUES = 1_000_000
_ZENITH = math.radians(89.5)
# A table's slope in elevation is read no nearer to the horizon than this, nor a line's to its axis.
TABLE_MARGIN = math.radians(2)

# An alias outside the sector scores the same but for a scan's coarseness, so the inside is favoured.
_INSIDE_BONUS = 1.1

Direction = tuple[float, float]


class Manifold(Geometry):
    """A direction is t, for the azimuth, and h, for the elevation. Many are the columns of a (2, K) array.

    t is the azimuth in radians or, on a line, the cosine of the angle from its axis. h is the elevation
    in radians or, on a level array, one less its cosine; on a line it is zero. The angles themselves would
    leave the likelihood flat at endfire and on the horizon, where steps then stall. The whole range is
    covered, not just the sector: a source outside it must be modelled to be ignored.
    """

    def __init__(self, setup: Setup, live: Indices) -> None:
        super().__init__(setup)
        array = setup.array
        self._model, self._live = setup.model, slice(None) if len(live) == array.size else live
        self.tabulated = setup.response is not None
        self.beam = setup.wavelength_m / array.aperture_m
        """The Rayleigh resolution, in direction cosines."""
        below = getattr(setup.response, "elevation_deg", None)
        self.level = not self.line and array.level and (below is None or below.min() >= 0)
        """Whether the array is flat and level, so that it hardly sees a small elevation."""
        self.scans_sky = not self.line and not (self.level and self.tabulated and below is None)
        """Whether sources are sought off the horizon, of which a table without elevations says nothing."""
        self.heights = (0.0, 1 - math.cos(_ZENITH)) if self.line or self.level else (-_ZENITH, _ZENITH)
        self.period: float | None = 2 * math.pi
        """What t wraps at; None if it ends at -1 and 1."""
        self._straight: Complexes | None = None
        self._phases = 2j * np.pi / setup.wavelength_m * self.centred_m[live]
        if self.line:
            cyclic = Sector.of(array, setup.wavelength_m, None).cyclic and not self.tabulated
            self.period = 2.0 if cyclic else None
            self._along, across = (self._phases @ unit_vectors(self.axis + np.array([0, np.pi / 2]), 0.0)).T
            self._straight = self._along[:, None] if np.abs(across).max() < 1e-9 else None
        self.phases: Floats | None = None
        """(M, 3), if a steering vector is exp(j phases u), with u the direction or, on a line, (t, 0, 0)."""
        self.spline: tuple[object, ...] | None = None
        """The response table, if any, whose factor then multiplies it; as the compiled core reads it."""
        if isinstance(setup.model, Tabulated) and not self.line:
            self.spline = setup.model.departure.spline(self._live)
        if (self.spline or not self.tabulated) and not self.line:
            self.phases = 2 * np.pi / setup.wavelength_m * self.centred_m[live]
        elif not self.tabulated and self._straight is not None:
            self.phases = self._straight.imag * np.array([1.0, 0, 0])
        self.end = math.inf if self.period else 1 + self.beam / 4
        """How far t may go: a fit may settle a little past endfire."""
        self.span = 2.0 if self.line else 2 * math.pi
        points = max(72, math.ceil(_SCAN_POINTS_PER_BEAM * self.span / self.beam))
        self.horizon = Scan(
            self, [((k + 0.5 - points / 2) * (self.span / points), 0.0) for k in range(points)]
        )

    @cached_property
    def sky(self) -> "Scan":
        """Directions at every height, about evenly spaced as the array sees them."""
        step = min(self.beam / _SKY_POINTS_PER_BEAM, 0.15)
        area = math.pi if self.level else 4 * math.pi
        step = max(step, math.sqrt(area * len(self.horizon.steering) / _MAX_SKY_VALUES))
        low, high = self.heights
        heights = np.arange(low + step / 2, high, step)
        if self.level:  # a table changes near the horizon, where an ideal array hardly does
            heights = np.append(1 - np.cos(np.radians([0, 10, 30] if self.tabulated else [0])), heights)
        directions = []
        for h in heights.tolist():
            count = max(math.ceil(2 * math.pi * math.cos(self.elevation(h)) / step), 3)
            directions += [((k + 0.5 - count / 2) * (2 * math.pi / count), h) for k in range(count)]
        return Scan(self, [each for each in directions if self._depth(*each) >= 0])

    def steer(self, directions: Floats) -> Complexes:
        """(3, M, K): the steering matrix, and its derivatives by t and by h."""
        t, h = directions
        if self.line:
            A, D = self._on_line(t)
            return np.array([A, D, 0 * D])
        elevation = self._elevations(h)
        if self.level:
            elevation = np.maximum(elevation, 1e-6)
        A, D, H = self._model.with_slopes(t, elevation)
        if self.level:
            if self.tabulated and elevation.min(initial=1) < TABLE_MARGIN:
                elevation = np.maximum(elevation, TABLE_MARGIN)
                H = self._model.with_slopes(t, elevation).by_elevation
            H = H / np.sin(elevation)
        return np.array([A[self._live], D[self._live], H[self._live]])

    def _on_line(self, t: Floats) -> tuple[Complexes, Complexes]:
        if self._straight is not None and not self.tabulated:
            A = np.exp(self._straight * t)
            return A, A * self._straight
        seen = np.clip(t, -1, 1)
        turn = np.arccos(seen)
        A = self._model.at(self.axis + turn, 0 * t)[self._live]
        if not self.tabulated:
            A = A * np.exp(self._along[:, None] * (t - seen))
            return A, A * self._along[:, None]
        turn = np.clip(turn, TABLE_MARGIN, math.pi - TABLE_MARGIN)
        D = self._model.with_slopes(self.axis + turn, 0 * t).by_azimuth[self._live] / -np.sin(turn)
        return A + D * (t - seen), D

    def delays(self, directions: Floats) -> Complexes:
        """(M, K): the logarithms of ideal steering vectors, which are proportional to the frequency."""
        t, h = directions
        return np.asarray(
            self._along[:, None] * t if self.line else self._phases @ unit_vectors(t, self._elevations(h))
        )

    def at_angles(self, angles_deg: Floats) -> list[Direction]:
        """On the horizon."""
        turns = np.radians(angles_deg)
        return [(t, 0.0) for t in (np.cos(turns - self.axis) if self.line else turns).tolist()]

    def angle_deg(self, t: float) -> float:
        """In the sector's own frame: within half a turn of its middle."""
        if self.line:
            return math.degrees(self.axis + math.acos(min(max(t, -1), 1)))
        return self.unwrapped_deg(t)

    def elevation(self, h: float) -> float:
        """In radians."""
        return math.acos(1 - h) if self.level else h

    def confine(self, t: float, h: float) -> Direction:
        """Wrapped round, held a little past endfire, and mirrored to the side of a plane that is reported."""
        if self.front is not None and (depth := self._depth(t, h)) < 0:
            x, y, z = (self._unit(t, h) - 2 * depth * self.front).tolist()
            t, h = math.atan2(y, x), math.atan2(z, math.hypot(x, y))
        t = min(max(t, -self.end), self.end) if self.period is None else self.offset(t, 0.0)
        return t, min(max(h, self.heights[0]), self.heights[1])

    def offset(self, t: Number, origin: Number | float) -> Number:
        """t - origin, the short way round."""
        if self.period is None:
            return t - origin
        return (t - origin + self.period / 2) % self.period - self.period / 2

    def distance(self, one: Direction, other: Direction) -> float:
        """In direction cosines."""
        if self.line:
            return abs(self.offset(one[0], other[0]))
        if self.level:
            return abs(cmath.rect(1 - one[1], one[0]) - cmath.rect(1 - other[1], other[0]))
        return math.dist(self._unit(*one), self._unit(*other))

    def pace(self, directions: Floats) -> Floats:
        """How far each direction moves, in direction cosines, for a radian of azimuth."""
        if self.line:
            return np.asarray(np.sqrt(np.maximum(1 - directions[0] ** 2, 0.01)))
        return np.cos(self._elevations(directions[1]))

    def _elevations(self, h: Floats) -> Floats:
        return np.asarray(np.arccos(1 - h)) if self.level else h

    def _unit(self, t: float, h: float) -> tuple[float, float, float]:
        """On an array that is not level."""
        return math.cos(t) * math.cos(h), math.sin(t) * math.cos(h), math.sin(h)

    def _depth(self, t: float, h: float) -> float:
        """Negative behind a tilted plane."""
        return 0.0 if self.front is None else float(self.front.dot(self._unit(t, h)))


class Scan:
    def __init__(self, manifold: Manifold, directions: list[Direction]) -> None:
        self.directions = directions
        self.steering: Complexes = manifold.steer(np.array(directions).T)[0].copy()
        self.powers: Floats = (np.abs(self.steering) ** 2).sum(axis=0)
        self.inside = manifold.inside(np.array([manifold.angle_deg(t) for t, _ in directions])).astype(float)
        """1 in the sector, and 0 outside it."""
        self.weights: Floats = np.where(self.inside, _INSIDE_BONUS, 1.0)
