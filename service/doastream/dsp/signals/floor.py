"""The noise floor under a spectrum, and which bins stand above it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from doastream.dsp.signals.filter_bank import Spectra
from doastream.model.types import Bools, Floats

# The floor is estimated in sub-bands of this many bins.
_SUB_BAND = 32
# Whatever is wider than this share of the band is taken for the receiver's passband.
_WIDEST_SIGNAL = 1 / 3
# A signal must pass the floor by this factor, which allows for ripple, and by so many standard deviations.
_LEAST_RATIO, _SIGMAS = 1.8, 6.0
_EDGE_RATIO, _EDGE_SIGMAS = 1.25, 3.0
# Rounding in single precision leaves a floor this far under the strongest bin, even with no noise.
_DYNAMIC_RANGE = 1e-9
# A sub-band this far above the morphological opening is passband ripple if its channels' coherence is under
# this, beyond sampling error. That is judged from about so many snapshots, of the first few channels.
_RIPPLE, _INCOHERENT, _SNAPSHOTS, _CHANNELS = 1.15, 0.1, 256, 8
_COHERENT = 0.3


class Occupancy(NamedTuple):
    """Each for every bin."""

    floor: Floats
    ratio: Floats
    """The batch's mean power over the floor."""
    detected: Bools
    """Beyond what noise reaches, over the whole batch or in one slot."""
    raised: Bools
    """Probably above the floor, as the edges of a signal are."""
    ripple: Floats
    """For each sub-band, the factor by which the receiver's own noise stands above the opening."""


def detect(spectra: Spectra, power: Floats, ripple: Floats | None = None) -> Occupancy:
    """Of one batch. The `ripple` of a recent one saves the work of finding it."""
    mean = power.mean(axis=0)
    bins, length = len(mean), min(_SUB_BAND, len(mean) // 16)
    ranked = np.sort(mean.reshape(-1, length), axis=1)
    lower, median = ranked[:, length // 4], ranked[:, length // 2] + max(_DYNAMIC_RANGE * mean.max(), 1e-300)
    spread = max(float(np.median(1 - lower / median)) / 0.62, 0.01)
    spread = min(spread, (4 * len(power)) ** -0.5)  # at most that of one channel's noise
    # A morphological opening removes peaks and keeps slopes. One more step of dilation keeps steep edges.
    reach = round(_WIDEST_SIGNAL * len(median) / 2)
    opened = _around(_around(median, reach).min(axis=1), reach + 1).max(axis=1)
    ripple = _with_ripple(opened, median, spectra) / opened if ripple is None else ripple
    opened = np.minimum(opened * ripple, np.maximum(opened, median))
    floor = np.exp(np.interp(np.arange(bins), (np.arange(len(opened)) + 0.5) * length, np.log(opened)))
    ratio, slots = mean / floor, power / floor
    # A crash of static lifts a whole slot, and is no signal.
    lifted = np.maximum(np.median(slots[:, :: max(bins // 128, 1)], axis=1), 1)
    peak = (slots / lifted[:, None]).max(axis=0)
    detected = ratio > max(_LEAST_RATIO, _quantile(spread, _SIGMAS))
    detected |= peak > _quantile(spread * math.sqrt(len(power)), _SIGMAS) * _EDGE_RATIO
    raised = detected | (ratio > max(_EDGE_RATIO, _quantile(spread, _EDGE_SIGMAS)))
    return Occupancy(floor, ratio, detected, raised, ripple)


def has_wavefront(spectra: Spectra) -> bool:
    """Whether much of the band is shared by the channels, as a signal as wide as the floor is."""
    x = spectra[:: max(len(spectra) // 4, 1), :: max(spectra.shape[1] // 128, 1), :_CHANNELS]
    x = x / (np.linalg.norm(x, axis=2, keepdims=True) + 1e-30)
    return bool(_coherence(x.reshape(1, -1, x.shape[2]))[0] > _COHERENT**2)


def _with_ripple(opened: Floats, median: Floats, spectra: Spectra) -> Floats:
    """Ripple and a narrow passband stand above the opening too, but unlike signals they have no wavefront."""
    length, raised = spectra.shape[1] // len(median), np.flatnonzero(median > _RIPPLE * opened)
    frames = spectra[:: max(len(spectra) * length // _SNAPSHOTS, 1), :, :_CHANNELS]
    count, M = len(frames) * length, frames.shape[2]
    if not len(raised) or count < _SNAPSHOTS // 2:
        return opened
    x = frames.reshape(len(frames), -1, length, M)[:, raised]
    pairs = x.view(np.float32)
    power = np.einsum("fsbm,fsbm->sb", pairs, pairs) / (len(frames) * M) + 1e-30
    x /= np.sqrt(power)[..., None]  # so that a narrow signal does not dominate its sub-band
    coherence = _coherence(x.swapaxes(0, 1).reshape(len(raised), count, M))
    level, known = opened.copy(), np.ones(len(opened), bool)
    known[raised] = coherence < _INCOHERENT**2 + 2 / count
    # A burst may lie between the frames that were judged, so those set a limit.
    level[raised] = np.minimum(median[raised], _RIPPLE * np.sort(power, axis=1)[:, length // 2])
    indices = np.arange(len(opened))
    return np.maximum(opened, np.interp(indices, indices[known], level[known])) if known.any() else opened


def _coherence(x: Spectra) -> Floats:
    """The mean squared correlation of two channels, for each (snapshots, M) matrix."""
    R, M = np.abs(x.swapaxes(1, 2) @ x.conj()), x.shape[2]
    own = R.diagonal(axis1=1, axis2=2) + 1e-9
    return np.asarray(((R**2 / (own[:, None] * own[..., None])).sum(axis=(1, 2)) - M) / (M * (M - 1)))


def _around(values: Floats, reach: int) -> Floats:
    padded = values.take(np.arange(-reach, len(values) + reach), mode="clip")
    return sliding_window_view(padded, 2 * reach + 1)


def _quantile(spread: float, sigmas: float) -> float:
    """Of a mean of squares with this relative spread (Wilson and Hilferty, 1931)."""
    return (1 - spread**2 / 9 + sigmas * spread / 3) ** 3
