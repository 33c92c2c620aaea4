"""Each element's level as it arrives, for showing. It samples the feed, so its cost is bounded."""

import math

import numpy as np

from doastream.formats.feed import Block

_INTERVAL_S = 0.25
_ROWS = 2048


class LevelMeter:
    def __init__(self, channels: tuple[int, ...]) -> None:
        self._channels = list(channels)
        self._energy, self._count, self._due_s = np.zeros(len(channels)), 0, -math.inf
        self.levels_db: tuple[float | None, ...] = ()
        """Of the mean square, in the order of `channels`. None for silence."""

    def add(self, block: Block, now_s: float) -> None:
        if self._count < _ROWS:
            if block.snapshots is not None:
                self._energy += block.data.diagonal().real[self._channels] * block.snapshots
                self._count += block.snapshots
            else:
                rows = block.data[:_ROWS, self._channels]
                self._energy += np.square(np.abs(rows), dtype=float).sum(axis=0)
                self._count += len(rows)
        if now_s >= self._due_s and self._count:
            powers = (self._energy / self._count).tolist()
            self.levels_db = tuple(round(10 * math.log10(p), 1) if 0 < p < math.inf else None for p in powers)
            self._energy, self._count, self._due_s = np.zeros(len(powers)), 0, now_s + _INTERVAL_S
