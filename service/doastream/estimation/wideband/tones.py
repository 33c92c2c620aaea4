"""Steady tones, such as an alarm's. See docs/methods/wideband.md.

A tone fills three or four bins, too few for the search, which wants a wave to hold across the band. It has
one wavelength in all of them, and no spread of wavelengths to rule out its aliases. So tones are taken out
of the stack and placed on their own, those of one source together.
"""

from typing import NamedTuple

import numpy as np

from doastream.estimation.wideband.model import diagonals
from doastream.estimation.wideband.reference import ScaledReference
from doastream.model.reference import Reference
from doastream.model.types import Bools, Complexes, Floats

# A tone's bin has this many times the power of the lowest within _SKIRT bins, on both sides.
_PROMINENT, _SKIRT = 6.0, 4
# Its eigenvalue is this many times the next. A harmonic of speech glides, and its echoes blur it.
_PURE = 25.0
_SAME = 0.7
_LEAST_SNAPSHOTS = 8
_MOST = 16


class Tones(NamedTuple):
    """A row for each, loudest first."""

    wavenumbers: Floats
    wavenumber_errors: Floats
    """The relative error of each wavenumber."""
    vectors: Complexes
    """(tones, M), with the channels' gains taken out."""
    bins: Bools
    """(all bins,): those that the tones fill."""


def find_tones(
    weighted: Complexes,
    R: Complexes,
    wavenumbers: Floats,
    snapshots: float | None,
    background: Reference | None,
) -> Tones | None:
    """R is the plain stack. Peaks that `weighted` leaves out, or the background holds, do not count."""
    if len(R) <= _SKIRT or (snapshots is not None and snapshots < _LEAST_SNAPSHOTS):
        return None
    order = np.argsort(wavenumbers)
    k, levels = wavenumbers[order], diagonals(R)[order]
    heard = levels[levels.min(axis=1) > 0]
    if not len(heard):
        return None
    scale = np.median(heard / heard.mean(axis=1, keepdims=True), axis=0) ** -0.5
    power = levels @ scale**2
    beyond = np.full(_SKIRT, np.nan)
    around = np.concatenate([beyond, power, beyond])[np.arange(len(k))[:, None] + np.arange(2 * _SKIRT + 1)]
    floor = np.fmax(np.fmin.reduce(around[:, :_SKIRT], axis=1), np.fmin.reduce(around[:, -_SKIRT:], axis=1))
    is_peak = ~((around[:, _SKIRT - 1] >= power) | (around[:, _SKIRT + 1] > power))
    peaks = np.flatnonzero(is_peak & (power > _PROMINENT * floor) & diagonals(weighted)[order].all(axis=1))
    vectors, kept = _principal(R[order[peaks]] * np.outer(scale, scale))
    if not kept.any():
        return None
    # A beep's onsets come before its echoes, but those in a steady tone's bin belong to other sounds.
    onsets, is_pure = _principal(weighted[order[peaks]] * np.outer(scale, scale))
    is_same = np.abs((onsets.conj() * vectors).sum(axis=1)) ** 2 > _SAME
    vectors = np.where((is_pure & is_same)[:, None], onsets, vectors)
    if background is not None:
        kept &= ~ScaledReference(background, np.tile(scale, (len(R), 1))).holds(vectors, order[peaks])
    if not kept.any():
        return None
    loudest = np.flatnonzero(kept)[np.argsort(-power[peaks[kept]])][:_MOST]
    peaks, vectors = peaks[loudest], vectors[loudest]
    # A window spreads a tone evenly about its frequency, so the centre of the power is that frequency.
    lobes = np.maximum(power - floor[peaks, None], 0) * (np.abs(np.arange(len(k)) - peaks[:, None]) <= 2)
    lobes /= lobes.sum(axis=1, keepdims=True)
    is_whole = (peaks > 0) & (peaks < len(k) - 1) & (lobes.max(axis=1) < 0.75)
    wavenumber_errors = np.where(is_whole, 0.02, 0.5) * np.gradient(k)[peaks] / k[peaks]
    bins = np.zeros(len(k), dtype=bool)
    bins[order] = ((lobes > 0) & (power > 2 * floor[peaks, None])).any(axis=0)
    return Tones(lobes @ k, wavenumber_errors, vectors, bins)


def _principal(stack: Complexes) -> tuple[Complexes, Bools]:
    values, vectors = np.linalg.eigh(stack)
    return vectors[..., -1], (values[:, -1] > _PURE * values[:, -2]) & vectors[..., -1].all(axis=1)
