"""A measured or modelled array response, as a table over direction. See docs/reference/files.md."""

import hashlib
import math
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from doastream.errors import SetupError
from doastream.model.array import MAX_ELEMENTS, Array, positive
from doastream.model.types import Complexes, Floats, read_only

MIN_AZIMUTHS = 3
MAX_VALUES = 2**21
MAX_VALUES_PER_AZIMUTH = 8192
# Cables that differ by a few wavelengths turn a move of this size into about a degree of phase.
WAVELENGTH_TOLERANCE = 1e-3
_POSITION_TOLERANCE = 0.01  # in wavelengths
# Two rows for one direction that correlate less than this are not two readings of the same thing.
_SAME_ROW = 0.9
# A gap ends the table if it is wider than this, and twice the usual step.
_OPEN_GAP_DEG = 90.0


class Response:
    """What each element receives from each direction. Every row may have its own complex scale.

    `values` is (azimuths, M), or (azimuths, elevations, M) with `elevation_deg`. The angles may be uneven
    and in any order; they are kept sorted, with azimuths in [0, 360) and repeated ones averaged.
    `wavelength_m` and `positions_m` say what the table was made for, and serve only `warning`.
    `error_db` is the power of a row's error over the row's own, as from echoes; it widens the error bars.
    """

    def __init__(
        self,
        azimuth_deg: ArrayLike,
        values: ArrayLike,
        elevation_deg: ArrayLike | None = None,
        *,
        wavelength_m: float | None = None,
        positions_m: ArrayLike | None = None,
        error_db: float | None = None,
    ) -> None:
        if error_db is not None and not -100 <= error_db <= 0:
            raise SetupError(f"the response's error_db is {error_db:g}; give a level from -100 to 0 dB")
        self._error_db = None if error_db is None else float(error_db)
        azimuths = _angles("azimuth_deg", azimuth_deg, 720)
        elevations = None if elevation_deg is None else _angles("elevation_deg", elevation_deg, 90)
        table = _table(values, azimuths, elevations)
        if elevations is not None:
            elevations, order = np.unique(elevations, return_index=True)
            if len(order) < table.shape[1]:
                raise SetupError("the response's elevation_deg repeats an angle; give each elevation once")
            table = table[:, order]
        azimuths, table = _merged(azimuths, table)
        self._azimuth_deg, self._values = read_only(azimuths), read_only(table)
        self._elevation_deg = None if elevations is None else read_only(elevations)
        self._wavelength_m = None if wavelength_m is None else positive("wavelength_m", wavelength_m)
        self._array = None if positions_m is None else Array(positions_m)
        if self._array is not None and self._array.size != self.size:
            raise SetupError(
                f"the response has {self.size} elements and {self._array.size} positions; give one each"
            )

    @property
    def azimuth_deg(self) -> Floats:
        return self._azimuth_deg

    @property
    def elevation_deg(self) -> Floats | None:
        return self._elevation_deg

    @property
    def values(self) -> Complexes:
        return self._values

    @property
    def wavelength_m(self) -> float | None:
        return self._wavelength_m

    @property
    def positions_m(self) -> Floats | None:
        return None if self._array is None else self._array.positions_m

    @property
    def error_db(self) -> float | None:
        return self._error_db

    @property
    def size(self) -> int:
        """The number of elements, M."""
        return int(self._values.shape[-1])

    @cached_property
    def sector_deg(self) -> tuple[float, float] | None:
        """The azimuths covered, counter-clockwise from the first to the second; None for all of them.

        The first is negative if the sector holds 0 degrees.
        """
        return covered_sector(self._azimuth_deg)

    def check(self, array: Array) -> None:
        """SetupError unless the table can describe this array."""
        if self.size != array.size:
            raise SetupError(
                f"the response has {self.size} elements and the array has {array.size}; "
                "give this array's response, or check --array"
            )

    def warning(self, array: Array, wavelength_m: float | None) -> str | None:
        """A sentence if the table was made for another wavelength or other positions."""
        then_m, now_m = self._wavelength_m, wavelength_m
        moved = then_m and now_m and not math.isclose(then_m, now_m, rel_tol=WAVELENGTH_TOLERANCE)
        if self._array is not None and self._array.size == array.size:
            then, now = (a.xyz_m - a.xyz_m.mean(axis=0) for a in (self._array, array))
            unit_m = then_m or now_m or array.aperture_m
            if np.abs(then - now).max() > _POSITION_TOLERANCE * unit_m:
                # A scale model has the same response.
                if moved and now_m and np.abs(then / unit_m - now / now_m).max() <= _POSITION_TOLERANCE:
                    return None
                return (
                    "the response was made for other positions than the array's, so directions may be "
                    "wrong; check --array and the wavelength, or give this array's response"
                )
        if moved:
            return (
                f"the response was made at {then_m:.6g} m wavelength and is used at {now_m:.6g} m, so "
                "directions may be wrong; give a response for this frequency"
            )
        return None

    @cached_property
    def _digest(self) -> bytes:
        parts = (self._azimuth_deg, self._elevation_deg, self._values, self.positions_m)
        content = b"|".join(b"" if part is None else part.tobytes() for part in parts)
        return hashlib.sha256(content + repr((self._wavelength_m, self._error_db)).encode()).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Response) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, since an unpickled array is writeable.
        make = partial(
            Response, wavelength_m=self._wavelength_m, positions_m=self.positions_m, error_db=self._error_db
        )
        return make, (self._azimuth_deg, self._values, self._elevation_deg)

    def __repr__(self) -> str:
        elevations = "" if self._elevation_deg is None else f", {len(self._elevation_deg)} elevations"
        return f"<Response: {len(self._azimuth_deg)} azimuths{elevations}, {self.size} elements>"


