"""Interactive API docs: Swagger UI, from the copy that fastapi-offline ships, so nothing comes from a CDN."""

from html import escape
from importlib.resources import files

from fastapi import FastAPI, Response
from fastapi.responses import HTMLResponse

# Every address is relative, so that a proxy may mount the app anywhere.
_PAGE = """<!doctype html>
<html lang="en">
<head>
  <meta charset="utf-8">
  <meta name="viewport" content="width=device-width, initial-scale=1">
  <title>{title} API</title>
  <link rel="icon" href="data:,">
  <link rel="stylesheet" href="static/swagger-ui.css">
  <script defer src="static/swagger-ui-bundle.js"></script>
  <script defer src="static/docs.js"></script>
</head>
<body><div id="docs"></div></body>
</html>
"""
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_FILES = (
    ("fastapi_offline", "swagger-ui.css", "text/css"),
    ("fastapi_offline", "swagger-ui-bundle.js", "text/javascript"),
    ("doastream.api", "docs.js", "text/javascript"),
)


def add_docs(app: FastAPI) -> None:
    """Serves /docs for any app made with `docs_url=None`. Call it before any route takes all of /static."""

    @app.api_route("/docs", methods=["GET", "HEAD"], include_in_schema=False)
    async def docs() -> Response:
        headers = {"Content-Security-Policy": _POLICY, "Referrer-Policy": "no-referrer"}
        return HTMLResponse(_PAGE.format(title=escape(app.title)), headers=headers)

    for package, name, media_type in _FILES:
        _add_file(app, package, name, media_type)


def _add_file(app: FastAPI, package: str, name: str, media_type: str) -> None:
    @app.api_route(f"/static/{name}", methods=["GET", "HEAD"], include_in_schema=False)
    def file() -> Response:
        """Read on a thread for each request: the bundle is large, and seldom wanted."""
        return Response((files(package) / "static" / name).read_bytes(), media_type=media_type)
