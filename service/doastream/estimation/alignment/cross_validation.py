"""Cross-validation of an array response that was measured from several known angles."""

from dataclasses import dataclass

import numpy as np

from doastream.model.array import Array
from doastream.model.response import Response, covered_sector, wrapped_deg
from doastream.model.steering import Ideal, Steering, Tabulated
from doastream.model.types import Bools, Complexes, Floats

_MOST_FOLDS = 12
_STEP_DEG = 0.25
# The angles are mislabelled if the readings miss the ideal steering vectors by this share of their power,
# whatever the channels' phases, and reversed or rotated angles halve that misfit.
_MISLABELLED = 0.2


@dataclass(frozen=True, slots=True, eq=False)
class CrossValidation:
    """The error in azimuth for each reading; NaN at the ends of an arc, which nothing else surrounds."""

    left_out_deg: Floats
    """With a table of the other readings."""
    ideal_deg: Floats
    """With ideal elements of equal gain."""
    mislabelled: bool
    """Whether the readings fit the array far better with their angles reversed or turned."""


def cross_validate(
    array: Array,
    wavelength_m: float,
    azimuth_deg: Floats,
    rows: Complexes,
    elevation_deg: float = 0.0,
    sector_deg: tuple[float, float] | None = None,
) -> CrossValidation:
    """`rows` is (azimuths, M), in any order and at any scale. `sector_deg` limits the search."""
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    rows = rows / np.sqrt((np.abs(rows) ** 2).mean(axis=0))  # so that all channels weigh alike
    elevation, ideal = np.radians(elevation_deg), Ideal(array, wavelength_m)
    order = np.argsort(wrapped_deg(azimuth_deg))
    arc_deg = covered_sector(wrapped_deg(azimuth_deg)[order])
    tried = order[_within(azimuth_deg[order], arc_deg, margin_deg=1e-6)]
    errors_deg = np.full((2, len(rows)), np.nan)
    for fold in range(min(len(tried), _MOST_FOLDS)):
        out = tried[fold::_MOST_FOLDS]
        rest = Response(np.delete(azimuth_deg, out), np.delete(rows, out, axis=0)[:, None], [elevation_deg])
        table = Tabulated(array, wavelength_m, rest)
        for k in out:
            offsets_deg = _searched_deg(array, azimuth_deg[k], arc_deg, sector_deg)
            errors_deg[:, k] = [
                _error_deg(steering, rows[k], azimuth_deg[k], elevation, offsets_deg)
                for steering in (table, ideal)
            ]
    return CrossValidation(
        errors_deg[0], errors_deg[1], _is_mislabelled(ideal, np.radians(azimuth_deg), elevation, rows)
    )


def _within(angles_deg: Floats, sector_deg: tuple[float, float] | None, margin_deg: float = 0.0) -> Bools:
    if sector_deg is None:
        return np.ones(len(angles_deg), bool)
    low, high = sector_deg
    return np.asarray((angles_deg - low - margin_deg) % 360 <= ((high - low) % 360 or 360) - 2 * margin_deg)


def _searched_deg(array: Array, true_deg: float, *sectors_deg: tuple[float, float] | None) -> Floats:
    """Offsets from the true angle that lie in all sectors, and on its side of a line or an upright plane."""
    if array.mirror_deg is not None:
        start_deg = true_deg - (true_deg - array.mirror_deg) % 180
        sectors_deg += ((start_deg, start_deg + 180),)
    offsets_deg = np.arange(-180, 180, _STEP_DEG)
    inside = np.all([_within(true_deg + offsets_deg, sector) for sector in sectors_deg], axis=0)
    return np.asarray(offsets_deg[inside | (offsets_deg == 0)])


def _error_deg(
    steering: Steering, row: Complexes, true_deg: float, elevation: float, offsets_deg: Floats
) -> float:
    def best(offsets_deg: Floats) -> float:
        A = steering.at(np.radians(true_deg + offsets_deg), np.full(len(offsets_deg), elevation))
        return float(offsets_deg[(np.abs(row.conj() @ A) / np.linalg.norm(A, axis=0)).argmax()])

    return abs(best(best(offsets_deg) + np.linspace(-_STEP_DEG, _STEP_DEG, 101)))


def _is_mislabelled(ideal: Ideal, azimuth: Floats, elevation: float, rows: Complexes) -> bool:
    phases = np.exp(1j * np.angle(rows))

    def misfit(angles: Floats) -> float:
        departures = phases / ideal.at(angles, np.full(len(angles), elevation)).T
        return float(1 - np.linalg.norm(departures, 2) ** 2 / departures.size)

    if (stated := misfit(azimuth)) < _MISLABELLED:
        return False
    turns = np.radians(np.arange(0, 360, 5))
    return min(misfit(sense * azimuth + turn) for sense in (1, -1) for turn in turns) < stated / 2
