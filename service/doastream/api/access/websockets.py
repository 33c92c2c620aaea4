"""Limits on WebSocket clients that do not read, which no ASGI layer can see."""

import asyncio

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

MAX_MESSAGE_BYTES = 4 * 1024
PING_S = 20.0
"""The time between pings, and the time to answer one."""
MAX_UNANSWERED_BYTES = 64 * 1024
_LINGER_S = 1.0


class LimitedWebSocket(WebSocketsSansIOProtocol):
    """uvicorn alone queues a pong for every ping, and closes a connection only once its queue has drained."""

    _blocked_bytes: int | None = None
    """What has come in since the client's buffers filled; None while they have room."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._watch(was_closing=False)

    def connection_lost(self, exc: Exception | None) -> None:
        self._watch_timer.cancel()
        super().connection_lost(exc)

    def pause_writing(self) -> None:
        self._blocked_bytes = 0
        super().pause_writing()

    def resume_writing(self) -> None:
        self._blocked_bytes = None
        super().resume_writing()

    def data_received(self, data: bytes) -> None:
        if self._blocked_bytes is not None:
            self._blocked_bytes += len(data)
        # Empty fragments take memory too, and never reach the limit on a message's size.
        if (self._blocked_bytes or 0) > MAX_UNANSWERED_BYTES or len(self.frames) > MAX_MESSAGE_BYTES:
            self.transport.abort()
        else:
            super().data_received(data)

    def _watch(self, was_closing: bool) -> None:
        self._watch_timer = self.loop.call_later(_LINGER_S, self._watch, self.transport.is_closing())
        if was_closing:
            self.transport.abort()
