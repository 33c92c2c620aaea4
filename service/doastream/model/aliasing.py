"""Finding directions that the array cannot tell apart."""

import math

import numpy as np

from doastream.model.array import Array
from doastream.model.coarray import Coarray
from doastream.model.grid import Sector
from doastream.model.types import Floats

# Two directions whose atoms are this alike are confused at any ordinary SNR.
_SAME = 0.995
ALIASING = "the spacing aliases:"
"""How the warning begins."""

# Alike directions are aliases only if something unlike lies between them.
_UNLIKE = 0.8


def aliasing_warning(array: Array, coarray: Coarray, sector: Sector) -> str | None:
    """A sentence naming a safe sector, if two separate directions in `sector` look the same."""
    axis = array.mirror_deg  # from the horizon, an upright plane is a line
    safe = _safe_on_plane(coarray, sector) if axis is None else _safe_on_line(coarray, sector, axis)
    if safe is not None and axis is not None and not coarray.ideal:
        safe = _safe_on_plane(coarray, sector)  # the elements' own patterns may tell the twins apart
    if safe is None:
        return None
    low, high = math.ceil(safe[0] * 10 - 1e-6) / 10, math.floor(safe[1] * 10 + 1e-6) / 10
    return (
        f"{ALIASING} between {sector.low_deg:g} and {sector.high_deg:g} degrees, different "
        "directions look the same to the element pairs outside the noise support, so a reported angle may "
        f"be a false twin. The sector {low:g}:{high:g} is safe if every source lies in it; otherwise "
        "move the elements closer or narrow the noise support"
    )


def _safe_on_line(coarray: Coarray, sector: Sector, axis_deg: float) -> tuple[float, float] | None:
    """On a line, likeness depends only on the difference of the direction cosines."""
    span = float(np.ptp(np.cos(np.radians([sector.low_deg - axis_deg, sector.high_deg - axis_deg]))))
    along = np.array([math.cos(math.radians(axis_deg)), math.sin(math.radians(axis_deg))])
    step = max(1 / (100 * coarray.extent), span * coarray.rows / 4e6)
    shifts = np.arange(0, span + 2 * step, step)
    likeness = coarray.likeness(shifts[:, None] * along)
    before, here, after = likeness[:-2], likeness[1:-1], likeness[2:]
    peaks = np.flatnonzero((here > _SAME) & (here > before) & (here >= after))
    if not len(peaks):
        return None
    k = peaks[0]
    period = shifts[k + 1] + step * (after[k] - before[k]) / (2 * (2 * here[k] - before[k] - after[k]))
    if period > span * (1 - 1e-4):
        return None
    broadside = axis_deg + 90 + 180 * math.floor((sector.low_deg - axis_deg + 1e-6) / 180)
    half = math.degrees(math.asin(period / 2 * (1 + 1e-6)))
    return broadside - half, broadside + half


def _safe_on_plane(coarray: Coarray, sector: Sector) -> tuple[float, float] | None:
    """The longest run of directions in which none has an alias."""
    points = int(np.clip(math.radians(sector.width_deg) * coarray.extent * 50, 90, 1500))
    angles = np.linspace(sector.low_deg, sector.high_deg, points)
    likeness = _likeness_matrix(coarray, angles)
    later = np.triu(np.ones((points, points), dtype=bool))
    left_lobe = np.logical_or.accumulate(later & (likeness < _UNLIKE), axis=1)
    alias = left_lobe & (likeness > _SAME)
    if sector.cyclic:  # the far end of the circle is the same lobe again
        for row in np.flatnonzero(alias.any(axis=1)).tolist():
            ring = np.roll(likeness[row], -row)[::-1] >= _UNLIKE
            alias[row] &= ~np.roll(np.logical_and.accumulate(ring)[::-1], row)
    if not alias.any():
        return None
    first = np.where(alias.any(axis=1), alias.argmax(axis=1), points)
    reach = np.minimum.accumulate(first[::-1])[::-1] - 1
    start = int((reach - np.arange(points)).argmax())
    return float(angles[start]), float(angles[reach[start]])


def _likeness_matrix(coarray: Coarray, angles_deg: Floats) -> Floats:
    atoms = coarray.atoms(angles_deg).astype(np.float32)
    atoms /= np.maximum(np.linalg.norm(atoms, axis=1, keepdims=True), 1e-12)
    return np.asarray(atoms @ atoms.T, dtype=float)
