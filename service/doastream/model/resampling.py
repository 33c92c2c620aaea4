"""From a response table to its departure from the ideal response, on an even grid of azimuths.

Dividing by the ideal response takes out the fast turns of phase, so that even a large array needs few
angles. What is left is each channel's gain, each row's unknown scale, and a smooth remainder.
"""

import numpy as np

from doastream.model.array import Array, unit_vectors
from doastream.model.response import Response, covered_sector, wrapped_deg
from doastream.model.smoothing import likeliest_curve
from doastream.model.types import Complexes, Floats

# Up to this many azimuths, what lies between them is filled with the help of a model of coupling.
_FEW = 40
_MOST_AZIMUTHS = 360
# Rows that all resemble their mean this much can take their phase from it.
_ALIKE = 0.5
_FADE_DEG = 30.0
_TINY = 1e-150


def departures(response: Response, array: Array, wavelength_m: float) -> Complexes:
    """(azimuths, elevations, M), of mean power one, for even steps of azimuth from 0."""
    azimuth_deg, table = _both_sides(response, array)
    azimuth = np.radians(azimuth_deg)
    elevation = np.radians([0.0] if response.elevation_deg is None else response.elevation_deg)
    grid = np.linspace(0, 2 * np.pi, 180 if len(azimuth) <= 180 else _MOST_AZIMUTHS, endpoint=False)
    positions = (array.frame_m - array.frame_m.mean(axis=0)) / wavelength_m

    def ideal(angles: Floats, height: float) -> Complexes:
        return np.asarray(np.exp(2j * np.pi * positions @ unit_vectors(angles, height)).T)

    rows, gains = _equalised(table / np.stack([ideal(azimuth, e) for e in elevation], axis=1))
    rings = [_in_phase(azimuth, ring) for ring in rows.swapaxes(0, 1)]
    if len(azimuth) <= _FEW:
        apart = array.distances_m + np.diag(np.full(array.size, np.inf))
        rings = [
            _filled(azimuth, ring, grid, ideal(azimuth, e), ideal(grid, e), apart.min() / apart)
            for ring, e in zip(rings, elevation, strict=True)
        ]
    else:
        rings = np.split(_smoothed(azimuth, np.hstack(rings), grid), len(rings), axis=1)
    if sector_deg := covered_sector(azimuth_deg):
        rings = [_faded(ring, np.degrees(grid), sector_deg) for ring in rings]
    for j in range(1, len(rings)):
        rings[j] = rings[j] * np.exp(1j * np.angle((rings[j - 1] * rings[j].conj()).sum(axis=1)))[:, None]
    return _unit_power(np.stack(rings, axis=1) * gains)


def _both_sides(response: Response, array: Array) -> tuple[Floats, Complexes]:
    """A table for one side of a line or an upright plane gains its mirror image."""
    azimuth_deg = response.azimuth_deg
    table = response.values.reshape(len(azimuth_deg), -1, response.size)
    table = table / np.abs(table).max(axis=-1, keepdims=True)
    if array.mirror_deg is None or np.ptp(np.sign(_side(azimuth_deg, array.mirror_deg))) == 2:
        return azimuth_deg, table
    both_deg = wrapped_deg(np.concatenate([azimuth_deg, 2 * array.mirror_deg - azimuth_deg]))
    both_deg, source = np.unique(both_deg, return_index=True)
    return both_deg, table[source % len(table)]


def _side(azimuth_deg: Floats, mirror_deg: float) -> Floats:
    """Zero within a fraction of a degree of the mirror, as surveyed positions fix it no better."""
    return np.asarray(np.sin(np.radians(azimuth_deg - mirror_deg)).round(2))


def _unit_power(rows: Complexes) -> Complexes:
    return np.asarray(rows / np.sqrt((np.abs(rows) ** 2).mean(axis=-1, keepdims=True) + _TINY))


def _equalised(rows: Complexes) -> tuple[Complexes, Complexes]:
    """Rows of mean power one with each channel's gain and phase taken out, and those."""
    gains = np.ones(rows.shape[-1])
    for _ in range(5):
        gains = gains * np.sqrt((np.abs(_unit_power(rows / gains)) ** 2).mean(axis=(0, 1)) + _TINY)
    flat = _unit_power(rows / gains).reshape(-1, len(gains))
    turned = gains * np.exp(1j * np.angle(np.linalg.eigh(flat.T @ flat.conj())[1][:, -1]))
    return _unit_power(rows / turned), turned


def _in_phase(azimuth: Floats, ring: Complexes) -> Complexes:
    """(N, M), with each row's common phase chosen so that the ring is smooth."""
    if np.abs(mean := ring.mean(axis=1)).min() > _ALIKE:
        return np.asarray(ring * (np.abs(mean) / mean)[:, None])
    # Far from ideal, each row follows the one before. What is left over after a turn is spread evenly.
    steps = np.angle((np.roll(ring, -1, axis=0) * ring.conj()).sum(axis=1))
    left = np.angle(np.exp(1j * steps.sum()))
    phase = np.cumsum(steps) - steps - left * (azimuth - azimuth[0]) / (2 * np.pi)
    return np.asarray(ring * np.exp(-1j * phase)[:, None])


def _filled(
    azimuth: Floats, ring: Complexes, grid: Floats, ideal: Complexes, on_grid: Complexes, nearness: Floats
) -> Complexes:
    """Each element may hear a share of the others' ideal responses, the more the nearer they are."""
    known, known_on_grid = (a * nearness[:, None] / a.T[..., None] for a in (ideal, on_grid))
    readings = ring.T[..., None]
    for _ in range(3):
        curve = likeliest_curve(azimuth, readings, known)
        # The rows' scales s that make the readings likeliest minimise s^H Q s, with their mean held.
        Q = (readings.conj() * curve.precision * readings.mT).sum(axis=0)
        scales = np.linalg.solve(Q + 1e-12 * np.trace(Q).real * np.eye(len(Q)), np.ones(len(Q)))
        if np.abs(scales / scales.mean() - 1).max() > _ALIKE:
            break  # such unequal scales would only suppress the rows that fit worst
        readings = readings * (scales / scales.mean())[:, None]
    return curve.at(grid, readings, known_on_grid)[..., 0].T


def _smoothed(azimuth: Floats, columns: Complexes, grid: Floats) -> Complexes:
    if len(azimuth) > _MOST_AZIMUTHS:
        bins = np.floor(azimuth * _MOST_AZIMUTHS / (2 * np.pi) + 1e-6)
        _, starts, counts = np.unique(bins, return_index=True, return_counts=True)
        azimuth = np.add.reduceat(azimuth, starts) / counts
        columns = np.asarray(np.add.reduceat(columns, starts) / counts[:, None], complex)
    return np.asarray(likeliest_curve(azimuth, columns[None]).at(grid, columns[None])[0])


def _faded(ring: Complexes, grid_deg: Floats, sector_deg: tuple[float, float]) -> Complexes:
    """Away from the sector that was measured, only the channels' mean gains are left."""
    first, last = sector_deg
    off_centre_deg = np.abs((grid_deg - (first + last) / 2 + 180) % 360 - 180)
    outside_deg = np.maximum(off_centre_deg - (last - first) / 2, 0)
    mean = ring[outside_deg <= outside_deg.min()].mean(axis=0)
    return np.asarray(mean + (ring - mean) * np.exp(-((outside_deg / _FADE_DEG) ** 2))[:, None])
