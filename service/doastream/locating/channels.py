"""Which measured frequencies are one signal."""

import numpy as np
from numpy.typing import NDArray

from doastream.model.types import Floats

# Two receivers' oscillators may differ by this share of the frequency.
_OSCILLATOR = 5e-6
# With no bandwidth: half the narrowest common radio channel, or a share of the frequency, which suits sound.
_HALF_CHANNEL_HZ, _HALF_SHARE = 3e3, 0.02


def tolerance_hz(frequency_hz: float, bandwidth_hz: float | None) -> float:
    """How far another measurement of the same signal's centre may lie."""
    size = abs(frequency_hz)
    half = bandwidth_hz / 2 if bandwidth_hz else min(_HALF_CHANNEL_HZ, _HALF_SHARE * size)
    return max(half, _OSCILLATOR * size)


def channels(
    frequency_hz: Floats, tolerance: Floats, bandwidth_hz: Floats, scan: NDArray[np.intp]
) -> list[NDArray[np.intp]]:
    """The indices of each signal, among the entries that state a frequency."""
    order = np.argsort(frequency_hz, kind="stable")[: np.count_nonzero(~np.isnan(frequency_hz))]
    apart = np.diff(frequency_hz[order]) > np.minimum(tolerance[order][1:], tolerance[order][:-1])
    waiting = np.split(order, np.flatnonzero(apart) + 1) if len(order) else []
    found = []
    while waiting:
        group = waiting.pop()
        if cut := _clear_gap(frequency_hz[group], bandwidth_hz[group], scan[group]):
            waiting += [group[:cut], group[cut:]]
        else:
            found.append(group)
    return found


def _clear_gap(frequency_hz: Floats, bandwidth_hz: Floats, scan: NDArray[np.intp]) -> int:
    """Where to part narrow signals that lie closer than oscillators may differ, or 0.

    A receiver must have heard both, and the gap must be wider than the signals and than their scatter.
    """
    if len(scan) < 2:
        return 0
    cut = int(np.argmax(np.diff(frequency_hz))) + 1
    low, high = frequency_hz[:cut], frequency_hz[cut:]
    clear = high[0] - low[-1] > np.max([bandwidth_hz.max(), low[-1] - low[0], high[-1] - high[0]])
    return cut if clear and np.isin(scan[:cut], scan[cut:]).any() else 0
