"""Limits on connections that have not yet sent a request, which no ASGI layer can see."""

import asyncio
import json
from http import HTTPStatus

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

# Beyond --max-clients, so that a full house of WebSockets leaves room for requests and health checks.
SPARE_CONNECTIONS = 128
MAX_HEAD_BYTES = 32 * 1024
_REQUEST_S = 10.0


class _Limited(HttpToolsProtocol):
    """uvicorn alone waits for ever for a request, and keeps headers of any length."""

    max_connections: int
    request_s: float
    _timer: asyncio.TimerHandle | None = None
    _head_bytes: int | None = 0
    """None while a body is being read."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._start_timer()
        if len(self.connections) > self.max_connections:
            self.connections.discard(self)
            self._refuse(503, "too many connections are open; try again later, or raise --max-clients")

    def data_received(self, data: bytes) -> None:
        if self._head_bytes is None:
            return super().data_received(data)
        room = MAX_HEAD_BYTES - self._head_bytes
        self._head_bytes += min(len(data), room)
        super().data_received(data[:room])
        if self.transport.is_closing():
            return None
        if self._head_bytes == MAX_HEAD_BYTES:
            self._refuse(431, f"the request's headers are larger than {MAX_HEAD_BYTES} bytes; send fewer")
        elif len(data) > room:  # the rest is the WebSocket's, if there was an upgrade
            self.transport.get_protocol().data_received(data[room:])  # type: ignore[attr-defined]
        return None

    def on_headers_complete(self) -> None:
        self._head_bytes = None
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._head_bytes = 0
        if self.cycle is None or not self.cycle.response_complete:  # now the client waits for us
            self._stop_timer()
        super().on_message_complete()

    def on_response_complete(self) -> None:
        self._start_timer()
        super().on_response_complete()

    def handle_websocket_upgrade(self) -> None:
        self._stop_timer()
        super().handle_websocket_upgrade()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_timer()
        super().connection_lost(exc)

    def _start_timer(self) -> None:
        self._stop_timer()
        self._timer = self.loop.call_later(self.request_s, self.transport.abort)

    def _stop_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()

    def _refuse(self, status: int, detail: str) -> None:
        body = json.dumps({"detail": detail})
        self.transport.write(
            f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\ncontent-type: application/json\r\n"
            f"content-length: {len(body)}\r\nconnection: close\r\n\r\n{body}".encode()
        )
        self.transport.close()


def limited_http(max_clients: int, request_s: float = _REQUEST_S) -> type[asyncio.Protocol]:
    """The protocol for uvicorn's `http` option."""
    limits = {"max_connections": max_clients + SPARE_CONNECTIONS, "request_s": request_s}
    return type("LimitedHttp", (_Limited,), limits)
