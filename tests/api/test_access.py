"""The guards, against the real service. Every connection is to 127.0.0.1; other names are only headers."""

import base64
import json
import socket
from contextlib import ExitStack

import httpx
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from doastream.api.access.connections import MAX_HEAD_BYTES, SPARE_CONNECTIONS
from doastream.api.access.middleware import MAX_BODY_BYTES
from tests.support import service as support
from tests.support.publisher import Publisher
from tests.support.scenes import LINE_FLAGS
from tests.support.waiting import DEADLINE_S, wait_for

TOKEN = "s3cr+t/To?ken>>="
BEARER = {"Authorization": f"Bearer {TOKEN}"}
FRIEND = "https://maps.example.org"
MAX_CLIENTS = 8


def running(*flags, **variables):
    environment = support.clean_environment() | variables
    with Publisher() as feed, httpx.Client(trust_env=False, verify=False, timeout=DEADLINE_S) as http:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(support, "clean_environment", lambda: environment)
            service = support.ServiceProcess("serve", "--input", feed.url, *LINE_FLAGS, *flags)
        with service:
            service.port = int(service.address.rpartition(":")[2])
            service.address = f"127.0.0.1:{service.port}"
            http.base_url = f"http://{service.address}"
            service.http, service.feed = http, feed
            yield service


@pytest.fixture(scope="module")
def locked():
    allowed = ("--allow-origin", FRIEND.upper() + "/", "--allow-host", "doa.example.org")
    yield from running(*allowed, "--max-clients", MAX_CLIENTS, DOASTREAM_TOKEN=TOKEN)


@pytest.fixture(scope="module")
def exposed():
    yield from running("--host", "0.0.0.0", "--log-format", "json")


def handshake(service, path="/ws/doa", **options):
    try:
        with service.websocket(path, **options) as websocket:
            assert "state" in json.loads(websocket.recv(DEADLINE_S))
            return 101
    except InvalidStatus as refusal:
        return refusal.response.status_code


def connection(service):
    return socket.create_connection(("127.0.0.1", service.port), DEADLINE_S)


def test_every_route_but_the_health_checks_and_the_page_needs_the_token(locked):
    paths = locked.http.get("/openapi.json", headers=BEARER).json()["paths"]
    for path in {*paths, "/openapi.json", "/docs", "/static/..%2Fconfig"} - {"/healthz", "/readyz"}:
        answer = locked.http.get(path)
        assert (path, answer.status_code, answer.headers["WWW-Authenticate"]) == (path, 401, "Bearer")
    assert locked.http.patch("/config", json={}).status_code == 401
    assert handshake(locked) == handshake(locked, "/ws/spectrum") == 401
    public = ("/", "/healthz", "/readyz", "/static/missing.js")
    assert [locked.http.get(path).status_code for path in public] == [200, 200, 503, 404]


@pytest.mark.parametrize("wrong", ["", TOKEN[:-1], TOKEN + "x", TOKEN.lower(), "pässwörd☃"])
def test_a_wrong_token_is_refused(locked, wrong):
    header = {"Authorization": f"Bearer {wrong}".strip().encode()}
    assert locked.http.get("/doa", headers=header).status_code == 401
    assert locked.http.get("/doa", params={"token": wrong}).status_code == 401
    assert handshake(locked, subprotocols=["doastream", "bearer." + "A" * len(wrong)]) == 401


def test_the_token_works_in_each_of_its_places(locked):
    assert locked.http.get("/doa", params={"token": TOKEN}).status_code == 200
    assert locked.http.patch("/config", params={"token": TOKEN}, json={}).status_code == 401
    assert handshake(locked, additional_headers=BEARER) == 101
    assert handshake(locked, f"/ws/doa?rate=5&token={TOKEN}") == 101
    encoded = base64.urlsafe_b64encode(TOKEN.encode()).decode().rstrip("=")
    with locked.websocket("/ws/doa", subprotocols=[f"bearer.{encoded}", "doastream"]) as websocket:
        assert websocket.subprotocol == "doastream"


def test_the_token_is_never_repeated_and_refusals_are_not_logged(locked):
    assert handshake(locked, f"/ws/doa?token={TOKEN}x") == 401
    for path in ("/config", "/config/", "/status", "/metrics", "/history"):
        answer = locked.http.get(path, params={"token": TOKEN, "seconds": "x"})
        assert "s3cr" not in answer.text + str(answer.headers)
    assert len(locked.log.splitlines()) == 1
    (worker,) = locked.family()[1:]
    assert "DOASTREAM_TOKEN" not in worker.environ()


def test_a_change_leaves_the_token_in_force(locked):
    assert locked.http.patch("/config", json={"heading": 10}, headers=BEARER).json()["heading"] == 10
    assert locked.http.get("/config").status_code == 401


def test_beyond_loopback_with_no_token_it_is_read_only_and_says_so(exposed):
    answer = exposed.http.patch("/config", json={"heading": 10})
    assert answer.status_code == 403
    assert "read-only" in answer.json()["detail"]
    assert answer.json()["detail"] in exposed.log
    assert exposed.get("/config")["heading"] is None
    assert handshake(exposed) == 101


