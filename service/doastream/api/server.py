"""Serves an API until SIGINT or SIGTERM."""

import asyncio
import errno
import io
import logging
import os
import signal
import socket
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, redirect_stderr, suppress
from typing import NamedTuple

import uvicorn
from fastapi import APIRouter
from starlette.types import ASGIApp

from doastream.api.access.connections import limited_http
from doastream.api.access.middleware import guarded
from doastream.api.access.rules import READ_ONLY
from doastream.api.access.websockets import MAX_MESSAGE_BYTES, PING_S, LimitedWebSocket
from doastream.api.app import create_app
from doastream.api.service import Service
from doastream.errors import DoaError, SetupError
from doastream.logs import configure_logging
from doastream.settings.processing import Settings
from doastream.settings.server import SECRET_VARIABLES, ApiSettings

# Left alone, the kernel would queue megabytes of old results for a slow client before it skipped any.
_SEND_BUFFER_BYTES = 64 * 1024
_DRAIN_S = 0.5
_REFUSED = 2

_log = logging.getLogger(__name__)


class Site(NamedTuple):
    app: ASGIApp
    running: Callable[[], AbstractAsyncContextManager[None]]
    """Keeps going whatever feeds the app."""
    warning: str | None = None
    """Logged once it has started."""
    end_streams: Callable[[], None] = lambda: None
    """Ends the responses that would never end by themselves."""


def station_site(service: Service, more: APIRouter | None = None) -> Site:
    warning = READ_ONLY if service.settings.read_only else None
    return Site(create_app(service, more), service.running, warning, service.listeners.close)


def serve(settings: Settings, on_ready: Callable[[str], None], input_name: str | None = None) -> None:
    """A station's service. See `serve_site`."""
    serve_site(settings, lambda: station_site(Service(settings, input_name)), on_ready)


def serve_site(settings: ApiSettings, build: Callable[[], Site], on_ready: Callable[[str], None]) -> None:
    """Calls `on_ready` with the API's URL. Before that, raises SetupError if the service cannot start.

    With the JSON log, that error and whatever `on_ready` prints go to the log instead.
    """
    configure_logging(settings.log_format)
    _forget_secret_variables()
    if settings.log_format == "text":
        _serve(settings, build, on_ready)
        return
    try:
        _serve(settings, build, lambda url: _log_what_is_printed(on_ready, url))
    except DoaError as error:
        _log.error("%s", error)
        raise SystemExit(_REFUSED) from None


def _forget_secret_variables() -> None:
    for name in [name for name in os.environ if name.upper() in SECRET_VARIABLES]:
        del os.environ[name]


def _log_what_is_printed(on_ready: Callable[[str], None], url: str) -> None:
    with redirect_stderr(io.StringIO()) as printed:
        on_ready(url)
    _log.setLevel(logging.INFO)
    for line in printed.getvalue().splitlines():
        _log.info("%s", line)


def _serve(settings: ApiSettings, build: Callable[[], Site], on_ready: Callable[[str], None]) -> None:
    with _listen(settings.host, settings.port) as listener:
        site = build()
        config = uvicorn.Config(
            guarded(site.app, settings),
            http=limited_http(settings.max_clients),
            ws=LimitedWebSocket,
            log_config=None,
            access_log=False,  # it would show ?token=
            proxy_headers=False,
            server_header=False,
            lifespan="off",
            ws_per_message_deflate=False,  # it would compress each result again for every client
            ws_max_size=MAX_MESSAGE_BYTES,
            ws_ping_interval=PING_S,
            ws_ping_timeout=PING_S,
        )
        with asyncio.Runner(loop_factory=config.get_loop_factory()) as runner:
            runner.run(_run(site, _Server(config, site.end_streams), listener, on_ready))


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, end_streams: Callable[[], None]) -> None:
        super().__init__(config)
        self._end_streams = end_streams

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """A client that has stopped reading would otherwise hold up the end for ever."""
        self._end_streams()
        deadline = asyncio.get_running_loop().call_later(_DRAIN_S, self._hang_up)
        await super().shutdown(sockets)
        deadline.cancel()

    def _hang_up(self) -> None:
        for connection in list(self.server_state.connections):
            connection.transport.abort()


async def _run(
    site: Site, server: uvicorn.Server, listener: socket.socket, on_ready: Callable[[str], None]
) -> None:
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    assert task is not None
    # These act while the worker starts. uvicorn then takes over, and passes the signal back when it is done.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(task.cancel))
    with suppress(asyncio.CancelledError):
        async with site.running():
            if site.warning:
                _log.warning("%s", site.warning)
            on_ready(_url(listener))
            await server.serve([listener])


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        listener.bind((host.strip("[]"), port))
        listener.listen()
    except (OSError, TypeError) as error:
        listener.close()
        if isinstance(error, OSError) and error.errno == errno.EADDRINUSE:
            raise SetupError(f"port {port} on {host} is in use; stop what holds it, or give --port") from None
        raise SetupError(f"cannot listen on {host} port {port} ({error}); check --host and --port") from None
    return listener


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
