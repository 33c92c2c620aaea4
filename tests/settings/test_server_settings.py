import pytest

from doastream.cli.config import load_settings
from doastream.cli.main import parse
from doastream.errors import SetupError


def settings(*words, **environ):
    return load_settings(parse(["serve", "--array", "ula:4:0.5", *words]), environ=environ)


@pytest.mark.parametrize(
    ("host", "read_only"),
    [
        ("127.0.0.2", False),
        ("[::1]", False),
        ("LocalHost", False),
        ("0.0.0.0", True),
        ("::", True),
        ("pi", True),
    ],
)
def test_it_is_read_only_beyond_loopback_with_no_token(host, read_only):
    assert settings("--host", host, DOASTREAM_TOKEN="").read_only == read_only
    assert not settings("--host", host, "--token", "secret").read_only


@pytest.mark.parametrize("token", ["", " \t", "hush hush", "hushé", "hush" * 200])
def test_an_unusable_token_is_refused_without_being_repeated(token):
    with pytest.raises(SetupError, match="the token") as refusal:
        settings("--token", token)
    assert "hush" not in str(refusal.value)


def test_the_token_is_in_no_dump():
    given = settings(DOASTREAM_TOKEN="hush\n")
    assert given.token.get_secret_value() == "hush"
    assert "token" not in given.model_dump()
    assert "hush" not in f"{given} {given!r} {given.model_dump_json()}"


def test_sites_are_spelt_as_browsers_send_them():
    given = settings("--allow-origin", "HTTPS://A.example:443/, http://b:81", "--allow-host", "C.example.:80")
    assert given.allow_origin == ("https://a.example", "http://b:81")
    assert given.allow_host == ("c.example",)


@pytest.mark.parametrize(
    "flag",
    ["origin=*", "origin=null", "origin=a.example", "origin=http://a/b", "host=*.example", "host=http://a"],
)
def test_a_site_that_could_never_match_is_refused(flag):
    with pytest.raises(SetupError, match="wildcard"):
        settings(f"--allow-{flag}")
