"""Microphones on a rigid sphere, which scatters the sound that they hear.

A plane wave gives the pressure sum_n c_n P_n(cos g) on the surface, at an angle g from where it arrives, with
c_n = (2n + 1) j^(n - 1) / ((ka)^2 h_n'(ka)). h_n is the spherical Hankel function of the second kind.
"""

import math
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from doastream.errors import SetupError
from doastream.model.array import Array, unit_vectors
from doastream.model.response import Response
from doastream.model.types import Complexes, Floats

Body = Literal["sphere"]

# Of the radius. Capsules are sunk into a surface or stand out of it by a few millimetres.
_TOLERANCE = 0.05
# Wavenumber times radius. Beyond it a table in steps of 3 degrees cannot follow the response.
LARGEST_KA = 30


class Sphere(NamedTuple):
    centre_m: Floats
    radius_m: float

    @classmethod
    def through(cls, array: Array) -> "Sphere | None":
        """The smallest that the elements lie on, if any: a ring is its equator, and a pair its diameter."""
        middle_m = array.frame_m.mean(axis=0)
        points = array.frame_m - middle_m
        squares = (points**2).sum(axis=1)
        centre_m = np.linalg.lstsq(2 * points, squares - squares.mean(), rcond=0.02)[0]
        radii = np.linalg.norm(points - centre_m, axis=1)
        is_round = np.abs(radii / radii.mean() - 1).max() <= _TOLERANCE and radii.mean() <= array.aperture_m
        return cls(middle_m + centre_m, float(radii.mean())) if is_round else None


def checked_body(array: Array, body: Body | Sphere | None) -> Sphere | None:
    if body is None or isinstance(body, Sphere):
        return body
    if body != "sphere":
        raise SetupError(f"body {body!r} is not known; give sphere, or leave it unset for an open array")
    if (sphere := Sphere.through(array)) is None:
        raise SetupError(
            f"the body is a sphere, but the elements do not lie round one, to within {_TOLERANCE:.0%} of its "
            "radius; check the positions, or leave the body unset"
        )
    return sphere


class SphereBand:
    """As `IdealBand`. Over all directions, each element has a mean power of one."""

    def __init__(self, array: Array, wavelengths_m: Floats, sphere: Sphere) -> None:
        from scipy.special import spherical_jn, spherical_yn  # `import doastream` does not load SciPy

        ka = 2 * np.pi * sphere.radius_m / wavelengths_m
        if (top := ka.max()) > LARGEST_KA:
            raise SetupError(
                f"the sphere is {top:.0f} wavelengths round, and at most {LARGEST_KA} are modelled; "
                "lower the frequency, or check the positions and the wave speed"
            )
        n = np.arange(math.ceil(top + 4 * top ** (1 / 3) + 3))[:, None]  # later terms are under 1e-4
        c = (2 * n + 1) * 1j ** (n - 1.0) / (spherical_jn(n, ka, True) - 1j * spherical_yn(n, ka, True))
        self._series = c / np.sqrt((np.abs(c) ** 2 / (2 * n + 1)).sum(axis=0))
        self._powers = np.abs(self._series) ** 2 / (2 * n + 1)
        self.wavenumbers: Floats = np.sqrt(1.5 * (n * (n + 1) * self._powers).sum(axis=0)) / sphere.radius_m
        """At these, an open array's response changes as fast with direction. Up to 1.5 times the true."""
        outwards = array.frame_m - sphere.centre_m
        self._normals = (outwards / np.linalg.norm(outwards, axis=1, keepdims=True)).T

    def at(self, vectors: Floats) -> Complexes:
        return self._summed(self._series, vectors)

    def slopes(self, vectors: Floats, tangents: Floats) -> Complexes:
        return np.asarray(self._summed(legendre.legder(self._series), vectors) * (tangents @ self._normals))

    def diffuse(self) -> Complexes:
        points = 2 * len(self._series)
        a = self.at(unit_vectors(2 * np.pi / points * np.arange(points, dtype=float), 0.0).T)
        return np.stack(
            [self._summed(self._powers, self._normals.T), a.swapaxes(1, 2) @ a.conj() / points], axis=1
        )

    def _summed(self, series: Floats | Complexes, vectors: Floats) -> Complexes:
        polynomials = legendre.legvander(vectors @ self._normals, len(series) - 1)
        return np.asarray(np.tensordot(series, polynomials, (0, 2)), dtype=complex)


@lru_cache(maxsize=4)
def body_response(array: Array, wavelength_m: float, body: Body) -> Response:
    """The same model at one wavelength, as the table that every narrowband method takes."""
    sphere = checked_body(array, body)
    assert sphere is not None
    azimuths, elevations = np.linspace(0, 357, 120), np.linspace(0 if array.level else -90, 90, 61)
    vectors = unit_vectors(np.radians(azimuths)[:, None], np.radians(elevations)).reshape(3, -1).T
    values = SphereBand(array, np.array([wavelength_m]), sphere).at(vectors)
    return Response(azimuths, values.reshape(len(azimuths), len(elevations), -1), elevations)
