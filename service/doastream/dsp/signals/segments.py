"""Cutting the spectrum above the floor into segments: each a signal, or only a line, lobe or skirt of one."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from doastream.dsp.signals.floor import Occupancy

# A valley separates two segments if both are this many times higher.
_PROMINENCE = 3.0
_OUTSIDE = 0.005
"""The share of the power to each side of the occupied bandwidth."""
# A shoulder this long, beyond the filter's own leakage, may be a weak neighbour with no valley between.
_SHOULDER, _GUARD = 8, 2
_MOST_HUMPS = 400


class Segment(NamedTuple):
    """In bins; `high` is one past the last."""

    low: int
    high: int
    excess: list[float]
    """Each bin's power over the floor, less one."""

    @property
    def width(self) -> int:
        return self.high - self.low

    def part(self, low: int, high: int) -> "Segment":
        return Segment(low, high, self.excess[low - self.low : high - self.low])

    def occupied(self) -> "Segment":
        """The part that holds 99% of the power."""
        sums = list(accumulate(self.excess))
        first, last = (bisect_left(sums, share * sums[-1]) for share in (_OUTSIDE, 1 - _OUTSIDE))
        return self.part(self.low + first, self.low + last + 1)

    def centre(self) -> float:
        return self.low + sum(k * power for k, power in enumerate(self.excess)) / sum(self.excess)


def segments(found: Occupancy) -> list[Segment]:
    """From the lowest frequency up."""
    edges = np.flatnonzero(np.diff(found.raised, prepend=False, append=False)).reshape(-1, 2)
    detected = np.concatenate([[0], found.detected.cumsum()])
    excess = np.maximum(found.ratio - 1, 1e-3)
    cut = [
        part
        for low, high in edges[detected[edges[:, 1]] > detected[edges[:, 0]]].tolist()
        for segment in _between_valleys(Segment(low, high, excess[low:high].tolist()))
        for part in _with_shoulders(segment)
        if detected[part.high] > detected[part.low]
    ]
    return sorted(sorted(cut, key=lambda segment: -sum(segment.excess))[:_MOST_HUMPS])


def _between_valleys(run: Segment) -> Iterator[Segment]:
    start, top, bottom, valley = run.low, 0.0, 0.0, run.low
    for place, excess in enumerate(run.excess, run.low):
        level = 1 + excess
        if min(top, level) > _PROMINENCE * bottom > 0:
            yield run.part(start, valley)
            start, top = valley, 0.0
        if level > top or level < bottom:
            top, bottom, valley = max(top, level), level, place
    yield run.part(start, run.high)


def _with_shoulders(segment: Segment) -> Iterator[Segment]:
    if segment.width <= _SHOULDER + _GUARD:
        yield segment
        return
    core = segment.occupied()
    low = core.low - _GUARD if core.low - segment.low >= _SHOULDER + _GUARD else segment.low
    high = core.high + _GUARD if segment.high - core.high >= _SHOULDER + _GUARD else segment.high
    yield from (
        segment.part(*ends)
        for ends in ((segment.low, low), (low, high), (high, segment.high))
        if ends[0] < ends[1]
    )
