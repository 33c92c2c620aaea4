"""A polyphase filter bank: one FFT for each run of samples, with the stop band of a filter four runs long.

A plain windowed FFT with such low sidelobes would waste half of the samples, or need twice the FFTs.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from scipy import fft

from doastream import compiled
from doastream.model.types import Floats

Spectra = NDArray[np.complex64]

_CORE = compiled.load("bank")
_BIN_HZ, _LEAST_BINS, _MOST_BINS = 600.0, 128, 8192
# Kaiser's window puts a tone 80 dB down from 1.25 bins away. This width keeps the most independent outputs.
_RUNS, _BETA, _WIDTH_BINS = 4, 8.0, 1.2
_SLOT = 8
_BATCH_S, _LEAST_SLOTS, _MOST_BATCH_BYTES = 0.1, 2, 2**25


class Batch(NamedTuple):
    """Bins run from the lowest frequency up. The spectra are overwritten by the next batch."""

    spectra: Spectra
    """(frames, bins, M), scaled so that the mean power over the bins is the input's."""
    power: Floats
    """(slots, bins): the mean over the channels, and over each slot's few frames."""


class FilterBank:
    """Takes blocks of any size; how the stream is cut does not change the output."""

    def __init__(self, sample_rate_hz: float, channels: int) -> None:
        N = min(max(2 ** round(math.log2(sample_rate_hz / _BIN_HZ)), _LEAST_BINS), _MOST_BINS)
        self.sample_rate_hz, self.bins, self.bin_hz = sample_rate_hz, N, sample_rate_hz / N
        n = np.arange(_RUNS * N) - (_RUNS * N - 1) / 2
        taps = np.sinc(_WIDTH_BINS * n / N) * np.kaiser(_RUNS * N, _BETA)
        taps /= np.linalg.norm(taps)
        self.independent_share = _independent_share(taps, N)
        """Effective independent snapshots for each bin and frame."""
        taps[1::2] *= -1  # which puts the centre frequency in the middle bin
        self._taps = np.repeat(taps.astype(np.float32), 2 * channels).reshape(_RUNS, -1)
        slots = min(_BATCH_S * self.bin_hz, _MOST_BATCH_BYTES / (8 * N * channels)) // _SLOT
        slots = max(int(slots), _LEAST_SLOTS)
        self._spectra = np.empty((slots * _SLOT, N, channels), np.complex64)
        self._power = np.empty((slots, N))
        self._pending = np.empty(((_SLOT + _RUNS - 1) * N, channels), np.complex64)
        self._roots = np.exp(-2j * np.pi * np.arange(N) / N).astype(np.complex64)
        self._work = np.empty(((_SLOT + 1) * N + _SLOT, channels), np.complex64)
        self._held = self._frames = 0
        self._is_new = True

    def offset_hz(self, place: float) -> float:
        return (place - self.bins / 2) * self.bin_hz

    def interrupt(self) -> None:
        """Samples are missing. The frames so far stay in the batch."""
        self._held = 0

    def push(self, samples: NDArray[Any]) -> Iterator[Batch]:
        """The batches that this (N, M) block completes."""
        samples = np.ascontiguousarray(samples, np.complex64)
        need, hop, at = len(self._pending), _SLOT * self.bins, -self._held
        while at + need <= len(samples):
            if at < 0:  # it begins in an earlier block
                self._pending[-at:] = samples[: at + need]
                self._transform(self._pending, _SLOT)
                self._pending[: need - hop] = self._pending[hop:]
            else:
                self._transform(samples[at : at + need], _SLOT)
            at += hop
            if self._frames == len(self._spectra):
                self._frames = 0
                yield Batch(self._spectra, self._power)
        self._held = len(samples) - at
        self._pending[max(-at, 0) : self._held] = samples[max(at, 0) :]

    def flush(self) -> Batch | None:
        """The unfinished batch at the input's end."""
        if self._is_new and (frames := self._held // self.bins - _RUNS + 1) > 0:  # it never filled a slot
            self._transform(self._pending[: (frames + _RUNS - 1) * self.bins], frames)
        frames, self._frames, self._held = self._frames, 0, 0
        return Batch(self._spectra[:frames], self._power[: max(frames // _SLOT, 1)]) if frames else None

    def _transform(self, samples: Spectra, frames: int) -> None:
        out, power = self._spectra[self._frames : self._frames + frames], self._power[self._frames // _SLOT]
        if _CORE and frames == _SLOT and samples.flags.aligned:
            _CORE.transform(*out.shape[1:], samples, self._taps, self._roots, self._work, out, power)
        else:
            runs, taps = samples.view(np.float32).reshape(-1, self._taps.shape[1]), self._taps
            windows = as_strided(runs, (frames, *taps.shape), (runs.strides[0], *runs.strides))
            flat = out.view(np.float32).reshape(frames, -1)
            np.einsum("frn,rn->fn", windows, taps, out=flat)
            if not np.shares_memory(done := fft.fft(out, axis=1, overwrite_x=True), out):
                out[:] = done
            squares = np.einsum("fn,fn->n", flat, flat).reshape(self.bins, -1)
            power[:] = squares @ np.full(squares.shape[1], 1 / (frames * out.shape[2]), "f")
        self._frames, self._is_new = self._frames + frames, False


def _independent_share(taps: Floats, N: int) -> float:
    """One over the sum of an output's squared correlations with all outputs, for white input."""
    total = 0.0
    for lag in range(_RUNS):
        overlap = (taps[lag * N :] * taps[: len(taps) - lag * N]).reshape(-1, N).sum(axis=0)
        total += (2 if lag else 1) * N * float(overlap @ overlap)
    return 1 / total
