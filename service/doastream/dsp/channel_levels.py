"""Dead and clipped channels, judged from the samples."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from doastream.estimation.levels import dead_level
from doastream.formats.feed import Block
from doastream.model.types import Bools, Floats

_CHUNK = 16384
# Clipping piles samples up on one extreme value. Even a pure tone puts under 3 times as many there as on
# the next value, and a quiet channel that uses only a few levels has no headroom problem.
_PILE_RATIO, _LEAST_PILE, _LEAST_LEVELS = 3, 8, 10


class ChannelLevels:
    """Watches the input `channels`, before any conditioning. Results are in that order."""

    def __init__(self, channels: tuple[int, ...]) -> None:
        self._channels = channels
        self._clipped = np.zeros(len(channels), bool)
        self._energy, self._count = np.zeros(len(channels)), 0
        self._pending: list[NDArray[Any]] = []
        self._pending_rows = 0

    def add(self, block: Block) -> None:
        if block.snapshots is not None:
            self._energy += block.data.diagonal().real[list(self._channels)] * block.snapshots
            self._count += block.snapshots
            return
        # A long frame's start is sample enough, and the feed must not be kept waiting.
        self._pending.append(block.data[: 2 * _CHUNK].T[list(self._channels)])
        self._pending_rows += self._pending[-1].shape[1]
        if self._pending_rows >= _CHUNK:
            self._judge()

    def power(self) -> Floats:
        """Without the mean, so that a channel stuck at one value has none."""
        self._judge()
        return self._energy / max(self._count, 1)

    def dead(self) -> Bools:
        power = self.power()
        return np.asarray(power <= dead_level(power.tolist()))

    def clipped(self) -> Bools:
        """Finds what the feed could not tell. `InputWatch` holds what it did."""
        self._judge()
        return self._clipped

    def _judge(self) -> None:
        if not self._pending_rows:
            return
        x = np.concatenate(self._pending, axis=1)
        self._pending, self._pending_rows = [], 0
        for part in (x.real, x.imag) if np.iscomplexobj(x) else (x,):
            values = np.ascontiguousarray(part)
            self._energy += values.var(axis=1, dtype=float) * x.shape[1]
            self._clipped |= _piled_on_top(values) | _piled_on_top(-values)
        self._count += x.shape[1]


def _piled_on_top(values: NDArray[Any]) -> Bools:
    top = values.max(axis=1)
    on_top = values == top[:, None]
    pile = np.count_nonzero(on_top, axis=1)
    if pile.max() < _LEAST_PILE:
        return np.zeros(len(values), bool)
    second = np.where(on_top, -np.inf, values).max(axis=1)
    below = np.count_nonzero(values == second[:, None], axis=1)
    fine = _LEAST_LEVELS * (top - second) < top - values.min(axis=1)
    return np.asarray(fine & (top > 0) & (pile >= _LEAST_PILE) & (pile > _PILE_RATIO * below))
