"""What the routes that give the worker orders share."""

from fastapi import APIRouter, HTTPException, Response

_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "TRACE", "QUERY")


def allow_only(routes: APIRouter, path: str, *allowed: str) -> None:
    """Left to itself, the router would name only the first of a path's methods."""

    @routes.api_route(path, methods=[m for m in _METHODS if m not in allowed], include_in_schema=False)
    async def other_methods() -> Response:
        raise HTTPException(405, headers={"Allow": ", ".join(allowed)})
