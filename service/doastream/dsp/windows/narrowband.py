"""The covariance of the newest snapshots, in bounded memory.

The window is a short queue of partial sums ("buckets"). Old buckets are dropped, never subtracted, so a
burst leaves no rounding error behind. A small window also keeps its samples, and recomputes the bucket
that straddles its edge: it is exact. A larger one drops that bucket, and is short by at most 1/32.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doastream.dsp.outer_products import covariance_sum, hermitian, sample_sum
from doastream.errors import InputError, SetupError
from doastream.formats.feed import Block
from doastream.model.array import positive
from doastream.model.types import Complexes

BUCKETS = 32
ELASTIC_S = 0.05
UNSEEN_S = 1.0
MAX_EXACT_SAMPLES = 2**19
"""A window of up to this many snapshots x channels is exact."""


@dataclass(frozen=True, slots=True)
class Prepared:
    """A block reduced to sums. It refers to the block's samples, so commit it before reusing them."""

    sums: list[tuple[Complexes, int]]
    """Upper triangles and their snapshot counts, oldest first."""
    samples: NDArray[Any] | None
    limit: int | None
    """The window's length in snapshots; None if only arrival time can tell."""
    duration_s: float
    snapshots: int
    """In the whole block, whether they fit in the window or not."""


@dataclass(slots=True)
class _Bucket:
    upper: Complexes
    count: int
    opened_s: float
    expires_s: float
    divisible: bool
    """Whether its samples are in the ring."""


