"""Steering vectors as a smooth function of a source's direction, and the directions that are scanned."""

import math
from functools import cached_property
from typing import TypeVar

import numpy as np

from doastream.estimation.geometry import Geometry, angles_of
from doastream.estimation.setup import Setup
from doastream.model.array import unit_vectors
from doastream.model.grid import Sector
from doastream.model.types import Complexes, Floats, Indices

_SCAN_POINTS_PER_BEAM = 6
_SKY_POINTS_PER_BEAM = 3
_MAX_SKY_VALUES = 1_000_000
_ZENITH = math.radians(89.5)
# A table's slope in elevation is read no nearer to the horizon than this, nor a line's to its axis.
_TABLE_MARGIN = math.radians(2)

Values = TypeVar("Values", float, Floats)


class Manifold(Geometry):
    """Directions are the columns of a (2, K) array: t for the azimuth, and h for the elevation.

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
        if not self.tabulated and not self.line:
            self.phases = 2 * np.pi / setup.wavelength_m * self.centred_m[live]
        elif not self.tabulated and self._straight is not None:
            self.phases = self._straight.imag * np.array([1.0, 0, 0])
        self.span = 2.0 if self.line else 2 * math.pi
        points = max(72, math.ceil(_SCAN_POINTS_PER_BEAM * self.span / self.beam))
        self.horizon = Scan(self, on_horizon((np.arange(points) + 0.5 - points / 2) * (self.span / points)))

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
        rings = []
        for h, reach in zip(heights, np.cos(self.elevations(heights)), strict=True):
            count = max(math.ceil(2 * math.pi * reach / step), 3)
            rings.append([(np.arange(count) + 0.5 - count / 2) * (2 * math.pi / count), np.full(count, h)])
        directions = np.concatenate(rings, axis=1)
        return Scan(
            self, directions if self.front is None else directions[:, self.front @ self._unit(directions) > 0]
        )

    def steer(self, directions: Floats) -> tuple[Complexes, Complexes, Complexes]:
        """The (M, K) steering matrix, and its derivatives by t and by h."""
        t, h = directions
        if self.line:
            A, D = self._on_line(t)
            return A, D, D[:, :0]
        elevation = self.elevations(h)
        if self.level:
            elevation = np.maximum(elevation, 1e-6)
        A, D, H = self._model.with_slopes(t, elevation)
        if self.level:
            if self.tabulated and elevation.min(initial=1) < _TABLE_MARGIN:
                elevation = np.maximum(elevation, _TABLE_MARGIN)
                H = self._model.with_slopes(t, elevation).by_elevation
            H = H / np.sin(elevation)
        return A[self._live], D[self._live], H[self._live]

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
        turn = np.clip(turn, _TABLE_MARGIN, math.pi - _TABLE_MARGIN)
        D = self._model.with_slopes(self.axis + turn, 0 * t).by_azimuth[self._live] / -np.sin(turn)
        return A + D * (t - seen), D

    def delays(self, directions: Floats) -> Complexes:
        """(M, K): the logarithms of ideal steering vectors, which are proportional to the frequency."""
        return np.asarray(
            self._along[:, None] * directions[0] if self.line else self._phases @ self._unit(directions)
        )

    def at_angles(self, angles_deg: Floats) -> Floats:
        """On the horizon."""
        turn = np.radians(angles_deg)
        return on_horizon(np.cos(turn - self.axis) if self.line else turn)

    def angles_deg(self, t: Floats) -> Floats:
        """Angles in the sector's own frame: within half a turn of its middle."""
        if self.line:
            return np.asarray(np.degrees(self.axis + np.arccos(np.minimum(np.maximum(t, -1), 1))))
        return self.unwrapped_deg(t)

    def elevations(self, h: Floats) -> Floats:
        """In radians."""
        return np.asarray(np.arccos(1 - h)) if self.level else h

    def confine(self, directions: Floats) -> Floats:
        """Wrapped round, held a little past endfire, and mirrored to the side of a plane that is reported."""
        t, h = directions
        if self.front is not None:
            u = self._unit(directions)
            t, h = angles_of((u - 2 * np.outer(self.front, np.minimum(self.front @ u, 0))).T)
        end = 1 + self.beam / 4
        t = np.minimum(np.maximum(t, -end), end) if self.period is None else self.offset(t, 0.0)
        return np.array([t, np.minimum(np.maximum(h, self.heights[0]), self.heights[1])])

    def offset(self, t: Values, origin: Values | float) -> Values:
        """t - origin, the short way round."""
        if self.period is None:
            return t - origin
        return (t - origin + self.period / 2) % self.period - self.period / 2

    def apart(self, one: Floats, other: Floats) -> Floats:
        """(K, L) distances between two sets of directions, in direction cosines."""
        if self.line:
            return np.asarray(np.abs(self.offset(one[0][:, None], other[0])))
        if self.level:
            here, there = ((1 - directions[1]) * np.exp(1j * directions[0]) for directions in (one, other))
            return np.asarray(np.abs(here[:, None] - there))
        between = self._unit(one)[:, :, None] - self._unit(other)[:, None]
        return np.asarray(np.sqrt((between * between).sum(axis=0)))

    def pace(self, directions: Floats) -> Floats:
        """How far each direction moves, in direction cosines, for a radian of azimuth."""
        if self.line:
            return np.asarray(np.sqrt(np.maximum(1 - directions[0] ** 2, 0.01)))
        return np.cos(self.elevations(directions[1]))

    def _unit(self, directions: Floats) -> Floats:
        t, elevation = directions[0], self.elevations(directions[1])
        reach = np.cos(elevation)
        return np.array([np.cos(t) * reach, np.sin(t) * reach, np.sin(elevation)])


class Scan:
    def __init__(self, manifold: Manifold, directions: Floats) -> None:
        self.directions = directions
        self.steering = manifold.steer(directions)[0]
        self.inside = manifold.inside(manifold.angles_deg(directions[0]))


def on_horizon(t: Floats) -> Floats:
    """Directions on the horizon."""
    return np.array([t, np.zeros(len(t))])
