"""Who may change things when there is no token."""

import pytest

from doastream.api.access.rules import TokenRules
from doastream.settings.server import ServerSettings


def refusal(method, headers, **settings):
    pairs = [(name.lower().encode(), value.encode()) for name, value in headers.items()]
    scope = {"type": "http", "method": method, "path": "/config", "query_string": b"", "headers": pairs}
    return TokenRules(ServerSettings(allow_host="doa.example.org", **settings)).refusal(scope)


@pytest.mark.parametrize(
    "headers",
    [
        {"Forwarded": "for=192.0.2.7"},
        {"X-Forwarded-For": "127.0.0.1"},
        {"X-Forwarded-Proto": ""},
        {"X_Forwarded_Host": "a"},
        {"X-Real-IP": "192.0.2.7"},
        {"CF-Connecting-IP": "192.0.2.7"},
        {"True-Client-IP": "192.0.2.7"},
        {"Via": "1.1 Caddy"},
        {"Host": "DOA.example.org.:8443"},
    ],
    ids=str,
)
def test_through_a_proxy_only_a_token_allows_changes(headers):
    for method in ("PATCH", "POST", "PUT", "DELETE"):
        status, detail = refusal(method, headers)
        assert status == 403 and "proxy" in detail and "DOASTREAM_TOKEN" in detail
    assert refusal("GET", headers) is None
    assert refusal("PATCH", headers | {"Authorization": "Bearer t"}, token="t") is None


def test_a_local_browser_may_change_things():
    headers = {"Host": "localhost:8000", "Origin": "http://localhost:8000", "Sec-Fetch-Site": "same-origin"}
    assert refusal("PATCH", headers) is None
