"""What every space has. A place is one row of numbers, whose meaning depends on the array's shape."""

import math
from abc import ABC, abstractmethod
from enum import IntEnum

import numpy as np
from scipy.special import j0

from doastream.estimation.wideband.band import Band
from doastream.estimation.wideband.stacks import Probes
from doastream.model.steering import IdealBand
from doastream.model.types import Bools, Complexes, Floats, Indices

# Sound bends round a microphone's housing, which makes the array look a little larger than it is.
MAX_REACH = 1.15
MAX_SCAN_VALUES = 2_000_000
BARS = 1.96
"""So many error bars reach both ends of the 95% interval, however lopsided it is."""


class Chart(IntEnum):
    """Which formula the compiled core takes for `vectors` and `tangents`."""

    LINEAR = 0
    LEVEL = 1
    SOLID = 2


class Space(ABC):
    """Every direction, so that a source outside the sector is explained and not mistaken for one in it.

    Only an array that would alias is held to its sector.
    """

    chart = Chart.LINEAR
    line = False
    tall = False
    """Whether the array has height, and so tells a source from its floor and ceiling echoes."""
    warnings: tuple[str, ...] = ()
    low: Floats
    high: Floats
    """The bounds on each number of a place."""

    def __init__(self, band: Band, dimensions: int) -> None:
        self._sector, self._held = band.sector, band.aliases and not band.sector.cyclic
        self._edges = np.radians([band.sector.low_deg, band.sector.high_deg])
        self._response = IdealBand(band.array, band.wavelengths_m)
        self.positions_m = np.ascontiguousarray((band.array.frame_m - band.array.frame_m.mean(axis=0)).T)
        """(3, M), from the array's centre."""
        self._values_per_place = len(band.wavenumbers) * band.array.size
        self._spread = np.cov(band.array.frame_m.T, bias=True) * (band.wavenumbers**2).mean()
        self.resolution = math.sqrt(dimensions / self._spread.trace())
        """The change of direction cosine that turns the elements' phases by one radian, rms."""
        self._step = min(self.resolution / 3, 0.2)
        paths_m = np.arange(-2 * len(band.wavenumbers), 2 * len(band.wavenumbers)) / np.ptp(band.wavenumbers)
        self.delays: Complexes = np.exp(0.5j * np.pi * np.outer(paths_m, band.wavenumbers))
        """(delays, bins): the phases of every echo delay that evenly spaced bins can tell apart."""
        k, xy_m = band.wavenumbers[:, None, None], band.array.xyz_m[:, :2]
        kr, level_kr = k * band.array.distances_m, k * np.linalg.norm(xy_m[:, None] - xy_m, axis=-1)
        self.diffuse: Floats = np.stack([np.sinc(kr / np.pi), j0(level_kr)], axis=1)
        """(bins, 2, M, M): the coherences of a field from all around, and from all round the horizon."""
        values = np.maximum(np.linalg.eigvalsh(self.diffuse), 1e-9)[..., ::-1]
        self.diffuse_gaps: Floats = (values[..., :-1] / values[..., 1:]).max(axis=1)
        """(bins, M - 1): the largest ratio of each eigenvalue of such a field to the next."""

    def _scan_at(self, places: Floats) -> None:
        self.scan = places
        self.probes = Probes(self.steering(places))
        axes = np.ascontiguousarray(self.tangents(places[:1])[0])
        self.geometry = self.chart, places.shape[1], self.positions_m, axes, self.low.copy(), self.high.copy()
        """What the compiled core needs to know."""

    @abstractmethod
    def vectors(self, places: Floats) -> Floats:
        """(K, 3): the part of each unit vector that the array can see."""

    @abstractmethod
    def tangents(self, places: Floats) -> Floats:
        """(K, numbers per place, 3): the derivatives of `vectors`."""

    @abstractmethod
    def peaks(self, match: Floats) -> Indices:
        """The local maxima of a value at each scan place, highest first."""

    @abstractmethod
    def directions(self, places: Floats) -> tuple[Floats, Floats]:
        """Angles and elevations in radians. A line's elevations are NaN."""

    @abstractmethod
    def errors(self, places: Floats, place_errors: Floats) -> tuple[Floats, Floats]:
        """The standard errors of each place's numbers, as error bars on `directions`."""

    def steering(self, places: Floats) -> Complexes:
        """(bins, K, M), with phases relative to the array's centre."""
        return self._response.at(self.vectors(places))

    def slopes(self, places: Floats) -> Complexes:
        """(bins, K x numbers per place, M): the derivatives of `steering`."""
        A = self.steering(places).repeat(places.shape[1], axis=1)
        return self._response.slopes(A, self.tangents(places).reshape(-1, 3))

    def phase_turn(self, shifts: Floats) -> Floats:
        """The rms change of the elements' phases, in radians, when a vector moves by each (..., 3) shift."""
        return np.asarray(np.sqrt(np.maximum((shifts @ self._spread * shifts).sum(axis=-1), 1e-24)))

    def apart(self, places: Floats) -> Floats:
        """(K, K) separations, in units of the resolution."""
        vectors = self.vectors(places)
        return self.phase_turn(vectors[:, None] - vectors)

    def between(self, start: Floats, end: Floats, parts: list[float]) -> Floats:
        """The places that lie these parts of the way from one to another."""
        places = start[None].repeat(len(parts), axis=0)
        first, last = self.vectors(np.array([start, end]))
        goals = first + np.outer(parts, last - first)
        for _ in range(3):
            tangents = self.tangents(places)
            along = (tangents @ (goals - self.vectors(places))[..., None])[..., 0]
            places = self.confine(places + along / np.maximum((tangents**2).sum(axis=2), 0.1))
        return places

    def confine(self, places: Floats) -> Floats:
        return np.minimum(np.maximum(places, self.low), self.high)

    def twin(self, place: Floats) -> Floats | None:
        """A distant place that the array barely tells from this one."""
        return None

    def overhead(self, places: Floats) -> Bools:
        """Which places cannot be told from a signal that is wired to every channel."""
        return np.zeros(len(places), dtype=bool)

    def too_slow(self, place: Floats) -> bool:
        """No wave crosses a flat array more slowly than one in its plane."""
        return bool(np.linalg.norm(self.vectors(place[None])) >= MAX_REACH - 1e-9)

    def angles_deg(self, places: Floats) -> Floats:
        """Counted upwards from just below the sector."""
        start = self._sector.low_deg - (360 - self._sector.width_deg) / 2
        return np.asarray((np.degrees(self.directions(places)[0]) - start) % 360 + start)

    def elevations_deg(self, places: Floats) -> Floats:
        return np.degrees(self.directions(places)[1])

    def wanted(self, places: Floats) -> Bools:
        """Which places have an azimuth, and one inside the sector."""
        off_centre = np.abs(self.angles_deg(places) - (self._sector.low_deg + self._sector.high_deg) / 2)
        return np.asarray((off_centre <= self._sector.width_deg / 2 + 1e-5) & ~self.overhead(places))


def row_peaks(match: Floats) -> Indices:
    """The local maxima along one row of places, highest first."""
    padded = np.concatenate([[-np.inf], match, [-np.inf]])
    peaks = np.flatnonzero((match > padded[:-2]) & (match >= padded[2:]))
    return peaks[np.argsort(-match[peaks])]


def arccos_errors(cosines: Floats, errors: Floats) -> Floats:
    """Error bars on an angle from those on its cosine, which stay finite where the cosine is flat."""
    cosines = np.minimum(cosines, 1)[:, None]
    ends = np.arccos(np.clip(cosines + errors[:, None] * np.array([-BARS, BARS]), -1, 1))
    return np.asarray(np.abs(ends - np.arccos(cosines)).max(axis=1) / BARS)
