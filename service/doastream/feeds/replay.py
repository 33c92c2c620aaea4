"""A recording played as if it were live."""

import time
from collections.abc import Iterator
from dataclasses import replace

from doastream.errors import InputError
from doastream.formats.feed import Block, FeedItem, Loss, Notice, Recording

DEFAULT_RATE_HZ = 10_000.0
"""Snapshots per second for a file that states no rate."""

_BLOCKS_PER_S = 50
_MAX_BLOCK_SNAPSHOTS = 2**16
# After a longer stall the replay resumes at its pace, and does not rush through the backlog.
_MAX_LAG_S = 1.0


class ReplayFeed:
    """Yields each block when its last sample is due, counting from the first `read`."""

    def __init__(self, recording: Recording, *, loop: bool = False, rate_hz: float | None = None) -> None:
        self._recording = recording
        self._loop = loop
        self._rate_hz = rate_hz or recording.sample_rate_hz or DEFAULT_RATE_HZ
        self._stated_rate_hz = recording.sample_rate_hz or rate_hz
        self._items = self._play()
        self._next: FeedItem | None = None
        self._due_s = -float("inf")

    def read(self, timeout_s: float) -> FeedItem | None:
        if self._next is None:
            self._fetch()
        wait_s = float("inf") if self._next is None else self._due_s - time.monotonic()
        if wait_s > 0:
            time.sleep(max(0.0, min(wait_s, timeout_s)))
            if wait_s > timeout_s:
                return None
        item, self._next = self._next, None
        return item

    def _fetch(self) -> None:
        self._next = next(self._items, None)
        if isinstance(self._next, Block):
            if (now_s := time.monotonic()) - self._due_s > _MAX_LAG_S:
                self._due_s = now_s
            self._due_s += self._next.length / self._rate_hz

    def _play(self) -> Iterator[FeedItem]:
        if not self._recording.length:
            yield Notice("ended", "the recording holds no snapshots; check that it is the right file")
            return
        size = min(max(1, round(self._rate_hz / _BLOCKS_PER_S)), _MAX_BLOCK_SNAPSHOTS)
        try:
            while True:
                for item in self._recording.items(size):
                    yield self._as_live(item) if isinstance(item, Block) else item
                if not self._loop:
                    break
        except InputError as error:
            yield Loss("malformed", str(error))
            yield Notice("ended", f"the replay stopped: {error}")
        else:
            yield Notice("ended", "the recording has ended; --loop or ?loop=1 repeats it")

    def _as_live(self, block: Block) -> Block:
        period = self._recording.length if self._loop else None
        return replace(block, sample_rate_hz=block.sample_rate_hz or self._stated_rate_hz, period=period)

    def close(self) -> None:
        self._items, self._next = iter(()), None
