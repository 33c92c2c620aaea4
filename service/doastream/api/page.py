"""Serves the live page and its files. They hold no data, so they need no token."""

import hashlib
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import PurePath

from fastapi import APIRouter, FastAPI, HTTPException, Request, Response

# Not `mimetypes`: some systems call .js text/plain, and browsers then refuse the modules.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}

POLICY = {
    "default-src": "'none'",
    "script-src": "'self'",
    "style-src": "'self'",
    "img-src": "'self'",
    "connect-src": "'self'",
    "base-uri": "'none'",
    "form-action": "'none'",
    "frame-ancestors": "'none'",
    "require-trusted-types-for": "'script'",
}
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    # Revalidated on each load, so that an upgrade never mixes old modules with new.
    "Cache-Control": "no-cache",
}


def add_page(
    app: FastAPI | APIRouter,
    package: str = "doastream.api",
    policy: Mapping[str, str] = POLICY,
    path: str = "/",
) -> None:
    """Serves the package's `static` folder. Another package's page can use the live page's files too."""
    common = _HEADERS | {"Content-Security-Policy": "; ".join(map(" ".join, policy.items()))}

    def respond(request: Request, name: str) -> Response:
        content = _contents(package)[name]
        headers = common | {"ETag": f'"{hashlib.sha256(content).hexdigest()[:16]}"'}
        if headers["ETag"] in request.headers.get("If-None-Match", ""):
            return Response(status_code=304, headers=headers)
        return Response(content, media_type=_MEDIA_TYPES[PurePath(name).suffix], headers=headers)

    @app.api_route(path, methods=["GET", "HEAD"], include_in_schema=False)
    async def page(request: Request) -> Response:
        return respond(request, "index.html")

    @app.api_route("/static/{name:path}", methods=["GET", "HEAD"], include_in_schema=False)
    async def static(request: Request, name: str) -> Response:
        # The page's links are relative to /, so it would be broken here.
        if name == "index.html" or name not in _contents(package):
            raise HTTPException(404)
        return respond(request, name)


@cache
def _contents(package: str) -> dict[str, bytes]:
    """Read once, so that no request ever names a path on disk."""
    return dict(_read(files("doastream.api") / "static")) | dict(_read(files(package) / "static"))


def _read(folder: Traversable, prefix: str = "") -> Iterator[tuple[str, bytes]]:
    for each in folder.iterdir():
        if each.is_dir():
            yield from _read(each, f"{prefix}{each.name}/")
        elif PurePath(each.name).suffix in _MEDIA_TYPES:
            yield prefix + each.name, each.read_bytes()
