"""How an array responds to a plane wave, with the derivatives that a fit or a bound needs.

Directions are in radians, in the frame of `Array.frame_m`. A steering vector's common phase is arbitrary,
and its elements have a mean power of one.
"""

from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from doastream.model.array import Array, unit_vectors
from doastream.model.response import Response
from doastream.model.tabulated import Departure
from doastream.model.types import Complexes, Floats


class Steered(NamedTuple):
    """Each (M, K)."""

    A: Complexes
    by_azimuth: Complexes
    by_elevation: Complexes


class Steering(Protocol):
    def at(self, azimuth: Floats, elevation: Floats) -> Complexes:
        """(M, K), for K directions anywhere on the sphere."""

    def with_slopes(self, azimuth: Floats, elevation: Floats) -> Steered: ...


class Ideal:
    """Identical elements that do not disturb each other, with phases relative to their centre."""

    def __init__(self, array: Array, wavelength_m: float) -> None:
        self._phases = (2j * np.pi / wavelength_m) * (array.frame_m - array.frame_m.mean(axis=0))

    def at(self, azimuth: Floats, elevation: Floats) -> Complexes:
        return np.asarray(np.exp(self._phases @ unit_vectors(azimuth, elevation)))

    def with_slopes(self, azimuth: Floats, elevation: Floats) -> Steered:
        c, s, reach, up = np.cos(azimuth), np.sin(azimuth), np.cos(elevation), np.sin(elevation)
        x, y = c * reach, s * reach
        phase, d_azimuth, d_elevation = self._phases @ np.array(
            [[x, y, up], [-y, x, 0 * x], [-c * up, -s * up, reach]]
        )
        A = np.exp(phase)
        return Steered(A, A * d_azimuth, A * d_elevation)


class Tabulated:
    """A response table, made smooth and continued over the whole sphere. See docs/reference/files.md."""

    def __init__(self, array: Array, wavelength_m: float, response: Response) -> None:
        response.check(array)
        self._ideal, self.departure = Ideal(array, wavelength_m), Departure(response, array, wavelength_m)

    def at(self, azimuth: Floats, elevation: Floats) -> Complexes:
        return self._ideal.at(azimuth, elevation) * self.departure.at(azimuth, elevation)

    def with_slopes(self, azimuth: Floats, elevation: Floats) -> Steered:
        A, by_azimuth, by_elevation = self._ideal.with_slopes(azimuth, elevation)
        factor, d_azimuth, d_elevation = self.departure.with_slopes(azimuth, elevation)
        return Steered(
            A * factor, by_azimuth * factor + A * d_azimuth, by_elevation * factor + A * d_elevation
        )


_tabulated = lru_cache(maxsize=4)(Tabulated)


class IdealBand:
    """`Ideal` at a stack of wavelengths, for directions given as the rows of a (K, 3) array of vectors.

    A vector shorter than one stands for a wave that crosses the array faster, as a raised one does a plane.
    """

    def __init__(self, array: Array, wavelengths_m: Floats) -> None:
        self.wavenumbers: Floats = 2 * np.pi / wavelengths_m
        self._array = array
        self._positions_m = (array.frame_m - array.frame_m.mean(axis=0)).T

    def at(self, vectors: Floats) -> Complexes:
        """(bins, K, M)."""
        return np.asarray(np.exp(1j * self._phases(vectors)))

    def slopes(self, vectors: Floats, tangents: Floats) -> Complexes:
        """The derivatives of `at` as the directions move along these (K, 3) tangents."""
        return np.asarray(1j * self._phases(tangents) * self.at(vectors))

    def diffuse(self) -> Complexes:
        """(bins, 2, M, M): the coherences of a spherically and of a cylindrically isotropic field."""
        from scipy.special import j0  # `import doastream` does not load SciPy

        k, xy_m = self.wavenumbers[:, None, None], self._array.xyz_m[:, :2]
        kr, level_kr = k * self._array.distances_m, k * np.linalg.norm(xy_m[:, None] - xy_m, axis=-1)
        return np.stack([np.sinc(kr / np.pi), j0(level_kr)], axis=1).astype(complex)

    def _phases(self, vectors: Floats) -> Floats:
        return np.asarray(self.wavenumbers[:, None, None] * (vectors @ self._positions_m))


def steering_of(array: Array, wavelength_m: float, response: Response | None = None) -> Steering:
    """SetupError if the response has another number of elements than the array."""
    return Ideal(array, wavelength_m) if response is None else _tabulated(array, wavelength_m, response)
