"""Tells bursts from the silence between them, by their level over a tracked floor."""

import math
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doastream.dsp.outer_products import unusable
from doastream.formats.feed import Block
from doastream.model.types import Floats

SLICE = 64
"""Snapshots judged together: enough that the level of noise scatters by half a decibel at most."""
FLOOR_MEMORY_S = 60
# The floor is the least lower quartile of this many slices. The least single slice would be far too low.
_RUN = 16
_TINY = 1e-30


class SquelchGate:
    def __init__(self, margin_db: float) -> None:
        self.margin_db = margin_db
        self.restart()

    def restart(self) -> None:
        """Forget the floor, as after a retune."""
        self.is_open = False
        """Whether the newest slice passed."""
        self._level: float | None = None
        self._floor = _TINY
        self._any_passed = False
        self._run: Floats = np.zeros(0)
        self._lowest: deque[tuple[int, float]] = deque()
        self._held: NDArray[Any] | None = None

    def report(self) -> dict[str, Any] | None:
        """About the newest block, whose level is that of its loudest slice."""
        if self._level is None:
            return None
        level_db, floor_db = (round(10 * math.log10(max(p, _TINY)), 2) for p in (self._level, self._floor))
        return {
            "open": self._any_passed,
            "level_db": level_db,
            "floor_db": floor_db,
            "threshold_db": round(floor_db + self.margin_db, 2),
        }

    def keep(self, block: Block, now_s: float) -> Block | None:
        """The part of a block that passes. A covariance passes whole or not at all."""
        data = block.data
        if not np.isfinite(data).all():
            raise unusable(data)
        if block.snapshots is not None:
            return block if self.passes(np.array([data.diagonal().real.mean()]), now_s)[0] else None
        if self._held is not None and len(self._held):
            data = np.concatenate([self._held, data])
        whole = len(data) - len(data) % SLICE
        self._held = data[whole:].copy()
        slices = np.ascontiguousarray(data[:whole]).reshape(-1, SLICE * data.shape[1])
        parts = slices.view(slices.real.dtype)
        levels = np.einsum("ij,ij->i", parts, parts, dtype=float) / slices.shape[1]
        if not np.isfinite(levels).all():
            raise unusable(data)
        kept = slices[self.passes(levels, now_s)].reshape(-1, data.shape[1])
        return replace(block, data=kept) if len(kept) else None

    def passes(self, levels: Floats, now_s: float) -> NDArray[np.bool_]:
        """Which of these consecutive mean powers belong to a burst."""
        if not len(levels):
            return np.zeros(0, bool)
        self._track(levels, now_s)
        passed = levels > self._floor * 10 ** (self.margin_db / 10)
        self._level, self._any_passed, self.is_open = (
            float(levels.max()),
            bool(passed.any()),
            bool(passed[-1]),
        )
        return passed

    def _track(self, levels: Floats, now_s: float) -> None:
        run, lowest, second = np.concatenate([self._run, levels]), self._lowest, int(now_s)
        whole = len(run) - len(run) % _RUN
        self._run = run[whole:]
        if whole:
            quiet = float(np.sort(run[:whole].reshape(-1, _RUN))[:, _RUN // 4].min())
            if lowest and lowest[-1][0] == second:
                quiet = min(quiet, lowest.pop()[1])
            lowest.append((second, quiet))
            while second - lowest[0][0] > FLOOR_MEMORY_S:
                lowest.popleft()
            self._floor = max(min(level for _, level in lowest), _TINY)
        elif not lowest:
            self._floor = max(float(np.sort(run)[len(run) // 4]), _TINY)
