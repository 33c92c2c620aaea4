"""Bearings as arrays of half-lines on the globe, and how well a place agrees with each.

A view is one station at one place. It holds bearings, and a bearing is one line, or two with its mirror.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from doastream.locating.geodesy import axes_at, place
from doastream.locating.station import Sighting
from doastream.model.types import Floats

Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

LEAST_STD_DEG = 0.5
"""Where nobody states a heading error, it is whatever brings a bearing's whole error up to this."""
MOVING_HEADING_STD_DEG = 2.0
"""The same for a vehicle, whose heading comes from a compass or its course. This adds to `std_deg`."""
SHARED_M = 100.0
"""In telling emitters apart, a trail counts as one view for each such length."""
STRAYS = 0.1
"""Bearings that belong to no emitter, as expected in each view."""

_GPS_STD_M = 5.0
_FINEST_DEG = 1e-3


class View(NamedTuple):
    station: int
    on_trail: bool
    sightings: list[Sighting]


@dataclass(frozen=True)
class Lines:
    """One entry for each line, in the order of the views. Angles are in radians."""

    origin: Floats
    ahead: Floats
    right: Floats
    own_variance: Floats
    heading_variance: Floats
    """Shared by all of a station's lines."""
    position_variance_m2: Floats
    strays: Floats
    """Stray lines expected per radian."""
    weight: Floats
    """The share of an independent view that this one is."""
    on_trail: Flags
    station: Indices
    view: Indices
    bearing: Indices
    time: Floats
    frequency_hz: Floats
    bandwidth_hz: Floats
    tolerance_hz: Floats
    track_id: Floats

    @classmethod
    def of(cls, views: Sequence[View]) -> Self:
        """No view may be empty."""
        sizes = [len(view.sightings) for view in views]
        values = chain.from_iterable(chain.from_iterable(view.sightings for view in views))
        rows = np.fromiter(values, float).reshape(sum(sizes), -1)
        mirrored = ~np.isnan(rows[:, Sighting._fields.index("mirror_deg")])
        bearing = np.repeat(np.arange(len(rows)), 1 + mirrored)
        time, latitude, longitude, direct, mirror, std, heading, *signal = rows[bearing].T
        angle = np.radians(np.where(np.diff(bearing, prepend=-1), direct, mirror))[:, None]
        origin, axes = place(latitude, longitude)

        view = np.repeat(np.arange(len(views)), sizes)[bearing]
        station, on_trail = np.array([v.station for v in views]), np.array([v.on_trail for v in views])
        step = np.linalg.norm(np.diff(origin[np.diff(view, prepend=-1) > 0], axis=0, prepend=0), axis=1)
        weight = np.where(np.diff(station, prepend=-1), 1, np.clip(step / SHARED_M, 0.1, 1))

        own = np.maximum(std, _FINEST_DEG) ** 2
        usual = np.where(on_trail[view], MOVING_HEADING_STD_DEG**2, np.maximum(LEAST_STD_DEG**2 - own, 0))
        return cls(
            origin,
            np.sin(angle) * axes[:, 0] + np.cos(angle) * axes[:, 1],
            np.cos(angle) * axes[:, 0] - np.sin(angle) * axes[:, 1],
            own * np.radians(1) ** 2,
            np.where(np.isnan(heading), usual, heading**2) * np.radians(1) ** 2,
            on_trail[view] * _GPS_STD_M**2,
            STRAYS / (2 * np.pi) * (1.0 + mirrored[bearing]),
            weight[view],
            on_trail[view],
            station[view],
            view,
            bearing,
            time,
            *signal,
        )

    def __len__(self) -> int:
        return len(self.view)

    def __getitem__(self, chosen: Indices | Flags) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def variance(self) -> Floats:
        return self.own_variance + self.heading_variance

    def project(self, points: Floats) -> tuple[Floats, Floats]:
        """How far each of the (P, 3) points lies along each line, and to its right, in metres."""
        along = points @ self.ahead.T - np.einsum("lx,lx->l", self.origin, self.ahead)
        return along, points @ self.right.T - np.einsum("lx,lx->l", self.origin, self.right)

    def compare(self, points: Floats) -> "Comparison":
        """Each of the (P, 3) points against each line."""
        axes = axes_at(points)
        along, across = self.project(points)
        range_m2 = along * along + across * across + 1e-6
        a, b = along / range_m2, across / range_m2
        east, north = (a * (axes[:, k] @ self.right.T) - b * (axes[:, k] @ self.ahead.T) for k in (0, 1))
        return Comparison(np.arctan2(across, along), east, north, range_m2, axes)


class Comparison(NamedTuple):
    """Arrays of (points, lines)."""

    residual: Floats
    """The bearing of the point, less the line's."""
    east: Floats
    north: Floats
    """The residual's derivatives, per metre that the point moves."""
    range_m2: Floats
    """Squared, in the station's horizontal plane."""
    axes: Floats
    """East and north at each point, (points, 2, 3)."""