@pytest.mark.parametrize(
    "origin",
    [
        "null",
        "http://127.0.0.1",
        "http://127.0.0.1:1",
        "http://{address}.example.com",
        "http://{address}@example.com",
        "http://maps.example.org",
        FRIEND + ".example.com",
        FRIEND + ":8443",
    ],
)
def test_another_sites_page_is_refused_even_with_the_token(locked, origin):
    origin = origin.format(address=locked.address)
    answer = locked.http.patch("/config", json={}, headers=BEARER | {"Origin": origin})
    assert answer.status_code == handshake(locked, origin=origin, additional_headers=BEARER) == 403
    assert "--allow-origin" in answer.text
    assert "Access-Control-Allow-Origin" not in answer.headers


def test_its_own_page_is_admitted_directly_and_through_a_proxy(locked):
    assert handshake(locked, origin=f"http://{locked.address}", additional_headers=BEARER) == 101
    proxied = {"Host": "doa.example.org", "Origin": "https://doa.example.org"}
    assert locked.http.get("/doa", headers=BEARER | proxied).status_code == 200


def test_cors_is_opt_in(locked, exposed):
    asks = {"Access-Control-Request-Method": "PATCH", "Access-Control-Request-Headers": "authorization"}
    answers = [
        locked.http.options("/config", headers={"Origin": FRIEND} | asks),
        locked.http.get("/doa", headers={"Origin": FRIEND} | BEARER),
        locked.http.get("/doa", headers={"Origin": FRIEND}),
        exposed.http.options("/config", headers={"Origin": FRIEND} | asks),
    ]
    seen = [(each.status_code, each.headers.get("Access-Control-Allow-Origin")) for each in answers]
    assert seen == [(200, FRIEND), (200, FRIEND), (401, FRIEND), (403, None)]
    assert handshake(locked, origin=FRIEND, additional_headers=BEARER) == 101


@pytest.mark.parametrize(
    ("host", "on_loopback", "beyond"),
    [
        ("LOCALHOST:8000", 200, 200),
        ("[::1]:8000", 200, 200),
        ("192.0.2.7", 200, 200),
        ("service:8000", 403, 200),
        ("doa.example.org:8443", 200, 403),
        ("localhost.example.com", 403, 403),
        ("127.0.0.1.example.com", 403, 403),
        ("localhost:80@example.com", 403, 403),
    ],
)
def test_a_rebound_name_is_refused(locked, exposed, host, on_loopback, beyond):
    headers = BEARER | {"Host": host, "Origin": f"http://{host}"}
    assert [s.http.get("/doa", headers=headers).status_code for s in (locked, exposed)] == [
        on_loopback,
        beyond,
    ]
    assert locked.http.get("/healthz", headers={"Host": host}).status_code == 200


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize(("size", "status"), [(MAX_BODY_BYTES, 200), (MAX_BODY_BYTES + 1, 413)])
def test_the_body_is_capped(locked, chunked, size, status):
    body = b"{}".rjust(size)
    content = iter([body[:1000], body[1000:]]) if chunked else body
    headers = BEARER | {"Content-Type": "application/json"}
    assert locked.http.patch("/config", content=content, headers=headers).status_code == status


def test_headers_and_websocket_messages_are_capped(exposed):
    with connection(exposed) as link:
        link.sendall(b"GET /doa HTTP/1.1\r\nCookie: ".ljust(MAX_HEAD_BYTES, b"x"))
        assert link.recv(12) == b"HTTP/1.1 431"
    with exposed.websocket("/ws/doa") as websocket, pytest.raises(ConnectionClosed, match="1009"):
        websocket.send("x" * 5000)
        while True:
            websocket.recv(DEADLINE_S)


def test_connections_are_capped_and_the_service_recovers(locked):
    def health():
        with connection(locked) as link:
            link.sendall(b"GET /healthz HTTP/1.0\r\n\r\n")
            return link.recv(12)

    with ExitStack() as stack:
        for _ in range(MAX_CLIENTS + SPARE_CONNECTIONS + 5):
            last = stack.enter_context(connection(locked))
        assert last.recv(12) == b"HTTP/1.1 503"
    wait_for(health, lambda line: line == b"HTTP/1.1 200")


@pytest.mark.parametrize("path", ["/", "/doa", "/healthz"])
def test_answers_and_refusals_forbid_sniffing_and_framing(locked, path):
    headers = locked.http.get(path).headers
    (policy,) = headers.get_list("Content-Security-Policy")
    assert headers["X-Content-Type-Options"] == "nosniff"
    assert "frame-ancestors 'none'" in policy
    assert ("script-src" in policy) == (path == "/")


def test_the_json_log_covers_the_start_the_web_server_and_the_worker(exposed):
    with connection(exposed) as link:
        link.sendall(b"not HTTP\r\n\r\n")
        assert link.recv(12) == b"HTTP/1.1 400"
    exposed.feed.await_subscriber()
    exposed.feed.send_parts([b"snapshots", b"{\n", b""])
    wait_for(lambda: "frames lost" in exposed.log)
    entries = [json.loads(line) for line in exposed.log.splitlines()]
    assert {"doastream.api.server", "uvicorn.error"} <= {entry["logger"] for entry in entries}
    assert {entry["pid"] for entry in entries} == {process.pid for process in exposed.family()}
