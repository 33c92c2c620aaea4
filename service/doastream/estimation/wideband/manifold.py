"""Steering vectors across a band, as a function of a direction's one or two coordinates.

Each shape of array has the coordinates in which its likelihood is best behaved. K directions are the rows
of a (K, 1) or (K, 2) array.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.spatial import KDTree

from doastream.estimation.geometry import Geometry, angles_of
from doastream.estimation.wideband.band import Band
from doastream.estimation.wideband.stacks import SteeringGrid
from doastream.model.array import unit_vectors
from doastream.model.types import Bools, Complexes, Floats, Indices

Z_95 = 1.96
"""So many error bars reach both ends of the 95% interval, however lopsided it is."""
# Sound bends round a microphone's housing, which makes the array look a little larger than it is.
_MAX_RADIUS = 1.15
_MAX_SCAN_VALUES = 2_000_000
_OVERHEAD = math.cos(math.radians(80))
# In units of the resolution: scan points further apart than this can straddle a source's beam.
_COARSE = 2.0
# An array is thin if it is this many times wider than thick.
_THIN = 3.0
# The formulas for `vectors` and `tangents` that the compiled core has.
_COSINES, _POLAR, _SPHERICAL = range(3)


class BandManifold(Geometry, ABC):
    """It covers every direction, so that a source outside the sector is not mistaken for one inside.

    Only an array that would alias is confined to its sector.
    """

    chart = _COSINES
    has_height = False
    """Whether the array has a vertical aperture, and so tells a source from its floor and ceiling echoes."""
    warnings: tuple[str, ...] = ()
    low: Floats
    high: Floats
    """The bounds on each coordinate."""
    _axes = np.zeros((2, 3))
    """For direction cosines, the axis of each."""

    def __init__(self, band: Band, dimensions: int) -> None:
        super().__init__(band)
        self._confined = band.aliases and not band.sector.cyclic
        edges = [band.sector.low_deg, band.sector.high_deg]
        self._edges = np.radians(edges if self._confined or self.line else [0, 360])
        self._response = band.model_at(band.wavelengths_m)
        self._values_per_direction = len(band.wavenumbers) * band.array.size
        self._spread = np.cov(band.array.frame_m.T, bias=True) * (self._response.wavenumbers**2).mean()
        self.resolution = math.sqrt(dimensions / self._spread.trace())
        """The change of direction cosine that moves the elements' phases by one radian, rms."""
        self.step = min(self.resolution / 3, 0.2)
        paths_m = np.arange(-2 * len(band.wavenumbers), 2 * len(band.wavenumbers)) / np.ptp(band.wavenumbers)
        self.delays: Complexes = np.exp(0.5j * np.pi * np.outer(paths_m, band.wavenumbers))
        """(delays, bins): the phases of every echo delay that evenly spaced bins can tell apart."""
        self.diffuse = self._response.diffuse()
        values = np.maximum(np.linalg.eigvalsh(self.diffuse), 1e-9)[..., ::-1]
        self.diffuse_gaps: Floats = (values[..., :-1] / values[..., 1:]).max(axis=1)
        """(bins, M - 1): the largest ratio of each eigenvalue of such a field to the next."""

    def _set_scan(self, directions: Floats) -> None:
        self.scan, self.grid = directions, SteeringGrid(self.steering(directions))
        self._scan_vectors = self.vectors(directions)
        arrays = self.centred_m.T, self._axes, self.low, self.high
        self.packed = self.chart, directions.shape[1], *map(np.ascontiguousarray, arrays)
        """What the compiled core needs to know."""

    def vectors(self, directions: Floats) -> Floats:
        """(K, 3): the part of each unit vector that the array can see."""
        return np.asarray(directions @ self._axes)

    def tangents(self, directions: Floats) -> Floats:
        """(K, coordinates, 3): the derivatives of `vectors`."""
        return self._axes[None].repeat(len(directions), axis=0)

    def peaks(self, values: Floats) -> Indices:
        """The local maxima of a value at each scan point, highest first."""
        padded = np.concatenate([[-np.inf], values, [-np.inf]])
        peaks = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
        return peaks[np.argsort(-values[peaks])]

    @abstractmethod
    def angles(self, directions: Floats) -> tuple[Floats, Floats]:
        """Azimuths and elevations in radians. A line's elevations are NaN."""

    @abstractmethod
    def errors(self, directions: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """The standard errors of the coordinates, as error bars on `angles`."""

    def steering(self, directions: Floats) -> Complexes:
        """(bins, K, M), with phases relative to the array's centre."""
        return self._response.at(self.vectors(directions))

    def slopes(self, directions: Floats) -> Complexes:
        """(bins, K x coordinates, M): the derivatives of `steering`."""
        vectors = self.vectors(directions).repeat(directions.shape[1], axis=0)
        return self._response.slopes(vectors, self.tangents(directions).reshape(-1, 3))

    def phase_change(self, shifts: Floats) -> Floats:
        """The rms change of the elements' phases, in radians, when a vector moves by each (..., 3) shift."""
        return np.asarray(np.sqrt(np.maximum((shifts @ self._spread * shifts).sum(axis=-1), 1e-24)))

    def separations(self, these: Floats, those: Floats) -> Floats:
        """(K, L), in units of the resolution."""
        return self.phase_change(self.vectors(these)[:, None] - self.vectors(those))

    def nearest(self, goals: Floats) -> Floats:
        """The directions whose `vectors` are nearest to these (K, 3) ones."""
        directions = self.scan[self.phase_change(goals[:, None] - self._scan_vectors).argmin(axis=1)]
        for _ in range(2):
            tangents = self.tangents(directions)
            along = (tangents @ (goals - self.vectors(directions))[..., None])[..., 0]
            directions = self.confine(directions + along / np.maximum((tangents**2).sum(axis=2), 0.1))
        return np.asarray(directions)

    def confine(self, directions: Floats) -> Floats:
        return np.minimum(np.maximum(directions, self.low), self.high)

    def mirror_image(self, direction: Floats) -> Floats | None:
        """A distant direction that the array barely tells from this one."""
        return None

    def overhead(self, directions: Floats) -> Bools:
        """Which directions cannot be told from a signal that is wired to every channel."""
        return np.zeros(len(directions), dtype=bool)

    def too_slow(self, direction: Floats) -> bool:
        """No wave crosses a flat array more slowly than one in its plane."""
        return bool(np.linalg.norm(self.vectors(direction[None])) >= _MAX_RADIUS - 1e-9)

    def angles_deg(self, directions: Floats) -> Floats:
        return self.unwrapped_deg(self.angles(directions)[0])

    def elevations_deg(self, directions: Floats) -> Floats:
        return np.degrees(self.angles(directions)[1])

    def in_sector(self, directions: Floats) -> Bools:
        return self.inside(self.angles_deg(directions), 1e-5) & ~self.overhead(directions)


class Linear(BandManifold):
    """The coordinate is the cosine of the angle to the axis."""

    def __init__(self, band: Band) -> None:
        super().__init__(band, dimensions=1)
        self._axes = np.array([[math.cos(self.axis), math.sin(self.axis), 0]])
        edges = np.cos(self._edges[::-1, None] - self.axis)
        self.low, self.high = edges if self._confined else np.array([[-1.0], [1.0]])
        self._set_scan(np.linspace(self.low, self.high, math.ceil(2 / self.step) + 1))

    def angles(self, directions: Floats) -> tuple[Floats, Floats]:
        return self.axis + np.arccos(directions[:, 0]), np.full(len(directions), np.nan)

    def errors(self, directions: Floats, errors: Floats) -> tuple[Floats, Floats]:
        return _arccos_errors(directions[:, 0], errors[:, 0]), np.full(len(directions), np.nan)


class Horizontal(BandManifold):
    """Polar coordinates of the slowness: the azimuth, and a radius that is the cosine of the elevation.

    The radius also absorbs a small error in the wave speed, so it may pass one.
    """

    chart = _POLAR

    def __init__(self, band: Band) -> None:
        super().__init__(band, dimensions=2)
        low, high = self._edges if self._confined else (-math.inf, math.inf)
        self.low, self.high = np.array([low, 0.02]), np.array([high, _MAX_RADIUS])
        self._azimuths = math.ceil(np.ptp(self._edges) / self.step) + 1
        rings = max(_MAX_SCAN_VALUES // (self._azimuths * self._values_per_direction), 2)
        radii = np.arange(1 - self.step / 2, 0, -1.5 * self.step)[:rings]
        grid = np.meshgrid(np.linspace(self._edges[0], self._edges[1], self._azimuths), radii)
        self._set_scan(np.stack(grid, axis=-1).reshape(-1, 2))

    def vectors(self, directions: Floats) -> Floats:
        azimuth, radius = directions.T
        return np.array([np.cos(azimuth) * radius, np.sin(azimuth) * radius, 0 * radius]).T

    def tangents(self, directions: Floats) -> Floats:
        azimuth, radius = directions.T
        c, s, zero = np.cos(azimuth), np.sin(azimuth), 0 * radius
        return np.array([[-s * radius, c * radius, zero], [c, s, zero]]).transpose(2, 0, 1)

    def peaks(self, values: Floats) -> Indices:
        """In azimuth alone, each at its best radius."""
        rings = values.reshape(-1, self._azimuths)
        peaks = super().peaks(rings.max(axis=0))
        return np.asarray(rings.argmax(axis=0)[peaks] * self._azimuths + peaks)

    def angles(self, directions: Floats) -> tuple[Floats, Floats]:
        return directions[:, 0], np.arccos(np.minimum(directions[:, 1], 1))

    def errors(self, directions: Floats, errors: Floats) -> tuple[Floats, Floats]:
        # A radius beyond one is wrong by at least the excess, which may hide as much elevation.
        radial = np.hypot(errors[:, 1], np.maximum(directions[:, 1] - 1, 0))
        return np.minimum(errors[:, 0], np.pi), _arccos_errors(directions[:, 1], radial)

    def separations(self, these: Floats, those: Floats) -> Floats:
        """In azimuth alone: a source's floor and ceiling echoes differ from it only in radius."""
        chord = 2 * np.abs(np.sin((these[:, :1] - those[:, 0]) / 2))
        return np.asarray(chord * np.minimum(these[:, 1:], those[:, 1]) / self.resolution)

    def overhead(self, directions: Floats) -> Bools:
        return directions[:, 1] < _OVERHEAD


class _WithHeight(BandManifold):
    """Scanned on a Fibonacci lattice."""

    has_height = True

    def _lattice(self, area: float) -> tuple[Floats, Floats]:
        """Points that cover a disc or a sphere evenly: their angles, and the part of the area before each."""
        wanted = math.ceil(area / (1.5 * self.step) ** 2)
        count = min(wanted, 4 * _MAX_SCAN_VALUES // self._values_per_direction)
        if math.sqrt(area / count) > _COARSE * self.resolution:
            self.warnings = (
                "the array is too many wavelengths across to search every azimuth and elevation, "
                "so a source may be missed; lower the band",
            )
        k = np.arange(count, dtype=float)
        return k * (np.pi * (3 - math.sqrt(5))), (k + 0.5) / count

    def _set_scan(self, directions: Floats) -> None:
        super()._set_scan(directions)
        vectors = self._scan_vectors
        self._neighbours = np.asarray(KDTree(vectors).query(vectors, 7)[1])  # each point and the six round it

    def peaks(self, values: Floats) -> Indices:
        peaks = np.flatnonzero((values >= values[self._neighbours].max(axis=1)) & np.isfinite(values))
        return peaks[np.argsort(-values[peaks])]


class Inclined(_WithHeight):
    """An upright or tilted plane. The coordinates are the direction cosines along its principal axes."""

    def __init__(self, band: Band, normal: Floats) -> None:
        super().__init__(band, dimensions=2)
        self._normal, flatten = normal, np.eye(3) - np.outer(normal, normal)
        self._axes = np.linalg.eigh(flatten @ self._spread @ flatten)[1].T[1:]
        self.low, self.high = np.full(2, -_MAX_RADIUS), np.full(2, _MAX_RADIUS)
        angles, fractions = self._lattice(np.pi)
        self._set_scan(self.confine(np.sqrt(fractions)[:, None] * _on_circle(angles)))

    def angles(self, directions: Floats) -> tuple[Floats, Floats]:
        directions = _within(directions, 1)
        outwards = np.sqrt(np.maximum(1 - (directions**2).sum(axis=-1, keepdims=True), 0))
        return angles_of(directions @ self._axes + outwards * self._normal)

    def confine(self, directions: Floats) -> Floats:
        directions = _within(directions, _MAX_RADIUS)
        if not self._confined:
            return directions
        azimuth = np.radians(self.sector.confine(self.angles_deg(directions)))
        at_edge = unit_vectors(azimuth, self.angles(directions)[1]).T @ self._axes.T
        return np.where(self.in_sector(directions)[:, None], directions, at_edge)

    def errors(self, directions: Floats, errors: Floats) -> tuple[Floats, Floats]:
        ellipses = Z_95 * errors[:, None] * _on_circle(np.linspace(0, 2 * np.pi, 32, endpoint=False))
        centres = directions[:, None]
        return _bars_reaching(self.angles(centres), self.angles(_within(centres, 1) + ellipses))


class Volumetric(_WithHeight):
    """The coordinates are the azimuth and the elevation."""

    chart = _SPHERICAL

    def __init__(self, band: Band) -> None:
        super().__init__(band, dimensions=3)
        spreads, axes = np.linalg.eigh(self._spread)
        self._reflection = np.eye(3) - 2 * np.outer(axes[:, 0], axes[:, 0])
        self._is_thin = spreads[0] * _THIN**2 < spreads[2]
        edges = np.column_stack([self._edges, [-np.pi / 2, np.pi / 2]])
        self.low, self.high = edges if self._confined else np.array([[-np.inf] * 2, [np.inf] * 2])
        width = float(np.ptp(self._edges))
        angles, fractions = self._lattice(2 * width)
        azimuths = self._edges[0] + angles / (2 * np.pi) % 1 * width
        self._set_scan(np.column_stack([azimuths, np.arcsin(2 * fractions - 1)]))

    def vectors(self, directions: Floats) -> Floats:
        return np.moveaxis(unit_vectors(directions[..., 0], directions[..., 1]), 0, -1)

    def tangents(self, directions: Floats) -> Floats:
        by_azimuth = self.vectors(directions)[:, [1, 0, 2]] * np.array([-1, 1, 0])
        return np.stack([by_azimuth, self.vectors(directions + np.array([0, np.pi / 2]))], axis=1)

    def angles(self, directions: Floats) -> tuple[Floats, Floats]:
        return angles_of(self.vectors(directions))

    def mirror_image(self, direction: Floats) -> Floats | None:
        if not self._is_thin:
            return None
        azimuth, elevation = angles_of(self.vectors(direction) @ self._reflection)
        return self.confine(np.array([np.radians(self.unwrapped_deg(azimuth)), elevation]))

    def errors(self, directions: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """The region holds every direction whose phases are as close as the errors allow.

        On a thin array that is far from what the slopes alone would give, and may take in the mirror image.
        """
        units = self.vectors(directions)[:, None]
        allowed = Z_95 * errors * self.phase_change(self.tangents(directions))
        steps = np.outer([-1, 1], np.geomspace(1e-7, np.pi, 600)).reshape(-1, 1)
        moved = self.vectors(directions[:, None, None] + np.eye(2)[:, None] * steps)
        mirrors = np.broadcast_to((units @ self._reflection)[:, None], (len(units), 2, 1, 3))
        shifts = np.concatenate([moved, mirrors], axis=2) - units[:, None]
        shifts *= (self.phase_change(shifts) <= allowed[..., None])[..., None]
        return _bars_reaching(angles_of(units), angles_of(units + shifts.reshape(len(units), -1, 3)))


def manifold_of(band: Band) -> BandManifold:
    if band.array.normal is None:
        return Volumetric(band) if band.array.axis_deg is None else Linear(band)
    front = band.sector.front(band.array)
    return Horizontal(band) if front is None else Inclined(band, front)


def _arccos_errors(cosines: Floats, errors: Floats) -> Floats:
    """Error bars on an angle from those on its cosine, which stay finite where the cosine is flat."""
    cosines = np.minimum(cosines, 1)[:, None]
    ends = np.arccos(np.clip(cosines + errors[:, None] * np.array([-Z_95, Z_95]), -1, 1))
    return np.asarray(np.abs(ends - np.arccos(cosines)).max(axis=1) / Z_95)


def _bars_reaching(centres: tuple[Floats, Floats], ends: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    """The error bars on (K, 1) azimuths and elevations whose 95% regions reach out to (K, n) others."""
    azimuths = (ends[0] - centres[0] + np.pi) % (2 * np.pi) - np.pi
    return np.abs(azimuths).max(axis=1) / Z_95, np.abs(ends[1] - centres[1]).max(axis=1) / Z_95


def _on_circle(angles: Floats) -> Floats:
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _within(points: Floats, radius: float) -> Floats:
    return np.asarray(points / np.maximum(np.linalg.norm(points, axis=-1, keepdims=True) / radius, 1))
