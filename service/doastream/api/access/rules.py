"""Who may ask what (docs/reference/access.md). No refusal quotes the request: it might hold the token."""

import base64
import hashlib
import hmac
import re
import socket
from ipaddress import ip_address
from typing import NamedTuple
from urllib.parse import unquote_to_bytes

from starlette.datastructures import Headers
from starlette.types import Scope

from doastream.settings.server import AUTHORITY, ApiSettings, ServerSettings, without_default_port

READ_ONLY = (
    "the service is read-only, because it listens beyond loopback with no token; "
    "to allow changes, start it with DOASTREAM_TOKEN set"
)
_PROXIED = (
    "the service is read-only through a reverse proxy, because it has no token; "
    "to allow changes, start it with DOASTREAM_TOKEN set"
)
MAP_PAGE = "/map.html"
_PAGE_FILE = re.compile(r"/static/([a-z]+/)?[^/]*")
# What proxies, tunnels and CDNs add: Forwarded, X-Forwarded-For, X-Real-IP, CF-Connecting-IP and their kin.
_PROXY_HEADER = re.compile(
    rb"via|cdn-loop|.*forwarded.*|.*(real|client|connecting|originating|remote|proxyuser)-?(ip|addr)"
    rb"|(x-original|x-envoy|x-proxy|tailscale)-.*|(x-)?remote-user"
)

_HEALTH_CHECKS = ("/healthz", "/readyz")
_READS = ("GET", "HEAD")
_IN_SUBPROTOCOL = "bearer."


class Refusal(NamedTuple):
    status: int
    detail: str


_NO_TOKEN = Refusal(401, "the token is missing or wrong; send the header `Authorization: Bearer TOKEN`")
_OTHER_HOST = Refusal(403, "the Host header is not a name of this service; add the name with --allow-host")
_OTHER_ORIGIN = Refusal(403, "the request comes from another site's page; permit it with --allow-origin")


class SiteRules:
    """Keeps other sites' pages from using a browser to reach the service."""

    def __init__(self, settings: ApiSettings) -> None:
        machine = socket.gethostname().lower()
        self._names = {"localhost", machine, f"{machine}.local", settings.host.lower()}
        self._names.update(settings.allow_host or ())
        self._dotless_names = not settings.on_loopback
        self._origins = settings.allow_origin or ()

    def refusal(self, scope: Scope) -> Refusal | None:
        if _reads(scope) and scope["path"] in _HEALTH_CHECKS:
            return None
        headers = Headers(scope=scope)
        # Joined, a repeated header matches nothing. Browsers always send Host; HTTP/1.0 clients need not.
        host, origin = (",".join(headers.getlist(name)).lower() for name in ("host", "origin"))
        if host and not self._is_ours(host):
            return _OTHER_HOST
        if "origin" in headers and origin not in self._origins and not _is_same_origin(origin, host):
            return _OTHER_ORIGIN
        return None

    def _is_ours(self, host: str) -> bool:
        """True of the names that a stranger cannot point at us through the public DNS."""
        if not (found := AUTHORITY.fullmatch(host)):
            return False
        if self._dotless_names and "." not in found["name"]:
            return True
        name = found["name"].removesuffix(".")
        return name in self._names or name.endswith(".localhost") or _is_address(name)


class TokenRules:
    def __init__(self, settings: ApiSettings) -> None:
        self._settings = settings
        self._digest = None if settings.token is None else _digest(settings.token.get_secret_value().encode())

    def refusal(self, scope: Scope) -> Refusal | None:
        if self._digest is None:
            changes = scope["type"] == "http" and scope["method"] not in (*_READS, "OPTIONS")
            reason = why_read_only(self._settings, scope) if changes else None
            return Refusal(403, reason) if reason else None
        if _is_public(scope) or any(hmac.compare_digest(_digest(t), self._digest) for t in _offered(scope)):
            return None
        return _NO_TOKEN


