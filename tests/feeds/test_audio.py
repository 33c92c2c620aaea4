import builtins
import sys
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from doastream.errors import SetupError
from doastream.feeds import audio, backlog
from doastream.feeds.open import open_feed
from tests.support.feed_items import kinds, take

DEVICES = [
    {"name": "Speakers", "max_input_channels": 0, "default_samplerate": 48000.0},
    {"name": "USB Array (hw:1,0)", "max_input_channels": 6, "default_samplerate": 16000.0},
]


class FakeSounddevice:
    class PortAudioError(Exception):
        pass

    plugged = listed = DEVICES
    open_streams = 0

    def _terminate(self):
        self.listed = []

    def _initialize(self):
        self.listed = self.plugged

    def query_devices(self, device=None, kind=None):
        if kind is None:
            return self.listed
        if device in (None, 1) or (isinstance(device, str) and device in DEVICES[1]["name"]):
            return DEVICES[1]
        raise self.PortAudioError if isinstance(device, int) else ValueError

    def InputStream(self, *, callback, **settings):
        if self.listed != self.plugged or settings["samplerate"] > 48000:
            raise self.PortAudioError("Invalid sample rate")
        self.settings, self._callback = settings, callback
        self.open_streams += 1
        return SimpleNamespace(start=lambda: None, close=self._close)

    def _close(self, ignore_errors):
        self.open_streams -= 1

    def capture(self, samples, *, overflow=False):
        buffer = np.array(samples, np.float32)
        self._callback(buffer, len(buffer), None, SimpleNamespace(input_overflow=overflow))
        buffer[:] = np.nan


@pytest.fixture
def card(monkeypatch):
    monkeypatch.setattr(backlog, "MAX_LAG_S", 60)
    monkeypatch.setitem(sys.modules, "sounddevice", fake := FakeSounddevice())
    return fake


@pytest.mark.parametrize(
    ("url", "expected", "device", "channels", "rate_hz"),
    [
        ("audio://", 4, None, 4, 16000),
        ("audio://1?rate=48000", None, 1, 6, 48000),
        ("audio://USB%20Array?channels=5", None, "USB Array", 5, 16000),
        ("audio://hw:1,0", 2, "hw:1,0", 2, 16000),
    ],
)
def test_the_url_picks_device_channels_and_rate(card, url, expected, device, channels, rate_hz):
    open_feed(url, channels=expected).close()
    assert [card.settings[key] for key in ("device", "channels", "samplerate")] == [device, channels, rate_hz]
    assert card.open_streams == 0


def test_samples_clipping_and_overflow(card):
    with closing(open_feed("audio://", channels=3)) as feed:
        card.capture([[0.5, -1, 1], [0.25, 32767 / 32768, 0]])
        card.capture([[0, 0, 0]], overflow=True)
        items = take(feed, 3)
    assert kinds(items) == ["block", "gap", "block"]
    np.testing.assert_array_equal(items[0].data[:, 0], [0.5, 0.25])
    assert (items[0].clipped, items[0].sample_rate_hz) == ((1,), 16000)


def test_a_card_that_stops_is_opened_again(card, monkeypatch):
    monkeypatch.setattr(audio, "SILENCE_S", 0)
    with closing(open_feed("audio://", channels=3)) as feed:
        card.plugged = [DEVICES[0], DEVICES[1] | {"name": "Webcam (hw:1,0)"}]
        assert kinds(take(feed, 1)) == ["disconnected"]
        card.plugged = [*card.plugged, DEVICES[1] | {"name": "USB Array (hw:2,0)"}]
        assert kinds(take(feed, 1)) == ["restarted"]
        assert (card.open_streams, card.settings["device"]) == (1, 2)


@pytest.mark.parametrize(
    ("url", "elements", "warns"),
    [("audio://", 4, True), ("audio://", None, False), ("audio://?channels=4", 4, False)],
)
def test_spare_inputs_are_pointed_out(card, caplog, url, elements, warns):
    open_feed(url, channels=elements).close()
    assert ("ReSpeaker" in caplog.text) == warns


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("audio://Nothing", r"choose from audio://1 \('USB Array"),
        ("audio://7", "choose from audio://1"),
        ("audio://?channels=8", "has 6 input"),
        ("audio://?rate=96000", "Invalid sample rate"),
    ],
)
def test_what_the_card_cannot_do_is_refused(card, url, cause):
    with pytest.raises(SetupError, match=cause):
        open_feed(url, channels=4)


@pytest.mark.parametrize(
    ("error", "remedy"), [(ImportError, r"doastream\[audio\]"), (OSError, "libportaudio2")]
)
def test_a_missing_library_is_named(monkeypatch, error, remedy):
    real_import = builtins.__import__

    def failing_import(name, *rest, **named):
        if name == "sounddevice":
            raise error
        return real_import(name, *rest, **named)

    monkeypatch.setattr(builtins, "__import__", failing_import)
    with pytest.raises(SetupError, match=remedy):
        open_feed("audio://", channels=4)
