"""How the page's files are served. These need no browser."""

import posixpath
import re

import httpx
import pytest

from tests.support.waiting import DEADLINE_S

TYPES = {"js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}


@pytest.fixture(scope="module")
def client(shared_line):
    with httpx.Client(base_url=shared_line.url, trust_env=False, timeout=DEADLINE_S) as client:
        yield client


def test_every_linked_file_is_served_as_its_type(client):
    page = client.get("/")
    assert page.headers["content-type"] == "text/html; charset=utf-8"
    assert "default-src 'none'" in page.headers["content-security-policy"]
    assert "unsafe" not in page.headers["content-security-policy"]
    pending, seen = set(re.findall(r'"static/([^"]+)"', page.text)), set()
    while pending:
        seen.add(name := pending.pop())
        response = client.get(f"/static/{name}").raise_for_status()
        assert response.headers["content-type"].startswith(TYPES[name.rsplit(".")[-1]])
        imports = re.findall(r'from "(\.[^"]+)"', response.text)
        pending |= {posixpath.normpath(f"{name}/../{each}") for each in imports} - seen
    assert "plots/polar.js" in seen


def test_an_unchanged_file_is_not_sent_again(client):
    headers = {"If-None-Match": client.get("/static/main.js").headers["etag"]}
    assert client.get("/static/main.js", headers=headers).status_code == 304
    assert client.get("/static/plots/polar.js", headers=headers).status_code == 200


@pytest.mark.parametrize("name", ["missing.js", "index.html", "plots", "..%2Fpage.py", "%00"])
def test_other_names_are_not_found(client, name):
    assert client.get(f"/static/{name}").status_code == 404
