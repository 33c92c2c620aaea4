"""How many of a stream's snapshots are independent, when a receiver samples faster than its bandwidth.

It is the noise that counts: a pure tone in white noise gains from every snapshot. Noise with the spectrum S
makes a covariance scatter mean(S^2) / mean(S)^2 times more than white noise does (Bartlett's formula).
"""

import math
from collections import deque
from statistics import median, median_low
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doastream.dsp.conditioning.probe import Probe
from doastream.model.types import Complexes

_REMEMBERED = 5
_MOST_COMPONENTS, _NOISE_SPREAD = 5, 3.0
_NOISE_FREE = 1e-12
_SIGMAS = 5.0


class Independence:
    def __init__(self) -> None:
        self._probe = Probe()
        self.restart()

    def restart(self) -> None:
        self._probe.restart()
        self._shares: deque[float] = deque(maxlen=_REMEMBERED)
        self._length = 0
        self.share = 1.0
        """Independent snapshots for each one that arrives."""

    def see(self, data: NDArray[Any], now_s: float, period: int | None = None) -> None:
        if (segment := self._probe.see(data, now_s, period)) is None:
            return
        if len(segment) > self._length:  # it includes the earlier, shorter segments
            self._shares.clear()
            self._length = len(segment)
        self._shares.append(independent_share(segment))
        self.share = median(self._shares)


def independent_share(samples: Complexes) -> float:
    """From the weakest principal components of (N, M) samples. Exactly 1 unless clearly less."""
    x = samples - samples.mean(axis=0)
    R = x.T @ x.conj()
    levels = R.diagonal().real
    live = levels > _NOISE_FREE * levels.max()
    if np.count_nonzero(live) < 2:
        return 1.0
    scale = levels[live] ** -0.5
    values, vectors = np.linalg.eigh(R[np.ix_(live, live)] * scale * scale[:, None])
    if values[0] < _NOISE_FREE * values[-1]:
        return 1.0
    count = min(int(np.count_nonzero(values < _NOISE_SPREAD * values[0])), _MOST_COMPONENTS)
    weights = np.zeros((count, len(R)), np.complex128)
    weights[:, live] = vectors[:, :count].conj().T * scale
    power = np.abs(np.fft.fft(weights @ x.T)) ** 2
    # Neighbouring bins scatter independently, so their product has the mean S^2, which a square has not.
    inflations = (power * np.roll(power, 1, axis=1)).mean(axis=1) / power.mean(axis=1) ** 2
    inflation = float(median_low(inflations.tolist()))
    return 1 / inflation if inflation > 1 + _SIGMAS / math.sqrt(len(x)) else 1.0
