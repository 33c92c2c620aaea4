"""The routes. Every one runs on the event loop and only reads what the hub holds, except those of control."""

import time
from typing import Annotated, Any

from fastapi import APIRouter, FastAPI, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, PlainTextResponse
from prometheus_client import generate_latest

from doastream.api import (
    calibration,
    control,
    events,
    listen,
    map_apps,
    noise_reference,
    schemas,
    state,
    streams,
)
from doastream.api.access.rules import why_read_only
from doastream.api.docs import add_docs
from doastream.api.hub import Hub
from doastream.api.page import add_page
from doastream.api.service import Service
from doastream.api.signals import Wanted
from doastream.errors import SetupError
from doastream.runtime.processes.supervisor import WorkerUnavailable


class _App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        _spell_pairs_as_lists(schema := super().openapi())
        return schema


def create_app(service: Service, more: APIRouter | None = None) -> FastAPI:
    """`more` are the routes of a package above this one."""
    app = _App(
        title="doastream",
        summary="Live directions of arrival. /ws/doa and /ws/spectrum push the /doa and /spectrum objects.",
        version=service.version,
        docs_url=None,  # FastAPI's own viewers load from a CDN
        redoc_url=None,
    )
    app.exception_handler(RequestValidationError)(_bad_query)
    app.exception_handler(SetupError)(_refused)
    app.exception_handler(WorkerUnavailable)(_busy)
    for router in (
        _results(service.hub),
        events.router(service.hub.events),
        listen.router(service),
        control.router(service),
        noise_reference.router(service),
        calibration.router(service),
        state.router(service),
        _operations(service),
        map_apps.router(service),
    ):
        app.include_router(router, responses=schemas.problems(401, 403))
    app.include_router(_health(service.hub), responses=schemas.problems(403))
    app.include_router(streams.router(service.hub, service.settings.max_clients))
    if more:
        app.include_router(more)
    add_docs(app)
    add_page(app)
    return app


def _results(hub: Hub) -> APIRouter:
    router = APIRouter(tags=["results"])

    @router.get("/doa", response_model=schemas.Doa, responses=schemas.problems(422))
    async def doa(wanted: Wanted) -> Response:
        """The current directions. 200 even when there are none: see `state`."""
        return _json(hub.current(spectrum=False, wanted=wanted))

    @router.get("/spectrum", response_model=schemas.DoaWithSpectrum, responses=schemas.problems(422))
    async def spectrum(wanted: Wanted) -> Response:
        """The current directions, with the spatial spectrum behind them and a conventional beam."""
        await hub.beam_arrived()
        return _json(hub.current(spectrum=True, wanted=wanted))

    @router.get("/noise", response_model=schemas.DoaWithNoise, responses=schemas.problems(422))
    async def noise(wanted: Wanted) -> Response:
        """The current directions, with the noise covariance that was estimated beside them."""
        return _json(hub.noise(wanted))

    @router.get("/history", response_model=schemas.History, responses=schemas.problems(422))
    async def history(seconds: Annotated[float, Query(ge=0, allow_inf_nan=False)] = 60) -> Response:
        """Recent results, oldest first: at most five a second, from at most the last 300 s."""
        return _json(hub.history.json(seconds, time.monotonic()))

    return router


def _operations(service: Service) -> APIRouter:
    router = APIRouter(tags=["operations"])

    @router.get("/status")
    async def status(request: Request) -> schemas.Status:
        """The health of the feed and the worker."""
        await service.memory.durable()
        read_only = why_read_only(service.settings, request.scope) is not None
        return service.status().model_copy(update={"read_only": read_only})

    @router.get("/metrics", response_class=PlainTextResponse)
    async def metrics() -> Response:
        """In Prometheus's text format."""
        text = generate_latest(service.hub.metrics.registry)
        return Response(text, media_type="text/plain; version=0.0.4")

    return router


def _health(hub: Hub) -> APIRouter:
    router = APIRouter(tags=["operations"])

    @router.get("/healthz")
    async def healthz() -> schemas.Liveness:
        """200 while the API answers, whatever the feed does."""
        return schemas.Liveness(status="alive")

    @router.get("/readyz", responses={503: {"model": schemas.Readiness, "description": "No current result"}})
    async def readyz(response: Response) -> schemas.Readiness:
        """200 while there is a current result, otherwise 503."""
        verdict = hub.verdict()
        response.status_code = 200 if verdict.state == "ok" else 503
        return schemas.Readiness(state=verdict.state, detail=verdict.detail)

    return router


def _spell_pairs_as_lists(node: object) -> None:
    """Some tools stumble over `prefixItems`. For like items, `items` with the length says the same."""
    if isinstance(node, dict):
        if (items := node.get("prefixItems")) and all(item == items[0] for item in items):
            node["items"] = node.pop("prefixItems")[0]
        node = list(node.values())
    for child in node if isinstance(node, list) else ():
        _spell_pairs_as_lists(child)


def _json(body: bytes) -> Response:
    return Response(body, media_type="application/json")


async def _refused(_: Request, error: SetupError) -> Response:
    return JSONResponse({"detail": str(error)}, 422)


async def _busy(_: Request, error: WorkerUnavailable) -> Response:
    return JSONResponse({"detail": str(error)}, 503, {"Retry-After": "1"})


async def _bad_query(_: Request, error: RequestValidationError) -> Response:
    problem = error.errors()[0]
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return JSONResponse({"detail": f"{problem['loc'][-1]} is refused: {reason}"}, 422)