def why_read_only(settings: ApiSettings, scope: Scope) -> str | None:
    """None if this client may change things, given any token that is required."""
    if settings.read_only:
        return READ_ONLY
    return _PROXIED if settings.token is None and _is_proxied(settings, scope) else None


def why_no_audio(settings: ServerSettings, scope: Scope) -> str | None:
    """None if this client may listen, given any token that is required."""
    headers = Headers(scope=scope)
    if not settings.listen:
        return "audio is off; start the service with --listen"
    # nginx's bare proxy_pass adds no header, but speaks HTTP/1.0, which players do not.
    if settings.token is None and (_is_proxied(settings, scope) or scope["http_version"] == "1.0"):
        return "audio is private, and this request came through a proxy; start with DOASTREAM_TOKEN set"
    # An audio element, a frame or a link on another site's page sends no Origin for `SiteRules` to judge.
    if "origin" not in headers and headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
        return "audio is private, and the request comes from another site's page; see --allow-origin"
    return None


def _is_proxied(settings: ApiSettings, scope: Scope) -> bool:
    """A proxy shows by a header that it adds, or by passing on a public name to a service on loopback."""
    if any(_PROXY_HEADER.fullmatch(name.lower().replace(b"_", b"-")) for name, _ in scope["headers"]):
        return True
    found = AUTHORITY.fullmatch(Headers(scope=scope).get("host", "").lower())
    name = found["name"].removesuffix(".") if found else ""
    return name in (settings.allow_host or ()) and name not in ("localhost", settings.host.lower())


def without_token(scope: Scope) -> Scope:
    """The request as the routes see it, so that no redirect or error can repeat the token."""
    query = [pair for pair in scope["query_string"].split(b"&") if not pair.startswith(b"token=")]
    return {
        **scope,
        "query_string": b"&".join(query),
        "headers": [header for header in scope["headers"] if header[0] != b"authorization"],
        "subprotocols": [p for p in scope.get("subprotocols", ()) if not p.startswith(_IN_SUBPROTOCOL)],
    }


def _offered(scope: Scope) -> list[bytes]:
    """At most one token from each place, so that a request cannot carry thousands of guesses."""
    scheme, _, token = Headers(scope=scope).get("authorization", "").partition(" ")
    in_header = [token.strip().encode("latin-1")] if scheme.lower() == "bearer" else []
    pairs = scope["query_string"].split(b"&") if scope["type"] == "websocket" or _reads(scope) else []
    # A token has no spaces, so a + stands for itself.
    in_query = [unquote_to_bytes(p.removeprefix(b"token=")) for p in pairs if p.startswith(b"token=")]
    encoded = [p for p in scope.get("subprotocols", ()) if p.startswith(_IN_SUBPROTOCOL)]
    return [*in_header, *in_query[:1], *map(_from_subprotocol, encoded[:1])]


def _from_subprotocol(subprotocol: str) -> bytes:
    try:
        return base64.urlsafe_b64decode(subprotocol.removeprefix(_IN_SUBPROTOCOL) + "==")
    except ValueError:
        return b""


def _digest(token: bytes) -> bytes:
    """Digests are of one length, so comparing them does not reveal even the token's."""
    return hashlib.sha256(token).digest()


def _reads(scope: Scope) -> bool:
    return scope["type"] == "http" and scope["method"] in _READS


def _is_public(scope: Scope) -> bool:
    path = scope["path"]
    return _reads(scope) and (
        path in ("/", MAP_PAGE, *_HEALTH_CHECKS) or _PAGE_FILE.fullmatch(path) is not None
    )


def _is_same_origin(origin: str, host: str) -> bool:
    """Either scheme will do, since a proxy may have removed TLS."""
    return any(origin == f"{scheme}://{without_default_port(scheme, host)}" for scheme in ("http", "https"))


def _is_address(name: str) -> bool:
    try:
        ip_address(name.strip("[]"))
    except ValueError:
        return False
    return True
