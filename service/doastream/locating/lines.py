"""Lines of bearing on the globe, as arrays, and the residual of a position against each.

A scan is all that one station measures from one position. Each of its bearings is one line, or two if a line
array leaves a mirror ambiguity. A trail is a moving station's scans along its path. Clutter is the bearings
that belong to no emitter.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from doastream.locating.geodesy import axes_at, place
from doastream.locating.measurement import Measurement
from doastream.model.types import Floats

Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

LEAST_STD_DEG = 0.5
"""Where nobody states a heading error, it is whatever brings a bearing's whole error up to this."""
MOVING_HEADING_STD_DEG = 2.0
"""The same for a vehicle, whose heading comes from a compass or its course. This adds to `std_deg`."""
DECORRELATION_M = 100.0
"""In data association, a trail counts as one independent scan for each such length."""
CLUTTER_PER_SCAN = 0.1
"""The expected number of clutter bearings in a scan."""

_GPS_STD_M = 5.0
_FINEST_DEG = 1e-3


class StationScan(NamedTuple):
    station: int
    on_trail: bool
    measurements: list[Measurement]


@dataclass(frozen=True)
class Lines:
    """One entry for each line, in the order of the scans. Angles are in radians."""

    origin: Floats
    ahead: Floats
    right: Floats
    own_variance: Floats
    heading_variance: Floats
    """Shared by all of a station's lines."""
    position_variance_m2: Floats
    clutter_density: Floats
    """Clutter lines expected per radian."""
    weight: Floats
    """The share of an independent scan that this one is."""
    on_trail: Flags
    station: Indices
    scan: Indices
    bearing: Indices
    time: Floats
    frequency_hz: Floats
    bandwidth_hz: Floats
    tolerance_hz: Floats
    track_id: Floats
    is_assumed: Floats
    position_in_report: Floats
    pooled: Floats

    @classmethod
    def of(cls, scans: Sequence[StationScan]) -> Self:
        """No scan may be empty."""
        sizes = [len(scan.measurements) for scan in scans]
        values = chain.from_iterable(chain.from_iterable(scan.measurements for scan in scans))
        rows = np.fromiter(values, float).reshape(sum(sizes), -1)
        mirrored = ~np.isnan(rows[:, Measurement._fields.index("mirror_deg")])
        bearing = np.repeat(np.arange(len(rows)), 1 + mirrored)
        time, latitude, longitude, direct, mirror, std, heading, *signal = rows[bearing].T
        angle = np.radians(np.where(np.diff(bearing, prepend=-1), direct, mirror))[:, None]
        origin, axes = place(latitude, longitude)

        scan = np.repeat(np.arange(len(scans)), sizes)[bearing]
        station, on_trail = np.array([v.station for v in scans]), np.array([v.on_trail for v in scans])
        step = np.linalg.norm(np.diff(origin[np.diff(scan, prepend=-1) > 0], axis=0, prepend=0), axis=1)
        weight = np.where(np.diff(station, prepend=-1), 1, np.clip(step / DECORRELATION_M, 0.1, 1))

        own = np.maximum(std, _FINEST_DEG) ** 2
        usual = np.where(on_trail[scan], MOVING_HEADING_STD_DEG**2, np.maximum(LEAST_STD_DEG**2 - own, 0))
        return cls(
            origin,
            np.sin(angle) * axes[:, 0] + np.cos(angle) * axes[:, 1],
            np.cos(angle) * axes[:, 0] - np.sin(angle) * axes[:, 1],
            own * np.radians(1) ** 2,
            np.where(np.isnan(heading), usual, heading**2) * np.radians(1) ** 2,
            on_trail[scan] * _GPS_STD_M**2,
            CLUTTER_PER_SCAN / (2 * np.pi) * (1.0 + mirrored[bearing]),
            weight[scan],
            on_trail[scan],
            station[scan],
            scan,
            bearing,
            time,
            *signal,
        )

    def __len__(self) -> int:
        return len(self.scan)

    def __getitem__(self, chosen: Indices | Flags) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def variance(self) -> Floats:
        return self.own_variance + self.heading_variance

    def project(self, points: Floats) -> tuple[Floats, Floats]:
        """How far each of the (P, 3) points lies along each line, and to its right, in metres."""
        along = points @ self.ahead.T - np.einsum("lx,lx->l", self.origin, self.ahead)
        return along, points @ self.right.T - np.einsum("lx,lx->l", self.origin, self.right)

    def linearise(self, points: Floats) -> "Linearisation":
        """The residual of each of the (P, 3) points against each line, and its Jacobian."""
        axes = axes_at(points)
        along, across = self.project(points)
        range_m2 = along * along + across * across + 1e-6
        a, b = along / range_m2, across / range_m2
        east, north = (a * (axes[:, k] @ self.right.T) - b * (axes[:, k] @ self.ahead.T) for k in (0, 1))
        return Linearisation(np.arctan2(across, along), east, north, range_m2, axes)


class Linearisation(NamedTuple):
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
