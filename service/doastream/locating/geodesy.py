"""Places on WGS84 as earth-centred vectors in metres, which know no date line and no pole.

A bearing is the azimuth of the straight line to a place, in the station's horizontal plane. At 1,000 km
that differs from the geodesic's by under 0.001 degrees.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from doastream.locating.values import Fix
from doastream.model.types import Floats

EQUATOR_M = 6378137.0
_E2 = 6.69437999014e-3
_SQUASH = np.array([1.0, 1.0, 1 / (1 - _E2)])


def place(latitude_deg: ArrayLike, longitude_deg: ArrayLike) -> tuple[Floats, Floats]:
    """The points, (..., 3), and their unit vectors east and north, (..., 2, 3)."""
    phi, lam = np.radians(latitude_deg), np.radians(longitude_deg)
    sin, cos, sin_lam, cos_lam = np.sin(phi), np.cos(phi), np.sin(lam), np.cos(lam)
    N = EQUATOR_M / np.sqrt(1 - _E2 * sin**2)
    point = np.stack([N * cos * cos_lam, N * cos * sin_lam, N * (1 - _E2) * sin], axis=-1)
    axes = np.stack([-sin_lam, cos_lam, 0 * lam, -sin * cos_lam, -sin * sin_lam, cos], axis=-1)
    return point, axes.reshape(*point.shape[:-1], 2, 3)


def point_of(latitude_deg: float, longitude_deg: float) -> tuple[float, float, float]:
    """One point, without NumPy's overhead."""
    phi, lam = math.radians(latitude_deg), math.radians(longitude_deg)
    sin, cos = math.sin(phi), math.cos(phi)
    N = EQUATOR_M / math.sqrt(1 - _E2 * sin * sin)
    return N * cos * math.cos(lam), N * cos * math.sin(lam), N * (1 - _E2) * sin


def axes_at(point: Floats) -> Floats:
    """The unit vectors east and north at points on the surface."""
    up = point * _SQUASH
    up /= np.sqrt((up * up).sum(axis=-1, keepdims=True))
    longitude = np.arctan2(up[..., 1], up[..., 0])
    sin, cos = np.sin(longitude), np.cos(longitude)
    axes = np.zeros((*point.shape[:-1], 2, 3))
    axes[..., 0, 0], axes[..., 0, 1] = -sin, cos
    axes[..., 1, 0], axes[..., 1, 1] = -up[..., 2] * cos, -up[..., 2] * sin
    axes[..., 1, 2] = np.hypot(up[..., 0], up[..., 1])
    return axes


def coordinates(point: Floats) -> tuple[Floats, Floats]:
    """Latitude and longitude in degrees of the surface on the way from the earth's centre to each point."""
    x, y, z = point[..., 0], point[..., 1], point[..., 2]
    return np.degrees(np.arctan2(z, (1 - _E2) * np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def on_surface(point: Floats) -> Floats:
    """Each point, scaled to lie on the ellipsoid."""
    scaled: Floats = point * (EQUATOR_M / np.sqrt((point * point) @ _SQUASH))[..., None]
    return scaled


def destination(
    latitude_deg: float, longitude_deg: float, bearing_deg: float, distance_m: float
) -> tuple[float, float]:
    """The latitude and longitude that far along a bearing. Longitude is from -180 to 180."""
    start, (east, north) = place(latitude_deg, longitude_deg)
    sin, cos = math.sin(math.radians(bearing_deg)), math.cos(math.radians(bearing_deg))
    # Follow the circle that has the ellipsoid's curvature in this direction (Euler's formula).
    w2 = 1 - _E2 * math.sin(math.radians(latitude_deg)) ** 2
    radius = EQUATOR_M / math.sqrt(w2) / (sin**2 + cos**2 * w2 / (1 - _E2))
    arc = distance_m / radius
    ahead, up = sin * east + cos * north, np.cross(east, north)
    latitude, longitude = coordinates(start + radius * (math.sin(arc) * ahead + (math.cos(arc) - 1) * up))
    return float(latitude), float(longitude)


def ellipse_ring(fix: Fix, points: int = 48) -> list[tuple[float, float]]:
    """The ellipse as (latitude, longitude) pairs: closed, and counter-clockwise as GeoJSON wants.

    Longitudes stay within 180 of the fix's, so a ring across the date line is drawn in one piece.
    """
    ring = []
    for n in range(points):
        turn = -2 * math.pi * n / points
        along, across = fix.semi_major_m * math.cos(turn), fix.semi_minor_m * math.sin(turn)
        bearing = fix.orientation_deg + math.degrees(math.atan2(across, along))
        lat, lon = destination(fix.latitude_deg, fix.longitude_deg, bearing, math.hypot(along, across))
        ring.append((lat, fix.longitude_deg + math.remainder(lon - fix.longitude_deg, 360)))
    return [*ring, ring[0]]
