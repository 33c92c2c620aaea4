"""The route that streams one source's audio."""

import asyncio
import time
from typing import Annotated, Any, get_args

from fastapi import APIRouter, HTTPException, Query, Request, Response
from starlette.types import Receive, Scope, Send

from doastream.api import schemas
from doastream.api.access.rules import why_no_audio
from doastream.api.listeners import QUEUE_S, Listener
from doastream.api.service import Service
from doastream.api.signals import Wanted
from doastream.errors import SetupError
from doastream.formats import wav
from doastream.separation.base import Mode

# A worker answers within one round, unless it is being restarted.
_ANSWER_S = 3.0
_SILENCE_S = 0.25
_HEADERS = [
    (b"content-type", b"audio/wav"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"x-accel-buffering", b"no"),  # or nginx would delay it
]
_RESPONSES: dict[int | str, dict[str, Any]] = {
    200: {"content": {"audio/wav": {}}, "description": "32-bit floats, for as long as the client reads"},
    404: {"model": schemas.Problem, "description": "There is no such track"},
    503: {"model": schemas.Problem, "description": "Every place is taken, or no frame has come"},
}


def router(service: Service) -> APIRouter:
    routes = APIRouter(tags=["results"])

    @routes.get("/listen.wav", response_class=Response, responses=_RESPONSES | schemas.problems(422))
    async def listen(
        request: Request,
        wanted: Wanted,
        track: Annotated[int | None, Query(description="A source's `track_id`.")] = None,
        mode: Annotated[str | None, Query(description="For radio: fm, am, usb, lsb or iq.")] = None,
    ) -> Response:
        """With --listen, one source alone, live. Without `track`, whichever is on."""
        settings, tracks = service.settings, service.listeners.heard_at
        if reason := why_no_audio(settings, request.scope):
            raise HTTPException(403, reason)
        if wanted and not settings.signals:
            raise SetupError("frequency chooses among signals; start with --signals, or leave it out")
        if wanted and track is not None:
            raise SetupError("track and frequency each choose the source; keep one")
        listener = Listener(_mode(mode, is_sound=bool(settings.band)), track, wanted)
        if track is not None and track not in tracks:
            raise HTTPException(404, "there is no such track now; take a track_id from /doa")
        if service.hub.latest.health.arrived_at is None and service.hub.latest.outcome is None:
            raise _later("no frame has come, so the audio's rate is unknown; try again when the feed runs")
        return _Stream(service, listener)

    return routes


def _mode(asked: str | None, is_sound: bool) -> Mode | None:
    modes: dict[str, Mode] = {mode: mode for mode in get_args(Mode)}
    if is_sound and asked:
        raise SetupError("mode is for radio, and this service hears sound; leave it out")
    if asked and asked.lower() not in modes:
        raise SetupError(f"mode is refused: give one of {', '.join(modes)}")
    return None if is_sound else modes[(asked or "fm").lower()]


def _later(detail: str) -> HTTPException:
    return HTTPException(503, detail, {"Retry-After": "1"})


class _Stream(Response):
    """It holds its headers back until the worker has answered, which may be with a refusal."""

    def __init__(self, service: Service, listener: Listener) -> None:
        super().__init__()
        self._service, self._listener = service, listener

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        listeners, listener = self._service.listeners, self._listener
        if not listeners.has_room(places := self._service.settings.max_listeners):
            raise _later(f"all {places} places for listeners are taken; try later, or raise --max-listeners")
        with listeners.placed(listener):
            await listener.wait(_ANSWER_S)
            if not listener.rate_hz:
                raise SetupError(listener.ended) if listener.ended else _later("no frame has come; try again")
            await send({"type": "http.response.start", "status": 200, "headers": _HEADERS})
            watcher = asyncio.create_task(self._until_gone(receive))
            try:
                await self._send_audio(send)
            finally:
                watcher.cancel()

    async def _until_gone(self, receive: Receive) -> None:
        while (await receive())["type"] != "http.disconnect":
            pass
        self._listener.end("the listener has left")

    async def _send_audio(self, send: Send) -> None:
        """A feed that has gone stale is heard as silence, so that no player or proxy gives up on it."""
        listener, body = self._listener, wav.header(self._listener.rate_hz, channels=self._listener.channels)
        silent_at = time.monotonic() + self._service.settings.stale_after
        while not listener.ended:
            if body:
                await send({"type": "http.response.body", "body": body, "more_body": True})
            await listener.wait(_SILENCE_S)
            now_s = time.monotonic()
            if body := listener.take():
                silent_at = now_s + self._service.settings.stale_after
            elif now_s > silent_at:
                body, silent_at = listener.silence(min(now_s - silent_at, QUEUE_S) * listener.rate_hz), now_s
        await send({"type": "http.response.body", "body": body})
