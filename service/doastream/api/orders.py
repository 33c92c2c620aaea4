"""What the routes that give the worker orders share."""

from collections.abc import Iterator
from contextlib import contextmanager

from fastapi import APIRouter, HTTPException, Response

from doastream.errors import SetupError
from doastream.runtime.processes.supervisor import WorkerUnavailable

_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "TRACE", "QUERY")


@contextmanager
def http_errors() -> Iterator[None]:
    """A refusal becomes 422, and a worker that does not answer 503."""
    try:
        yield
    except SetupError as error:
        raise HTTPException(422, str(error)) from None
    except WorkerUnavailable as error:
        raise HTTPException(503, str(error), {"Retry-After": "1"}) from None


def allow_only(routes: APIRouter, path: str, *allowed: str) -> None:
    """Left to itself, the router would name only the first of a path's methods."""

    @routes.api_route(path, methods=[m for m in _METHODS if m not in allowed], include_in_schema=False)
    async def other_methods() -> Response:
        raise HTTPException(405, headers={"Allow": ", ".join(allowed)})
