"""Finding directions that the array cannot tell apart."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from doastream.model.array import Array
from doastream.model.coarray import Coarray
from doastream.model.grid import Sector
from doastream.model.steering import Steering
from doastream.model.types import Floats

# Two directions whose atoms are this alike are confused at any ordinary SNR.
_SAME = 0.995
ALIASING = "the spacing aliases:"
"""How the warning begins."""

# Alike directions are aliases only if something unlike lies between them.
_UNLIKE = 0.8
HIGH_LOBE = 0.9
"""A lobe within 1 dB of the main one, which an echo or a few tens of degrees of phase error can overturn."""
# A lobe counts if it stands this far above the dips on both sides of it.
_PROMINENCE = 0.01
# At 24 points to a beamwidth, a lobe's height is read to about 0.002. The two caps bound the time.
_POINTS_PER_BEAM, _MOST_POINTS, _MOST_PAIRS = 24, 10_000, 500_000


class Ambiguity(NamedTuple):
    """A source at `angle_deg` raises a second lobe of the beam pattern at `other_deg`."""

    angle_deg: float
    other_deg: float
    height: float
    """The two steering vectors' correlation: 1 for a grating lobe."""


def ambiguity_warning(
    array: Array, wavelength_m: float, coarray: Coarray, sector: Sector, steering: Steering
) -> str | None:
    """At one wavelength: `aliasing_warning`, or else a sentence on a lobe that is nearly as bad."""

    def high_lobe(low_deg: float, high_deg: float) -> Ambiguity | None:
        worst = worst_ambiguity(steering, Sector(low_deg, high_deg, False), array.aperture_m / wavelength_m)
        return worst if worst is not None and worst.height >= HIGH_LOBE else None

    if (aliasing := aliasing_warning(array, coarray, sector, high_lobe)) is not None:
        return aliasing
    if (worst := high_lobe(sector.low_deg, sector.high_deg)) is None:
        return None
    return (
        f"{ALIASING} {worst.angle_deg:.0f} and {worst.other_deg:.0f} degrees look almost the same (a lobe of "
        f"{worst.height:.2f}), so noise, an echo or a phase error can turn one into the other. Move the "
        "elements closer, add elements or narrow the sector; `doastream layout` gives the usable band"
    )


def worst_ambiguity(
    steering: Steering, sector: Sector, aperture: float, edges: bool = False
) -> Ambiguity | None:
    """The highest lobe beside the main one, for any source in the sector; None if there is no other.

    `aperture` is in wavelengths. Unless `edges`, what only rises towards the sector's edge is no lobe, so a
    half-wave line's two ends, which are neighbours in phase, do not count.
    """
    points = int(np.clip(math.radians(sector.width_deg) * aperture * _POINTS_PER_BEAM, 90, _MOST_POINTS))
    circle = sector.width_deg >= 360
    angles = np.linspace(sector.low_deg, sector.high_deg, points, endpoint=not circle)
    A = steering.at(np.radians(angles), np.zeros(points))
    A = A / np.maximum(np.linalg.norm(A, axis=0), 1e-12)
    sources = np.arange(0, points, math.ceil(points**2 / _MOST_PAIRS))
    # Each row runs counter-clockwise from its source, which meets every pair from one side.
    others = sources[:, None] + np.arange(points)
    others = others % points if circle else np.minimum(others, points - 1)
    pattern = np.take_along_axis(np.abs(A[:, sources].conj().T @ A), others, axis=1)
    before, after = np.minimum.accumulate(pattern, axis=1), np.minimum.accumulate(pattern[:, ::-1], axis=1)
    pattern[pattern < np.maximum(before, 0 if edges and not circle else after[:, ::-1]) + _PROMINENCE] = 0
    row, column = divmod(int(pattern.round(6).argmax()), points)  # rounded, so that ties fall alike anywhere
    if not pattern[row, column]:
        return None
    here, there = (angles[[sources[row], others[row, column]]] % 360).tolist()
    return Ambiguity(here, there, min(float(pattern[row, column]), 1.0))


def aliasing_warning(
    array: Array, coarray: Coarray, sector: Sector, unsafe: Callable[[float, float], object] | None = None
) -> str | None:
    """A sentence naming a safe sector, if two separate directions in `sector` look the same.

    The sector that is named narrows for as long as `unsafe` finds fault with it.
    """
    axis = array.mirror_deg  # from the horizon, an upright plane is a line
    safe = _safe_on_plane(coarray, sector) if axis is None else _safe_on_line(coarray, sector, axis)
    if safe is not None and axis is not None and not coarray.ideal:
        safe = _safe_on_plane(coarray, sector)  # the elements' own patterns may tell the aliases apart
    if safe is None:
        return None
    while True:
        low, high = math.ceil(safe[0] * 10 - 1e-6) / 10, math.floor(safe[1] * 10 + 1e-6) / 10
        if unsafe is None or high <= low or not unsafe(low, high):
            break
        safe = low + (high - low) / 40, high - (high - low) / 40
    return (
        f"{ALIASING} between {sector.low_deg:g} and {sector.high_deg:g} degrees, different "
        "directions look the same to the element pairs outside the noise support, so a reported angle may "
        f"be an alias. The sector {low:g}:{high:g} is safe if every source lies in it; otherwise "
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
