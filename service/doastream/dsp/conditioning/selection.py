"""Frequency selection: one band-pass filter for all channels, and decimation to its width."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from scipy import special

from doastream.errors import InputError, SetupError

MAX_DECIMATION = 50_000

# The filter is flat over this share of the bandwidth and stops everything outside it, so a neighbour may
# fill the adjacent channel to its very edge.
_FLAT_SHARE = 0.8
_STOP_DB = 70.0
# Keeps each product's operands in the cache.
_VALUES_AT_ONCE = 2**17


class Selector:
    """Takes blocks of any size; how the stream is cut does not change the output.

    The output is not shifted to zero frequency. That would turn every channel alike, which no covariance
    can see. The filter is polyphase: rows of `decimation` samples meet all its phases in one matrix product.
    """

    def __init__(
        self,
        sample_rate_hz: float,
        offset_hz: float,
        bandwidth_hz: float,
        channels: int,
        flat_share: float = _FLAT_SHARE,
    ) -> None:
        _check(sample_rate_hz, offset_hz, bandwidth_hz)
        self._channels, self._lowest_hz = channels, offset_hz - bandwidth_hz / 2
        D = int(sample_rate_hz / bandwidth_hz)
        self.rate_hz = sample_rate_hz / D
        phases = _low_pass(bandwidth_hz / sample_rate_hz, D, flat_share).reshape(-1, D)
        self.delay_s = (phases.size - 1) / 2 / sample_rate_hz
        """How long after the first input sample the first output sample lies."""
        overlaps = phases @ phases.T
        lags = np.array([overlaps.trace(k) for k in range(1 - len(phases), len(phases))])
        self.independent_share = float(overlaps.trace() ** 2 / (lags @ lags))
        """Effective independent snapshots per output sample, for input that is white across the band."""
        per_tap = -2j * np.pi * offset_hz / sample_rate_hz
        turn = np.outer(np.exp(per_tap * D * np.arange(len(phases))), np.exp(per_tap * np.arange(D)))
        self._phases = np.ascontiguousarray((phases * turn).T, np.complex64)
        self._samples_at_once = D * max(_VALUES_AT_ONCE // (channels * max(phases.shape)), 1)
        self._pending = np.empty((channels, D), np.complex64)
        self.reset()

    def reset(self) -> None:
        """Forget the past, as after a gap. Nothing comes out until the filter has filled again."""
        self._held = 0
        self._products = np.zeros((self._channels, 0, self._phases.shape[1]), np.complex64)

    def push(self, samples: NDArray[Any]) -> NDArray[np.complex64]:
        """The (n, M) output that this (N, M) block completes; n may be 0."""
        if samples.dtype.kind != "c" and self._lowest_hz < 0:
            raise InputError(
                "real samples hold each frequency twice, so the selection must lie above 0 Hz; "
                "set --offset to at least half of --bandwidth"
            )
        step = self._samples_at_once
        parts = [self._filter(samples[start : start + step]) for start in range(0, len(samples) or 1, step)]
        return np.ascontiguousarray(np.concatenate(parts, axis=1).T)

    def _filter(self, samples: NDArray[Any]) -> NDArray[np.complex64]:
        M, (D, P) = self._channels, self._phases.shape
        held = self._held
        rows = (held + len(samples)) // D
        if not rows:
            self._held += len(samples)
            self._pending[:, held : self._held] = samples.T
            return np.zeros((M, 0), np.complex64)
        stream, used = np.empty((M, rows * D), np.complex64), rows * D - held
        stream[:, :held], stream[:, held:] = self._pending[:, :held], samples[:used].T
        self._held = len(samples) - used
        self._pending[:, : self._held] = samples[used:].T
        fresh = (stream.reshape(-1, D) @ self._phases).reshape(M, rows, P)
        products = np.concatenate([self._products, fresh], axis=1)
        count = max(products.shape[1] - P + 1, 0)
        self._products = products[:, count:]
        # Output j is the sum over p of row j + p times phase p: a diagonal.
        channel, row, phase = products.strides
        return np.asarray(as_strided(products, (M, count, P), (channel, row, row + phase)).sum(axis=2))


def _low_pass(width: float, decimation: int, flat_share: float) -> NDArray[np.float64]:
    """Kaiser's design, for a two-sided `width` in cycles per sample. scipy.signal is slow to import."""
    transition = (1 - flat_share) / 2 * width
    length = decimation * math.ceil((_STOP_DB - 8) / (2.285 * 2 * math.pi * transition) / decimation)
    middle, beta = (length - 1) / 2, 0.1102 * (_STOP_DB - 8.7)
    lags = np.arange(length // 2, length) - middle  # the other half is their mirror image
    half = np.sinc((width - transition) * lags) * special.i0(beta * np.sqrt(1 - (lags / middle) ** 2))
    taps = np.concatenate([half[::-1][: length // 2], half])
    return np.asarray(taps / taps.sum())


def _check(rate_hz: float, offset_hz: float, bandwidth_hz: float) -> None:
    if not rate_hz / MAX_DECIMATION <= bandwidth_hz <= rate_hz:
        raise SetupError(
            f"a bandwidth of {bandwidth_hz:g} Hz does not suit {rate_hz:g} samples a second; "
            f"give {rate_hz / MAX_DECIMATION:g} to {rate_hz:g} Hz"
        )
    if not abs(offset_hz) + bandwidth_hz / 2 <= rate_hz / 2:
        raise SetupError(
            f"{bandwidth_hz:g} Hz at an offset of {offset_hz:g} Hz reaches outside the input, which spans "
            f"{rate_hz / 2:g} Hz to each side; give the offset from the centre frequency, or retune"
        )
