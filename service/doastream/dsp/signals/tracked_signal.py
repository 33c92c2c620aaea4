"""One signal over time: where it lies, and the covariance of the frames in which it was on."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from doastream.dsp.outer_products import sample_sum
from doastream.dsp.signals.filter_bank import Spectra
from doastream.dsp.signals.segments import Segment
from doastream.model.types import Complexes

# An edge moves out at once, and back by this share in each batch, since speech comes and goes.
_RELAXATION = 0.2
# A frame is on if it is half way up from the floor in decibels, or this many times above it.
_SURELY_ON = 3.0
# A part of a signal that is left on its own, such as one tone of several, holds at least this share of it.
_LEAST_PART = 0.1


class PartialSum(NamedTuple):
    total: Complexes
    """The upper triangle of the sum of x x^H, over the frames and the bins."""
    frames: int
    outputs: int
    end_s: float


class TrackedSignal:
    """Its edges and centre are in bins."""

    def __init__(self, number: int, low: float, high: float) -> None:
        self.id, self.low, self.high, self.centre = number, low, high, (low + high - 1) / 2
        self.snr = 0.0
        """Its mean power over the floor in its own bins, while it was last on."""
        self.seen_s = -math.inf
        self.sums: deque[PartialSum] = deque()
        self._weight = 0.0

    @property
    def bins(self) -> slice:
        return slice(round(self.low), round(self.high))

    def overlap(self, band: Segment) -> float:
        """In bins. Bands that are two bins apart still count, as a drifting carrier's do."""
        return min(self.high, band.high) - max(self.low, band.low) + 2

    def overlap_share(self, band: Segment) -> float:
        """The share of their bins that they have in common; 0 if the band is another transmitter's."""
        if (overlap := self.overlap(band)) <= 0:
            return 0.0
        share = overlap / max(self.high - self.low, band.width)
        is_part = self.sums and sum(band.excess) > _LEAST_PART * _RELAXATION * self._weight
        return share if is_part or share > 0.5 or band.low - 2 <= self.centre < band.high + 2 else 0.0

    def follow(self, band: Segment) -> None:
        if not self.sums:  # after a silence, only the id carries over
            self.low, self.high, self._weight = band.low, band.high, 0.0
        self.low = min(band.low, self.low + _RELAXATION * (band.low - self.low))
        self.high = max(band.high, self.high + _RELAXATION * (band.high - self.high))
        power = sum(band.excess)
        self._weight = (1 - _RELAXATION) * self._weight + power
        self.centre += (band.centre() - self.centre) * power / self._weight

    def accumulate(self, spectra: Spectra, floor: float, now_s: float, gated: bool) -> None:
        x = np.ascontiguousarray(spectra[:, self.bins])
        flat = x.view(np.float32).reshape(len(x), -1)
        level = np.einsum("fn,fn->f", flat, flat) * (2 / (flat.shape[1] * floor))
        if gated and level.min() < _SURELY_ON:
            level = np.convolve(level, [0.25, 0.5, 0.25], "same")
            on = level > min(math.sqrt(level.max()), _SURELY_ON)
            x, level = x[on], level[on]
        if len(x):
            rows = x.reshape(-1, x.shape[2])
            self.sums.append(PartialSum(sample_sum(rows), len(x), len(rows), now_s))
            self.snr = float(level.sum()) / len(level) - 1

    def trim(self, oldest_s: float, most: float) -> None:
        """Drops the pieces that ended by then, and those that the newest `most` outputs do not need."""
        sums = self.sums
        while sums and sums[0].end_s <= oldest_s:
            sums.popleft()
        if most < math.inf:
            count = sum(each.outputs for each in sums)
            while sums and (count := count - sums[0].outputs) >= most:
                sums.popleft()
        if oldest_s == -math.inf and len(sums) > 1:  # a whole recording's stays one piece
            last, total = sums.pop(), sums.pop()
            sums.append(
                PartialSum(
                    last.total + total.total,
                    last.frames + total.frames,
                    last.outputs + total.outputs,
                    last.end_s,
                )
            )