class SlidingCovariance:
    """The mean of x x^H over the last `snapshots` snapshots, or the last `seconds`.

    Seconds are counted in samples when blocks state their rate, and otherwise by arrival. Either way,
    data expires `seconds` after it arrived (or one block's duration, if that is longer).
    A covariance block cannot be divided: it leaves whole, and the newest stays even if it is too long.

    An `elastic` window holds at least `snapshots`, and stretches to a whole block, or to ELASTIC_S at the
    stated rate. It stretches only over blocks that arrived within ELASTIC_S of the newest. But so that a
    late solver misses no burst, it also reaches back to the last `current` one, by UNSEEN_S at most.

    Not thread-safe, except for `prepare`, which changes no state.
    """

    def __init__(
        self,
        channels: int,
        *,
        snapshots: int | None = None,
        seconds: float | None = None,
        elastic: bool = False,
    ) -> None:
        if (snapshots is None) == (seconds is None):
            raise SetupError("give the window's length either in snapshots or in seconds")
        if snapshots is not None and positive("the window's snapshot count", snapshots) % 1:
            raise SetupError(f"the window's snapshot count is {snapshots}; give a whole number")
        self._channels, self._elastic = channels, elastic
        self._snapshots = None if snapshots is None else int(snapshots)
        self._seconds = math.inf if seconds is None else positive("the window's length in seconds", seconds)
        self._buckets: deque[_Bucket] = deque()
        self._count = 0
        self._limit: int | None = None
        self._ring: _Ring | None = None
        self._unseen: deque[_Bucket] | None = None
        """What has come since an elastic window was last asked for."""

    def add(self, block: Block, now_s: float) -> None:
        """Take in a block. An unusable one raises InputError and changes nothing."""
        self.commit(self.prepare(block), now_s)

    def prepare(self, block: Block) -> Prepared:
        """The heavy half of `add`, and the half that raises InputError."""
        data, rate_hz = block.data, block.sample_rate_hz
        if data.ndim != 2 or data.shape[1] != self._channels:
            raise InputError(f"a block has shape {data.shape}, not {self._channels} channels; check --array")
        limit = self._snapshots
        if limit is None and rate_hz:
            limit = max(1, round(min(self._seconds * rate_hz, 2.0**62)))
        count = block.length
        if self._elastic and limit is not None:
            limit = max(limit, count, round(min(ELASTIC_S * (rate_hz or 0), 2.0**62)), self._limit or 0)
        duration_s = count / rate_hz if rate_hz else 0.0
        if block.snapshots is not None:
            return Prepared(
                [(covariance_sum(data, block.snapshots), block.snapshots)], None, limit, duration_s, count
            )
        if limit is not None and len(data) > limit:
            sample_sum(data[:-limit])  # NaN anywhere condemns the block, even outside the window.
            data = data[-limit:]
        step = max(1, len(data) if limit is None or self._is_exact(limit) else limit // BUCKETS)
        pieces = [data[start : start + step] for start in range(0, len(data), step)]
        return Prepared([(sample_sum(piece), len(piece)) for piece in pieces], data, limit, duration_s, count)

    def commit(self, prepared: Prepared, now_s: float) -> None:
        """The cheap half of `add`. `now_s` is any clock that does not go back."""
        if prepared.limit != self._limit:
            self._resize(prepared.limit)
        divisible = False
        if self._ring is not None and prepared.samples is not None:
            self._ring.write(prepared.samples)
            divisible = True
        elif self._ring is not None:
            self._ring.skip(prepared.sums[0][1])
        expires_s = now_s + max(self._seconds, prepared.duration_s)
        for upper, count in prepared.sums:
            self._append(_Bucket(upper, count, now_s, expires_s, divisible))
            if self._unseen is not None:
                self._keep_unseen(self._unseen, _Bucket(upper, count, now_s, now_s + UNSEEN_S, False))
        self._trim(now_s)

    def current(self, now_s: float) -> tuple[Complexes, int] | None:
        """R[i, j] = mean of x_i conj(x_j), and the true number of snapshots behind it; None if empty."""
        self._trim(now_s)
        if not self._buckets:
            return None
        buckets, count, unseen = self._buckets, self._count, self._unseen or ()
        self._unseen = deque() if self._elastic else None
        if (unseen_count := sum(each.count for each in unseen)) > min(count, self._limit or count):
            buckets, count = deque(unseen), unseen_count
        oldest, *rest = buckets
        if oldest.divisible and self._ring is not None and count > len(self._ring):
            excess, count = count - len(self._ring), len(self._ring)
            upper = sample_sum(self._ring.oldest(oldest.count - excess))
        else:
            upper = oldest.upper.copy(order="F")
        for bucket in rest:
            upper += bucket.upper
        return hermitian(upper / count), count

    def clear(self) -> None:
        self._buckets.clear()
        self._count, self._unseen = 0, None
        if self._elastic:
            self._resize(None)

    def _keep_unseen(self, unseen: deque[_Bucket], new: _Bucket) -> None:
        while unseen and unseen[0].expires_s <= new.opened_s:
            unseen.popleft()
        if unseen and new.opened_s - unseen[-1].opened_s < ELASTIC_S:
            unseen[-1].upper, unseen[-1].count = unseen[-1].upper + new.upper, unseen[-1].count + new.count
        else:
            unseen.append(new)

    def _is_exact(self, limit: int) -> bool:
        return limit * self._channels <= MAX_EXACT_SAMPLES

    def _resize(self, limit: int | None) -> None:
        self._limit = limit
        self._ring = _Ring(limit, self._channels) if limit is not None and self._is_exact(limit) else None
        for bucket in self._buckets:
            bucket.divisible = False

    def _append(self, new: _Bucket) -> None:
        self._count += new.count
        if self._buckets and self._has_room(last := self._buckets[-1], new):
            last.upper = last.upper + new.upper
            last.count += new.count
            last.divisible &= new.divisible
        else:
            self._buckets.append(new)

    def _has_room(self, last: _Bucket, new: _Bucket) -> bool:
        if self._limit is not None and (last.count + new.count) * BUCKETS > self._limit:
            return False
        is_stretched = self._elastic and self._limit != self._snapshots
        return (new.opened_s - last.opened_s) * BUCKETS < (ELASTIC_S if is_stretched else self._seconds)

    def _trim(self, now_s: float) -> None:
        while self._buckets and self._has_left(self._buckets[0], now_s):
            self._count -= self._buckets.popleft().count

    def _has_left(self, oldest: _Bucket, now_s: float) -> bool:
        if now_s > oldest.expires_s:
            return True
        if self._limit is None or len(self._buckets) == 1:
            return False
        is_spare = self._elastic and self._count - oldest.count >= (self._snapshots or 0)
        if is_spare and self._buckets[-1].opened_s - oldest.opened_s > ELASTIC_S:
            return True
        excess = self._count - self._limit
        return excess >= (oldest.count if oldest.divisible else 1)


class _Ring:
    """The samples of the last `length` snapshots, in the narrowest type that holds them."""

    def __init__(self, length: int, channels: int) -> None:
        self._rows: NDArray[Any] = np.zeros((length, channels), np.float32)
        self._next = 0

    def __len__(self) -> int:
        return len(self._rows)

    def write(self, samples: NDArray[Any]) -> None:
        if samples.dtype != self._rows.dtype:
            self._rows = self._rows.astype(np.result_type(self._rows, samples), copy=False)
        fits = min(len(samples), len(self._rows) - self._next)
        self._rows[self._next : self._next + fits] = samples[:fits]
        self._rows[: len(samples) - fits] = samples[fits:]
        self.skip(len(samples))

    def skip(self, count: int) -> None:
        self._next = (self._next + count) % len(self._rows)

    def oldest(self, count: int) -> NDArray[Any]:
        rows = self._rows[self._next : self._next + count]
        return rows if len(rows) == count else np.concatenate([rows, self._rows[: count - len(rows)]])
