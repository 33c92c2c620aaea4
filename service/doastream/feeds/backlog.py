"""Keeping a live feed fresh when it is faster than its reader: old samples are dropped, and counted."""

import threading
import time
from collections import deque
from dataclasses import replace

from doastream.formats.feed import Block, FeedItem, Loss, Notice

MAX_LAG_S = 0.5
MAX_QUEUED_BYTES = 64 * 2**20
MAX_QUEUED_ITEMS = 4096
TOO_FAST = "the feed is faster than it can be taken in; lower its rate, or the machine's load"


class Backlog:
    """Items from a thread that must never wait. The newest is always kept."""

    def __init__(self) -> None:
        self._ready = threading.Condition()
        self._queue: deque[tuple[float, FeedItem]] = deque()
        self._bytes = 0
        # What was pushed out, one entry per kind: a retune must be heard even if its samples are not.
        self._evicted: dict[str, Notice | Loss] = {}

    def put(self, item: FeedItem) -> None:
        with self._ready:
            now_s = time.monotonic()
            self._queue.append((now_s, item))
            self._bytes += _size(item)
            while len(self._queue) > 1 and self._is_over(now_s):
                self._evict(self._pop())
            self._ready.notify()

    def get(self, timeout_s: float) -> FeedItem | None:
        with self._ready:
            if not self._ready.wait_for(lambda: self._queue, timeout_s):
                return None
            if self._evicted:
                return self._evicted.pop(next(iter(self._evicted)))
            return self._pop()

    def _is_over(self, now_s: float) -> bool:
        return (
            self._bytes > MAX_QUEUED_BYTES
            or len(self._queue) > MAX_QUEUED_ITEMS
            or now_s - self._queue[0][0] > MAX_LAG_S
        )

    def _pop(self) -> FeedItem:
        _, item = self._queue.popleft()
        self._bytes -= _size(item)
        return item

    def _evict(self, item: FeedItem) -> None:
        if isinstance(item, Block):
            item = Loss("gap", f"frames were skipped: {TOO_FAST}")
        earlier = self._evicted.pop(item.kind, None)
        if isinstance(item, Loss) and isinstance(earlier, Loss):
            item = replace(item, frames=item.frames + earlier.frames)
        self._evicted[item.kind] = item


def _size(item: FeedItem) -> int:
    return item.data.nbytes if isinstance(item, Block) else 0


class LoadShedder:
    """When to skip messages whose backlog is out of sight, in TCP's buffers and the sender's queue.

    A reader that never has to wait is falling behind, by at most the time since it last did. It then
    skips messages until they come more slowly than a backlog would deliver them.
    """

    # A backlog that passes through a short queue leaves it empty now and then, so brief waits prove little.
    _WAIT_WEIGHT = 10
    # One pause with a few messages behind it is no overload.
    _MIN_MESSAGES = 8
    # The slowest that a backlog is taken to flow.
    _START_S, _MESSAGE_S, _BYTE_S = 0.01, 5e-5, 1e-8

    def __init__(self) -> None:
        self._lag_s = 0.0
        self._messages = 0
        self._seen_s: float | None = None
        self._skip_until_s: float | None = None
        self._patience_s = 0.0

    def waited(self, duration_s: float, now_s: float) -> None:
        self._advance(now_s)
        self._patience_s -= duration_s
        self._lag_s -= (1 + self._WAIT_WEIGHT) * duration_s
        if self._lag_s <= 0:
            self._lag_s, self._messages = 0.0, 0

    def patience_s(self, size_bytes: int, now_s: float) -> float | None:
        """How long to wait for a newer message to take this one's place; None to use this one."""
        self._advance(now_s)
        self._messages += 1
        if self._skip_until_s is None:
            if self._lag_s <= MAX_LAG_S or self._messages <= self._MIN_MESSAGES:
                return None
            self._skip_until_s, self._patience_s = now_s + MAX_LAG_S / 2, self._START_S
        self._patience_s += self._MESSAGE_S + self._BYTE_S * size_bytes
        if self._patience_s <= 0:
            self.caught_up()
            return None
        if now_s >= self._skip_until_s:
            # Still a flood. Let some through, so that results keep coming, and go on soon.
            self._skip_until_s, self._lag_s = None, 0.8 * MAX_LAG_S
            return None
        return min(self._patience_s, self._skip_until_s - now_s)

    def caught_up(self) -> None:
        self._skip_until_s, self._lag_s, self._messages = None, 0.0, 0

    def _advance(self, now_s: float) -> None:
        if self._seen_s is not None:
            self._lag_s = min(self._lag_s + now_s - self._seen_s, 2 * MAX_LAG_S)
        self._seen_s = now_s
