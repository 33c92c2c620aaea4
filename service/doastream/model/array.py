"""Where the elements are, and how they respond to a plane wave. See docs/reference/conventions.md."""

from __future__ import annotations

import math
from functools import cached_property
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from doastream.errors import SetupError
from doastream.model.types import Complexes, Floats, read_only

SPEED_OF_LIGHT_M_S = 299_792_458.0
MAX_ELEMENTS = 128
_MAX_POSITION_M = 1e9

# Surveyed positions are never exactly in a line or a plane. Scatter below this share of the length is
# far too little to tell front from back, so it does not count.
_SHAPE_TOLERANCE = 1e-3


class Array:
    """Sensor positions in metres: one (x, y) or (x, y, z) row per channel, with z up."""

    def __init__(self, positions_m: ArrayLike) -> None:
        self._positions_m = read_only(_checked_positions(positions_m))

    @classmethod
    def ula(cls, elements: int, spacing_m: float) -> Array:
        """A uniform line along +x, starting at the origin."""
        k = np.arange(_checked_count(elements))
        return cls(np.column_stack([k * positive("spacing_m", spacing_m), np.zeros(elements)]))

    @classmethod
    def uca(cls, elements: int, radius_m: float) -> Array:
        """A uniform circle with element 0 on +x, numbered counter-clockwise."""
        turn = 2 * np.pi * np.arange(_checked_count(elements)) / elements
        return cls(positive("radius_m", radius_m) * np.column_stack([np.cos(turn), np.sin(turn)]))

    @classmethod
    def parse(cls, spec: str) -> Array:
        """From `ula:M:SPACING` or `uca:M:RADIUS`."""
        try:
            shape, count, size = spec.lower().split(":")
            make, elements, size_m = {"ula": cls.ula, "uca": cls.uca}[shape.strip()], int(count), float(size)
        except (ValueError, KeyError):
            raise SetupError(
                f"array {spec[:60]!r} is not understood; write ula:M:SPACING or uca:M:RADIUS, "
                "such as ula:10:0.5"
            ) from None
        return make(elements, size_m)

    @property
    def positions_m(self) -> Floats:
        """(M, 2) or (M, 3), as given."""
        return self._positions_m

    @cached_property
    def xyz_m(self) -> Floats:
        """(M, 3), with z = 0 if none was given."""
        return read_only(np.pad(self._positions_m, ((0, 0), (0, 3 - self._positions_m.shape[1]))))

    @property
    def size(self) -> int:
        """The number of elements, M."""
        return len(self._positions_m)

    @cached_property
    def baselines_m(self) -> Floats:
        """(M, M, 2 or 3): position of element i minus position of element j."""
        return read_only(self._positions_m[:, None] - self._positions_m[None, :])

    @cached_property
    def distances_m(self) -> Floats:
        """(M, M)."""
        return read_only(np.asarray(np.linalg.norm(self.baselines_m, axis=-1)))

    @cached_property
    def aperture_m(self) -> float:
        """The largest distance between two elements."""
        return float(self.distances_m.max())

    @cached_property
    def _principal(self) -> tuple[int, Floats]:
        """How many dimensions the elements span, and those axes as the first rows of a rotation."""
        _, extent, axes = np.linalg.svd(self.xyz_m - self.xyz_m.mean(axis=0))
        return int(np.count_nonzero(extent > _SHAPE_TOLERANCE * extent[0])), axes

    @cached_property
    def level(self) -> bool:
        """Whether all elements are at one height, so that above and below look the same."""
        centred = self.xyz_m - self.xyz_m.mean(axis=0)
        return bool(np.linalg.norm(centred[:, 2]) <= _SHAPE_TOLERANCE * np.linalg.norm(centred, 2))

    @cached_property
    def axis_deg(self) -> float | None:
        """Where a line's angles start, in [-90, 90): its direction, or 0 if it is not level.

        None for any other shape.
        """
        dimensions, axes = self._principal
        if dimensions > 1:
            return None
        return _heading_deg(axes[0, 0], axes[0, 1]) if self.level else 0.0

    @cached_property
    def normal(self) -> Floats | None:
        """The unit normal of an array that lies in one plane and is no line; otherwise None.

        It points up, or for an upright plane to the middle of `range_deg`. See also `Sector.front`.
        """
        dimensions, (_, _, normal) = self._principal
        if dimensions != 2:
            return None
        if abs(normal[2]) > _SHAPE_TOLERANCE:
            return read_only(np.array([0.0, 0.0, 1.0]) if self.level else normal * np.sign(normal[2]))
        return read_only(unit_vectors(np.radians([_heading_deg(normal[1], -normal[0]) + 90]), 0.0)[:, 0])

    @cached_property
    def mirror_deg(self) -> float | None:
        """For a line or an upright plane, the angle whose two sides look the same; otherwise None."""
        if self.normal is None or self.normal[2]:
            return self.axis_deg
        return _heading_deg(self.normal[1], -self.normal[0])

    def mirror_angle_deg(self, angle_deg: float, elevation_deg: float | None = None) -> float | None:
        """The angle of a source's mirror image. None for a solid, and for a level plane, which keeps it."""
        if self.mirror_deg is not None:
            return 2 * self.mirror_deg - angle_deg
        if self.normal is None or self.level:
            return None
        u = unit_vectors(np.radians([angle_deg]), math.radians(elevation_deg or 0.0))[:, 0]
        x, y, _ = u - 2 * (self.normal @ u) * self.normal
        return math.degrees(math.atan2(y, x))

    @property
    def range_deg(self) -> tuple[float, float]:
        """The directions the array tells apart: half a turn for a line or an upright plane."""
        return (0.0, 360.0) if self.mirror_deg is None else (self.mirror_deg, self.mirror_deg + 180.0)

    @cached_property
    def frame_m(self) -> Floats:
        """(M, 3) positions in the frame that `angle_deg` is measured in.

        These are `xyz_m`, except that a line which is not level is laid along x, upper end towards +x.
        """
        if self.axis_deg is None or self.level:
            return self.xyz_m
        axis = self._principal[1][0]
        return read_only(np.outer(self.xyz_m @ (axis * np.sign(axis[2])), [1.0, 0.0, 0.0]))

    def steering(
        self, angles_deg: ArrayLike, wavelength_m: float, elevation_deg: ArrayLike | None = None
    ) -> Complexes:
        """(M, K): a_k = exp(+j 2 pi (x_k cos a cos e + y_k sin a cos e + z_k sin e) / wavelength).

        Without elevations the sources are on the horizon or, on a line, at these angles to its axis.
        """
        a = np.radians(np.atleast_1d(np.asarray(angles_deg, dtype=float)))
        if elevation_deg is None:
            path_m = self.frame_m @ unit_vectors(a, 0.0)
        else:
            path_m = self.xyz_m @ unit_vectors(a, np.radians(np.asarray(elevation_deg, dtype=float)))
        return np.asarray(np.exp((2j * np.pi / wavelength_m) * path_m))

    def __len__(self) -> int:
        return self.size

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Array) and np.array_equal(self.xyz_m, other.xyz_m)

    def __hash__(self) -> int:
        return hash((self.xyz_m + 0.0).tobytes())

    def __repr__(self) -> str:
        return f"Array({self._positions_m.tolist()})"