def wrapped_deg(azimuth_deg: Floats) -> Floats:
    """In [0, 360), and rounded so that two ways of writing one direction are equal."""
    return np.asarray((azimuth_deg % 360).round(9) % 360)


def covered_sector(azimuth_deg: Floats) -> tuple[float, float] | None:
    """`Response.sector_deg` for sorted azimuths."""
    gaps = np.diff(azimuth_deg, append=azimuth_deg[0] + 360)
    widest = int(gaps.argmax())
    if gaps[widest] <= max(_OPEN_GAP_DEG, 2 * np.median(np.delete(gaps, widest))):
        return None
    first, last = float(azimuth_deg[(widest + 1) % len(gaps)]), float(azimuth_deg[widest])
    return (first - 360 if first > last else first), last


def _numbers(name: str, given: ArrayLike, kinds: str) -> NDArray[Any]:
    try:
        numbers = np.asarray(given)
    except (TypeError, ValueError):
        raise SetupError(f"the response's {name} has rows of unequal length; give a full table") from None
    if numbers.dtype.kind not in kinds:
        raise SetupError(f"the response's {name} must hold {'' if 'c' in kinds else 'real '}numbers")
    if numbers.size > MAX_VALUES:
        raise SetupError(f"the response's {name} holds over {MAX_VALUES} numbers; use coarser steps")
    return numbers


def _angles(name: str, given: ArrayLike, most_deg: float) -> Floats:
    angles = np.atleast_1d(_numbers(name, given, "iuf")).astype(float)
    if angles.ndim != 1 or not len(angles):
        raise SetupError(f"the response's {name} has shape {angles.shape}; give one list of angles")
    if not (np.abs(angles) <= most_deg).all():
        raise SetupError(
            f"the response's {name} holds {angles[~(np.abs(angles) <= most_deg)][0]:g}; give degrees from "
            f"-{most_deg:g} to {most_deg:g}" + ", up from the x-y plane" * (name == "elevation_deg")
        )
    return angles


def _table(values: ArrayLike, azimuths: Floats, elevations: Floats | None) -> Complexes:
    table = _numbers("values", values, "iufc").astype(complex)
    rows = (len(azimuths),) if elevations is None else (len(azimuths), len(elevations))
    if table.shape[:-1] != rows:
        hint = "; for a table with three axes, give elevation_deg" * (elevations is None and table.ndim == 3)
        raise SetupError(
            f"the response's values have shape {table.shape}, and its angles call for "
            f"({', '.join(map(str, rows))}, elements){hint or '; put the axes in that order'}"
        )
    if not 2 <= table.shape[-1] <= MAX_ELEMENTS:
        raise SetupError(f"the response has {table.shape[-1]} element(s); an array has 2 to {MAX_ELEMENTS}")
    if table[0].size > MAX_VALUES_PER_AZIMUTH:
        raise SetupError(
            f"the response has over {MAX_VALUES_PER_AZIMUTH} values for each azimuth; use fewer elevations"
        )
    for faulty, fault in (
        (~np.isfinite(table).all(axis=-1), "holds NaN or infinity"),
        (~table.any(axis=-1), "is zero for every element"),
    ):
        if faulty.any():
            i, *j = np.argwhere(faulty)[0]
            height = "" if elevations is None else f", elevation {elevations[j[0]]:g}"
            raise SetupError(
                f"the response {fault} at azimuth {azimuths[i]:g}{height}; mend it, or leave that angle out"
            )
    if len(silent := np.flatnonzero(~table.reshape(-1, table.shape[-1]).any(axis=0))):
        raise SetupError(
            f"element {silent[0]} of the response is zero in every direction; measure it again, or leave "
            "it out of the array"
        )
    return table


def _merged(azimuths: Floats, table: Complexes) -> tuple[Floats, Complexes]:
    """Sorted, with one row for each direction."""
    distinct, first, group = np.unique(wrapped_deg(azimuths), return_index=True, return_inverse=True)
    if len(distinct) < MIN_AZIMUTHS:
        raise SetupError(
            f"the response has {len(distinct)} distinct azimuth(s); give at least {MIN_AZIMUTHS}, "
            "and a dozen or more for a full circle"
        )
    if len(distinct) == len(azimuths):
        return distinct, table[first]
    peaks = np.abs(table).max(axis=-1, keepdims=True)
    lengths = np.linalg.norm(table / peaks, axis=-1, keepdims=True)
    unit = table / peaks / lengths
    match = (unit[first[group]] * unit.conj()).sum(axis=-1, keepdims=True)
    if len(differing := np.argwhere(np.abs(match) < _SAME_ROW)):
        i = differing[0, 0]
        raise SetupError(
            f"the response's rows for azimuths {azimuths[first[group[i]]]:g} and {azimuths[i]:g} are one "
            "direction, and they disagree; keep one, or check the angles"
        )
    total = np.zeros_like(table[first])
    np.add.at(total, group, unit * match / np.abs(match))
    return distinct, total / np.linalg.norm(total, axis=-1, keepdims=True) * (peaks * lengths)[first]
