"""Messages from a ZeroMQ sender, in bounded memory and never far behind, whatever breaks the connection."""

import time
from abc import ABC, abstractmethod
from collections import deque

from doastream.feeds.backlog import LoadShedder
from doastream.feeds.zeromq import connection
from doastream.feeds.zeromq.connection import Endpoint, ZeroMqConnection
from doastream.formats.feed import FeedItem, Loss, Notice
from doastream.formats.wire import MAX_FRAME_BYTES, Part

_WAKE_S = 0.1
_RETRY_GRACE_S = 0.25


class ZeroMqSubscriber(ABC):
    """A feed over ZeroMQ. A subclass turns each message into items."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._kinds = deque(endpoint.kinds)
        self._connection = ZeroMqConnection(endpoint, self._kinds[0])
        self._items: deque[FeedItem] = deque()
        self._shedder = LoadShedder()
        self._newer: list[Part] | None = None
        self._rejections = 0
        self._watch_s = self._retry_s = 0.0

    @abstractmethod
    def _decode(self, parts: list[Part], *, skip: bool, reconnected: bool) -> list[FeedItem]:
        """With `skip`, a newer message is waiting: count this one, and spend no time on its samples."""

    def read(self, timeout_s: float) -> FeedItem | None:
        deadline_s = time.monotonic() + timeout_s
        while not self._items:
            parts, self._newer = self._newer or self._message(min(timeout_s, _WAKE_S)), None
            now_s = time.monotonic()
            if parts is None or now_s > self._watch_s:
                self._watch_s = now_s + _WAKE_S
                self._connection.watch(now_s)
            if parts is not None:
                self._take(parts, now_s, deadline_s)
            elif (problem := self._recover(now_s)) is not None:
                return problem
            if (timeout_s := deadline_s - time.monotonic()) <= 0:
                break
        return self._items.popleft() if self._items else None

    def _message(self, timeout_s: float) -> list[Part] | None:
        if (parts := self._connection.message(0)) is None:
            started_s = time.monotonic()
            parts = self._connection.message(timeout_s)
            now_s = time.monotonic()
            self._shedder.waited(now_s - started_s, now_s)
        return parts

    def _take(self, parts: list[Part], now_s: float, deadline_s: float) -> None:
        patience_s = None if self._endpoint.lossless else self._shedder.patience_s(len(parts[-1]), now_s)
        if patience_s is not None:
            self._newer = self._message(min(patience_s, deadline_s - now_s))
            if self._newer is None and now_s + patience_s <= deadline_s:
                self._shedder.caught_up()
        reconnected, self._connection.drops, self._rejections = self._connection.drops > 0, 0, 0
        if self._endpoint.bind:
            self._connection.dropped_s = None
        self._items += self._decode(parts, skip=self._newer is not None, reconnected=reconnected)

    def _recover(self, now_s: float) -> Loss | Notice | None:
        """In silence: reopen a connection that ZeroMQ has given up, and say what broke it."""
        link = self._connection
        abandoned = link.dropped_s is not None and now_s - link.dropped_s > _RETRY_GRACE_S
        if self._endpoint.bind:
            return self._lost_sender() if abandoned else None
        if link.rejected and now_s >= self._retry_s:
            self._retry_s = now_s + _RETRY_GRACE_S
            self._rejections += 1
            self._kinds.rotate(-1)
            self._reopen()
            if self._rejections % len(self._kinds):
                return None
            return Loss("malformed", f"the handshake with {self._endpoint} failed; check {self._advice()}")
        return self._hung_up() if abandoned and not link.rejected else None

    def _hung_up(self) -> Loss:
        self._reopen()
        return Loss(
            "oversized",
            f"a frame over {connection.HANG_UP_BYTES >> 20} MiB broke the connection, which is being "
            f"reopened; send at most {MAX_FRAME_BYTES >> 20} MiB per frame",
        )

    def _reopen(self) -> None:
        old = self._connection
        old.close()
        self._connection = ZeroMqConnection(self._endpoint, self._kinds[0])
        self._connection.drops = old.drops

    def _lost_sender(self) -> Notice:
        """Where we listen, the sender reconnects, and a refusal looks like any other drop."""
        self._connection.dropped_s = None
        return Notice(
            "disconnected",
            f"the publisher's connection closed; check {self._advice()}, and that it is running "
            f"and sends at most {MAX_FRAME_BYTES >> 20} MiB per frame",
        )

    def _advice(self) -> str:
        security = "without CURVE" if self._endpoint.keys is None else "and a CURVE server with matching keys"
        return f"that the sender is a ZeroMQ {' or '.join(self._endpoint.kinds)} socket {security}"

    def close(self) -> None:
        self._connection.close()
