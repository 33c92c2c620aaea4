"""The WebSocket routes."""

import asyncio
import math
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress

from fastapi import APIRouter, WebSocket, WebSocketDisconnect, status

from doastream.api import events
from doastream.api.hub import Hub
from doastream.api.signals import Filter
from doastream.errors import SetupError

_SLOWEST_HZ = 0.001


def router(hub: Hub, max_clients: int) -> APIRouter:
    routes = APIRouter()

    async def has_room(websocket: WebSocket) -> bool:
        if is_full := hub.clients >= max_clients:
            hub.metrics.clients_refused.inc()
            await turn_away(websocket, max_clients)
        return not is_full

    async def serve(websocket: WebSocket, *, spectrum: bool) -> None:
        # A browser shows a script why a socket was closed, but not why a handshake was refused.
        await websocket.accept()
        try:
            wanted = Filter.parse(*map(websocket.query_params.get, ("frequency", "width")))
        except SetupError as error:
            await websocket.close(status.WS_1008_POLICY_VIOLATION, str(error))
            return
        period_s = _period_s(websocket.query_params.get("rate"))
        if period_s is None:
            reason = f"rate is in results a second; give a number from {_SLOWEST_HZ}, or leave it out"
            await websocket.close(status.WS_1008_POLICY_VIOLATION, reason)
        elif await has_room(websocket):
            with hub.listening(spectrum=spectrum) as news:
                await stream(
                    websocket, hub.messages(news, spectrum=spectrum, period_s=period_s, wanted=wanted)
                )

    @routes.websocket("/ws/doa")
    async def push_doa(websocket: WebSocket) -> None:
        """Pushes the `/doa` object."""
        with suppress(WebSocketDisconnect):
            await serve(websocket, spectrum=False)

    @routes.websocket("/ws/spectrum")
    async def push_spectrum(websocket: WebSocket) -> None:
        """Pushes the `/spectrum` object."""
        with suppress(WebSocketDisconnect):
            await serve(websocket, spectrum=True)

    @routes.websocket("/ws/events")
    async def push_events(websocket: WebSocket) -> None:
        """Pushes the events that open, go on and end."""
        with suppress(WebSocketDisconnect):
            await websocket.accept()
            try:
                selection = await events.selection_of(*map(websocket.query_params.get, events.FILTERS))
            except SetupError as error:
                await websocket.close(status.WS_1008_POLICY_VIOLATION, str(error))
                return
            if await has_room(websocket):
                with hub.listening(spectrum=False):
                    await stream(websocket, events.messages(hub.events, selection))

    return routes


def _period_s(rate: str | None) -> float | None:
    """None if `rate` is unusable."""
    try:
        rate_hz = math.inf if rate is None else float(rate)
    except ValueError:
        return None
    return 1 / rate_hz if rate_hz >= _SLOWEST_HZ else None


async def turn_away(websocket: WebSocket, max_clients: int) -> None:
    reason = f"all {max_clients} places for clients are taken; try later, or raise --max-clients"
    await websocket.close(status.WS_1013_TRY_AGAIN_LATER, reason)


async def stream(websocket: WebSocket, messages: AsyncGenerator[str, None]) -> None:
    """Sends the messages until the client leaves."""
    pusher = asyncio.create_task(_push(websocket, messages))
    try:
        # Only reading shows that a client has left while there is nothing to push.
        while (await websocket.receive())["type"] != "websocket.disconnect":
            pass
    finally:
        pusher.cancel()


async def _push(websocket: WebSocket, messages: AsyncGenerator[str, None]) -> None:
    # The server raises RuntimeError for a send that races with the close.
    with suppress(WebSocketDisconnect, RuntimeError):
        async with aclosing(messages):
            async for message in messages:
                await websocket.send_text(message)
