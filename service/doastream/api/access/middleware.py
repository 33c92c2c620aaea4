"""Applies the access rules around the app, once for each request or WebSocket handshake."""

from collections.abc import Awaitable, Callable

from starlette.datastructures import Headers, MutableHeaders
from starlette.middleware.cors import CORSMiddleware
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from doastream.api.access.rules import Refusal, SiteRules, TokenRules, without_token
from doastream.settings.server import ApiSettings

MAX_BODY_BYTES = 64 * 1024

_SUBPROTOCOL = "doastream"
_TOO_LARGE = Refusal(413, f"the body is larger than {MAX_BODY_BYTES} bytes; send only what is to change")
_REFUSAL_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 413: {"Connection": "close"}}
_DEFAULT_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def guarded(app: ASGIApp, settings: ApiSettings) -> ASGIApp:
    app = _refusing(TokenRules(settings).refusal, _admitting(app))
    if settings.allow_origin:
        # Outside the token check: a preflight has no token, and a permitted page must be able to read a 401.
        app = CORSMiddleware(
            app,
            allow_origins=settings.allow_origin,
            allow_methods=("GET", "HEAD", "PATCH", "POST", "DELETE"),
            allow_headers=("Authorization",),
        )
    return _with_default_headers(_refusing(SiteRules(settings).refusal, app))


def _refusing(rule: Callable[[Scope], Refusal | None], app: ASGIApp) -> ASGIApp:
    async def checked(scope: Scope, receive: Receive, send: Send) -> None:
        refusal = rule(scope)
        await (app if refusal is None else _response(refusal))(scope, receive, send)

    return checked


def _response(refusal: Refusal) -> ASGIApp:
    """It answers a WebSocket handshake too."""
    return JSONResponse({"detail": refusal.detail}, refusal.status, _REFUSAL_HEADERS.get(refusal.status))


def _admitting(app: ASGIApp) -> ASGIApp:
    async def admit(scope: Scope, receive: Receive, send: Send) -> None:
        scope = without_token(scope)
        if scope["type"] == "http":
            await _with_whole_body(app, scope, receive, send)
        else:
            await app(scope, receive, _agreeing(send) if _SUBPROTOCOL in scope["subprotocols"] else send)

    return admit


def _agreeing(send: Send) -> Send:
    """A browser hangs up unless the server picks one of the subprotocols that it offered."""

    def agree(message: Message) -> Awaitable[None]:
        if message["type"] == "websocket.accept":
            message["subprotocol"] = _SUBPROTOCOL
        return send(message)

    return agree


async def _with_whole_body(app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
    """Reads the body first, because a chunked one does not state its size."""
    if int(Headers(scope=scope).get("content-length", 0)) > MAX_BODY_BYTES:
        return await _response(_TOO_LARGE)(scope, receive, send)
    body, more = bytearray(), True
    while more:
        message = await receive()
        if message["type"] == "http.disconnect":
            return None
        body += message.get("body", b"")
        more = message.get("more_body", False)
        if len(body) > MAX_BODY_BYTES:
            return await _response(_TOO_LARGE)(scope, receive, send)
    unread: list[Message] = [{"type": "http.request", "body": bytes(body), "more_body": False}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return await app(scope, replay, send)


def _with_default_headers(app: ASGIApp) -> ASGIApp:
    async def respond(scope: Scope, receive: Receive, send: Send) -> None:
        def add_headers(message: Message) -> Awaitable[None]:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _DEFAULT_HEADERS.items():
                    headers.setdefault(name, value)
            return send(message)

        await app(scope, receive, add_headers if scope["type"] == "http" else send)

    return respond
