"""Who may listen, and what each listener gets."""

from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from doastream.api import listeners as module
from doastream.api.access.rules import why_no_audio
from doastream.api.listeners import Listener, Listeners
from doastream.api.service import Service
from doastream.cli import demo
from doastream.cli.main import main
from doastream.errors import SetupError
from doastream.runtime.messages import Audio
from doastream.settings.processing import Settings
from doastream.settings.server import ServerSettings

RADIO = {"array": "uca:5:0.21", "frequency": 433.92e6}
SETTINGS = Settings(**RADIO)
TENTH = Audio("fm", 1000.0, 100, {1: b"1" * 400, 2: b"2" * 400})


class House(ExitStack):
    def __init__(self):
        super().__init__()
        self.orders = []
        self.listeners = Listeners(lambda order: self.orders.append(order.tracks))
        self.hear(1, 2)

    def hear(self, *tracks, epoch=0):
        """The first is the strongest."""
        sources = [{"track_id": track, "power_db": -k} for k, track in enumerate(tracks)]
        outcome = SimpleNamespace(epoch=epoch, estimate=SimpleNamespace(detected=sources, direct=sources))
        self.listeners.follow(SimpleNamespace(outcome=outcome), SETTINGS)

    def join(self, track, mode="fm"):
        self.enter_context(self.listeners.placed(listener := Listener(mode, track, None)))
        return listener

    def wait(self, seconds, monkeypatch):
        now_s = module.time.monotonic() + seconds
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: now_s))


@pytest.fixture
def house():
    with House() as house:
        yield house


def test_listeners_of_one_track_share_its_separation_which_stops_with_the_last(house):
    one, two, other = house.join(1), house.join(None), house.join(2, "am")
    assert house.orders[-1] == {"fm": {1}, "am": {2}}
    house.listeners.receive(TENTH)
    assert (one.take(), two.take(), other.take()) == (b"1" * 400, b"1" * 400, b"")
    house.close()
    assert house.orders[-1] == {}


def test_a_slow_listener_loses_only_its_own_audio_and_at_last_its_place(house, monkeypatch):
    slow, quick = house.join(1), house.join(1)
    for _ in range(50):
        house.listeners.receive(TENTH)
        assert quick.take() == b"1" * 400
    assert house.listeners.status().lost_s.slow == pytest.approx(5 - len(slow.take()) / 4000) == 3.9
    assert not house.listeners.has_room(2)
    house.wait(module.STALLED_S + 1, monkeypatch)
    quick.take()
    house.hear(1)
    assert slow.ended and not quick.ended and house.listeners.has_room(2)


def test_with_no_track_a_listener_stays_with_a_source_until_it_stops(house):
    listener, followed = house.join(None), []
    for tracks in (2, 1), (), (2,), (1, 2):
        house.hear(*tracks)
        followed.append(listener.track)
    assert followed == [1, 1, 2, 2]


def test_a_track_outlasts_a_pause_but_not_its_hold_or_a_retune(house, monkeypatch):
    one, two, anyone = house.join(1), house.join(2), house.join(None)
    house.hear(2)
    assert not one.ended
    house.wait(SETTINGS.track_hold + 1, monkeypatch)
    house.hear(2)
    assert one.ended and not two.ended
    house.hear(3, epoch=1)
    assert two.ended and not anyone.ended and house.orders[-1] == {"fm": {3}}


def test_another_rate_ends_a_stream_since_its_header_is_sent(house):
    listener = house.join(1)
    house.listeners.receive(TENTH)
    house.listeners.receive(TENTH._replace(rate_hz=2000.0))
    assert listener.ended and len(listener.take()) == 400


@pytest.mark.parametrize(
    ("settings", "headers", "remedy"),
    [
        ({"listen": False}, {}, "--listen"),
        ({}, {"x-forwarded-for": "192.0.2.7"}, "DOASTREAM_TOKEN"),
        ({"allow_host": "doa.example.org"}, {"host": "doa.example.org"}, "DOASTREAM_TOKEN"),
        ({"token": "t"}, {"sec-fetch-site": "cross-site"}, "--allow-origin"),
        ({}, {"sec-fetch-site": "same-site"}, "--allow-origin"),
        ({}, {}, None),
        ({}, {"sec-fetch-site": "none"}, None),
        ({"token": "t"}, {"x-forwarded-for": "192.0.2.7"}, None),
        ({}, {"sec-fetch-site": "cross-site", "origin": "https://allowed.example.org"}, None),
    ],
)
def test_audio_is_private(settings, headers, remedy):
    scope = {"headers": [(name.encode(), value.encode()) for name, value in headers.items()]}
    reason = why_no_audio(ServerSettings(**{"listen": True} | settings), scope | {"http_version": "1.1"})
    assert remedy in reason if remedy else reason is None


def test_a_proxy_that_adds_no_header_shows_by_its_version():
    assert "proxy" in why_no_audio(ServerSettings(listen=True), {"headers": [], "http_version": "1.0"})


def test_beyond_loopback_it_does_not_start_without_a_token():
    with pytest.raises(SetupError, match="set DOASTREAM_TOKEN"):
        Service(Settings(**RADIO, listen=True, host="0.0.0.0"))


@pytest.mark.parametrize(
    ("flags", "is_on"),
    [("", True), ("--no-listen", False), ("--host 0.0.0.0", False), ("--host 0.0.0.0 --token t", True)],
)
def test_the_demo_has_it_on_wherever_that_is_private(flags, is_on, monkeypatch):
    served = []
    monkeypatch.setattr(demo, "_describe", lambda _: dict(RADIO))
    monkeypatch.setattr(demo, "serve", lambda _, settings, *rest: served.append(settings.listen))
    main(["demo", *flags.split()])
    assert served == [is_on]
