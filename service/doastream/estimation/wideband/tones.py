"""Steady tones, such as an alarm's. See docs/methods/wideband.md.

A tone fills three or four bins, too few for the search, which wants a wave to hold across the band. It has
one wavelength in all of them, and no spread of wavelengths to rule out its aliases. So tones are taken out
of the stack and placed on their own, those of one source together.
"""

from typing import NamedTuple

import numpy as np

from doastream.estimation.wideband.model import diagonals
from doastream.estimation.wideband.reference import ScaledReference
from doastream.model.cells import Cells
from doastream.model.reference import Reference
from doastream.model.types import Bools, Complexes, Floats

# A tone's bin has this many times the power of the lowest within _SKIRT bins, on both sides.
_PROMINENT, _SKIRT = 6.0, 4
# Its eigenvalue is this many times the next. A harmonic of speech glides, and its echoes blur it.
_PURE = 25.0
# A peak this prominent and without onsets is a tone even so: its source or its echoes move.
_DOMINANT = 100.0
_SAME = 0.7
# With fewer snapshots than this, a tone must hold this much of the band's power.
_LEAST_SNAPSHOTS, _ALONE = 8, 0.9
_MOST = 16


class Tone(NamedTuple):
    bin: int
    wavenumber: float
    error: float
    """Of the wavenumber, relative."""
    vector: Complexes
    """With the channels' gains taken out."""
    bins: Bools
    """(all bins,): those that it fills."""
    covariance: Complexes
    is_steady: bool
    """Whether it has no onsets."""

    @property
    def power(self) -> float:
        return float(self.covariance.trace().real) / len(self.vector)


def find_tones(
    weighted: Complexes,
    R: Complexes,
    wavenumbers: Floats,
    snapshots: float | None,
    background: Reference | None,
    cells: Cells | None,
) -> list[Tone]:
    """Loudest first. R is the plain stack. Peaks that `weighted` lacks or the background holds are none."""
    if len(R) <= _SKIRT:
        return []
    order = np.argsort(wavenumbers)
    k, levels = wavenumbers[order], diagonals(R)[order]
    heard = levels[levels.min(axis=1) > 0]
    if not len(heard):
        return []
    scale = np.median(heard / heard.mean(axis=1, keepdims=True), axis=0) ** -0.5
    power = levels @ scale**2
    beyond = np.full(_SKIRT, np.nan)
    around = np.concatenate([beyond, power, beyond])[np.arange(len(k))[:, None] + np.arange(2 * _SKIRT + 1)]
    floor = np.fmax(np.fmin.reduce(around[:, :_SKIRT], axis=1), np.fmin.reduce(around[:, -_SKIRT:], axis=1))
    is_peak = ~((around[:, _SKIRT - 1] >= power) | (around[:, _SKIRT + 1] > power))
    peaks = np.flatnonzero(is_peak & (power > _PROMINENT * floor) & diagonals(weighted)[order].all(axis=1))
    if not len(peaks):
        return []
    vectors, kept = _principal(R[order[peaks]] * np.outer(scale, scale))
    is_steady = np.bincount([] if cells is None else cells.bins, minlength=len(k))[order[peaks]] == 0
    is_dominant = is_steady & (power[peaks] > _DOMINANT * floor[peaks])
    kept |= is_dominant
    if snapshots is not None and snapshots < _LEAST_SNAPSHOTS:  # then a vowel's harmonics look like tones
        kept = is_dominant & (
            np.nansum(around[peaks, _SKIRT - 2 : _SKIRT + 3], axis=1) > _ALONE * power.sum()
        )
    if not kept.any():
        return []
    # A beep's onsets come before its echoes, but those in a steady tone's bin belong to other sounds.
    onsets, is_pure = _principal(weighted[order[peaks]] * np.outer(scale, scale))
    is_same = np.abs((onsets.conj() * vectors).sum(axis=1)) ** 2 > _SAME
    vectors = np.where((is_pure & is_same)[:, None], onsets, vectors)
    if background is not None:
        kept &= ~ScaledReference(background, np.tile(scale, (len(R), 1))).holds(vectors, order[peaks])
    if not kept.any():
        return []
    loudest = np.flatnonzero(kept)[np.argsort(-power[peaks[kept]])][:_MOST]
    peaks, vectors, is_steady = peaks[loudest], vectors[loudest], is_steady[loudest]
    # A window spreads a tone evenly about its frequency, so the centre of the power is that frequency.
    apart = np.abs(np.arange(len(k)) - peaks[:, None])
    lobes = np.maximum(power - floor[peaks, None], 0) * (apart <= 2)
    lobes /= lobes.sum(axis=1, keepdims=True)
    is_whole = (peaks > 0) & (peaks < len(k) - 1) & (lobes.max(axis=1) < 0.75)
    errors = np.where(is_whole, 0.02, 0.5) * np.gradient(k)[peaks] / k[peaks]
    is_nearest = apart.argmin(axis=0) == np.arange(len(peaks))[:, None]
    bins = ((lobes > 0) & (power > 2 * floor[peaks, None]) & is_nearest)[:, np.argsort(order)]
    values, bases = np.linalg.eigh(np.tensordot(bins, R, 1))
    parts = bases[..., -1] * np.sqrt(values[:, -1] - values[:, :-1].mean(axis=1))[:, None]
    covariances = parts[..., None] * parts.conj()[:, None]
    return list(map(Tone, order[peaks], lobes @ k, errors, vectors, bins, covariances, is_steady))


def _principal(stack: Complexes) -> tuple[Complexes, Bools]:
    values, vectors = np.linalg.eigh(stack)
    return vectors[..., -1], (values[:, -1] > _PURE * values[:, -2]) & vectors[..., -1].all(axis=1)
