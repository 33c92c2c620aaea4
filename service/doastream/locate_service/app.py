"""The routes of `doastream locate`. Every one runs on the event loop, and only reads."""

from contextlib import suppress

from fastapi import APIRouter, FastAPI, Response, WebSocket, WebSocketDisconnect
from fastapi.responses import PlainTextResponse
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from doastream.api.docs import add_docs
from doastream.api.page import POLICY, add_page
from doastream.api.schemas import Liveness, problems
from doastream.api.server import Site
from doastream.api.streams import stream, turn_away
from doastream.locate_service.metrics import LocateCollector
from doastream.locate_service.schemas import Condition, Fixes, LocateStatus, Map
from doastream.locate_service.service import LocateService


def site_of(service: LocateService) -> Site:
    is_open = service.settings.token is None and not service.settings.on_loopback
    warning = "anyone who reaches the port can see the stations and fixes; set DOASTREAM_TOKEN to prevent it"
    return Site(create_app(service), service.running, warning if is_open else None)


def create_app(service: LocateService) -> FastAPI:
    app = FastAPI(
        title="doastream locate",
        summary="Positions of emitters, from stations' bearings. /ws/fixes pushes the /fixes object.",
        version=service.version,
        docs_url=None,  # FastAPI's own viewers load from a CDN
        redoc_url=None,
    )
    app.include_router(map_routes(service, "/"))
    app.include_router(_operations(service), responses=problems(401, 403))
    app.include_router(_health(service))
    add_docs(app)
    return app


def map_routes(service: LocateService, page_path: str) -> APIRouter:
    """The fixes and the map, which a station can serve too."""
    router = APIRouter()
    router.include_router(_results(service), responses=problems(401, 403))
    router.include_router(sockets(service))
    # Leaflet writes its own controls as markup, and blanks a tile with a data: image.
    policy = {name: value for name, value in POLICY.items() if name != "require-trusted-types-for"}
    policy["img-src"] = f"'self' data: {service.settings.tiles_source or ''}".strip()
    add_page(router, "doastream.locate_service", policy, page_path)
    return router


def _results(service: LocateService) -> APIRouter:
    router = APIRouter(tags=["results"])

    @router.get("/fixes", response_model=Fixes)
    async def fixes() -> Response:
        """The emitters, as GeoJSON. 200 even when there are none: see `detail`."""
        return Response(service.fixes(), media_type="application/json")

    @router.get("/map", response_model=Map)
    async def whole_map() -> Response:
        """All that the page draws, as GeoJSON."""
        return Response(service.map(), media_type="application/json")

    return router


def sockets(service: LocateService) -> APIRouter:
    router = APIRouter()

    @router.websocket("/ws/fixes")
    async def push_fixes(websocket: WebSocket) -> None:
        """Pushes the `/fixes` object at once, and whenever it changes."""
        with suppress(WebSocketDisconnect):
            await websocket.accept()
            if service.clients >= service.settings.max_clients:
                await turn_away(websocket, service.settings.max_clients)
                return
            service.clients += 1
            try:
                await stream(websocket, service.messages())
            finally:
                service.clients -= 1

    return router


def _operations(service: LocateService) -> APIRouter:
    router, registry = APIRouter(tags=["operations"]), CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(LocateCollector(service.status))

    @router.get("/status")
    async def status() -> LocateStatus:
        """The broker, each station, and what was skipped."""
        return service.status()

    @router.get("/metrics", response_class=PlainTextResponse)
    async def metrics() -> Response:
        """In Prometheus's text format."""
        return Response(generate_latest(registry), media_type="text/plain; version=0.0.4")

    return router


def _health(service: LocateService) -> APIRouter:
    router = APIRouter(tags=["operations"])

    @router.get("/healthz")
    async def healthz() -> Liveness:
        """200 while the API answers, whatever the broker does."""
        return Liveness(status="alive")

    @router.get("/readyz", responses={503: {"model": Condition, "description": "Not locating"}})
    async def readyz(response: Response) -> Condition:
        """200 while it hears the broker and keeps up, with or without a fix. Otherwise 503."""
        state = service.source.situation.state
        response.status_code = 200 if state == "ok" else 503
        # This route needs no token, so it names no station or broker.
        return Condition(state=state, detail=None if state == "ok" else "see /status")

    return router