def unit_vectors(azimuth: Floats, elevation: Floats | float) -> Floats:
    """(3, K), pointing at directions given in radians."""
    reach = np.cos(elevation)
    return np.array(np.broadcast_arrays(np.cos(azimuth) * reach, np.sin(azimuth) * reach, np.sin(elevation)))


def _heading_deg(x: float, y: float) -> float:
    """The direction of an undirected line, in [-90, 90)."""
    return (round(math.degrees(math.atan2(y, x)), 9) + 90.0) % 180.0 - 90.0


def positive(name: str, value: object) -> float:
    """`value` as a float, or a SetupError if it is not a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise SetupError(f"{name} is {value!r}; give a finite number above zero")
    return float(value)


def _checked_count(elements: object) -> int:
    if not isinstance(elements, Integral) or not 2 <= int(elements) <= MAX_ELEMENTS:
        raise SetupError(f"an array needs 2 to {MAX_ELEMENTS} elements, not {elements!r}")
    return int(elements)


def _checked_positions(positions_m: ArrayLike) -> Floats:
    try:
        positions = np.asarray(positions_m).astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise SetupError("positions must be real numbers: one row in metres per element") from error
    if positions.ndim != 2 or positions.shape[1] not in (2, 3):
        raise SetupError(
            f"positions have shape {positions.shape}; give one (x, y) or (x, y, z) row per element"
        )
    _checked_count(len(positions))
    if not (np.abs(positions) < _MAX_POSITION_M).all():
        raise SetupError("a position is NaN, infinite or over 1e9; give every element's position in metres")
    same = np.argwhere(np.triu((positions[:, None] == positions[None, :]).all(axis=-1), 1))
    if len(same):
        i, j = same[0]
        raise SetupError(f"elements {i} and {j} are at the same position; check for a repeated row")
    return positions
