"""Cutting what stands above the floor into humps: each a signal, or only a line, lobe or skirt of one."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from doastream.dsp.signals.floor import Levels

# A valley parts two humps if both are this many times higher.
_PROMINENCE = 3.0
_OUTSIDE = 0.005
"""The share of the power to each side of the occupied bandwidth."""
# A shoulder this long, beyond the filter's own leakage, may be a weak neighbour with no valley between.
_SHOULDER, _GUARD = 8, 2
_MOST_HUMPS = 400


class Hump(NamedTuple):
    """Places are in bins; `high` is one past the last."""

    low: int
    high: int
    excess: list[float]
    """Each bin's power over the floor, less one."""

    @property
    def width(self) -> int:
        return self.high - self.low

    def part(self, low: int, high: int) -> "Hump":
        return Hump(low, high, self.excess[low - self.low : high - self.low])

    def occupied(self) -> "Hump":
        """The part that holds 99% of the power."""
        sums = list(accumulate(self.excess))
        first, last = (bisect_left(sums, share * sums[-1]) for share in (_OUTSIDE, 1 - _OUTSIDE))
        return self.part(self.low + first, self.low + last + 1)

    def centre(self) -> float:
        return self.low + sum(k * power for k, power in enumerate(self.excess)) / sum(self.excess)


def humps(found: Levels) -> list[Hump]:
    """From the lowest frequency up."""
    edges = np.flatnonzero(np.diff(found.raised, prepend=False, append=False)).reshape(-1, 2)
    sure = np.concatenate([[0], found.sure.cumsum()])
    excess = np.maximum(found.ratio - 1, 1e-3)
    cut = [
        part
        for low, high in edges[sure[edges[:, 1]] > sure[edges[:, 0]]].tolist()
        for hump in _between_valleys(Hump(low, high, excess[low:high].tolist()))
        for part in _with_shoulders(hump)
        if sure[part.high] > sure[part.low]
    ]
    return sorted(sorted(cut, key=lambda hump: -sum(hump.excess))[:_MOST_HUMPS])


def _between_valleys(run: Hump) -> Iterator[Hump]:
    start, top, bottom, valley = run.low, 0.0, 0.0, run.low
    for place, excess in enumerate(run.excess, run.low):
        level = 1 + excess
        if min(top, level) > _PROMINENCE * bottom > 0:
            yield run.part(start, valley)
            start, top = valley, 0.0
        if level > top or level < bottom:
            top, bottom, valley = max(top, level), level, place
    yield run.part(start, run.high)


def _with_shoulders(hump: Hump) -> Iterator[Hump]:
    if hump.width <= _SHOULDER + _GUARD:
        yield hump
        return
    core = hump.occupied()
    low = core.low - _GUARD if core.low - hump.low >= _SHOULDER + _GUARD else hump.low
    high = core.high + _GUARD if hump.high - core.high >= _SHOULDER + _GUARD else hump.high
    yield from (
        hump.part(*ends) for ends in ((hump.low, low), (low, high), (high, hump.high)) if ends[0] < ends[1]
    )
