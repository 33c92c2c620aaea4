"""What the routes that give the worker orders share."""

from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.routing import APIRoute

from doastream.api.service import Service

_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "TRACE", "QUERY")


class Binary(Response):
    media_type = "application/octet-stream"


def attachment(name: str, media_type: str, content: str | bytes) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(content, media_type=media_type, headers=headers)


def order_router(service: Service) -> APIRouter:
    """Its routes answer only once what they tell of is on the disk, and say whether it got there."""

    class Durable(APIRoute):
        def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
            handle = super().get_route_handler()

            async def durably(request: Request) -> Response:
                response = await handle(request)
                response.headers["Doastream-Stored"] = "true" if await service.memory.durable() else "false"
                return response

            return durably

    return APIRouter(tags=["control"], route_class=Durable)


def allow_only(routes: APIRouter, path: str, *allowed: str) -> None:
    """Left to itself, the router would name only the first of a path's methods."""

    @routes.api_route(path, methods=[m for m in _METHODS if m not in allowed], include_in_schema=False)
    async def other_methods() -> Response:
        raise HTTPException(405, headers={"Allow": ", ".join(allowed)})
