"""Live audio from the real service, by the page's buttons and by its URL. The last test stops the service."""

import os
import signal
from contextlib import ExitStack

import numpy as np
import pytest

from tests.page.rig import Rig
from tests.support.listening import RING, TONES_HZ, Stream, share_of_tone, two_transmitters
from tests.support.waiting import DEADLINE_S, wait_for

RATE_HZ = 24_000
# Keeps what the page sends to the loudspeaker, and how far ahead of its playing.
_EAR = """
window.heard = [];
const start = AudioBufferSourceNode.prototype.start;
AudioBufferSourceNode.prototype.start = function (when) {
  heard.push({ samples: this.buffer.getChannelData(0), leadS: when - this.context.currentTime });
  window.speaker = this.context;
  start.call(this, when);
};"""


@pytest.fixture(scope="module")
def rig():
    flags = (*RING, "--listen", "--max-listeners", 2, "--track-hold", 60)
    with Rig(two_transmitters(RATE_HZ), *flags, sample_rate_hz=RATE_HZ) as rig:
        yield rig


def tracks(rig):
    """By the tone that each sends."""
    sources = rig.service.until("/doa", lambda doa: len(doa["sources"]) == 2)["sources"]
    return {TONES_HZ[round(source["angle_deg"])]: source["track_id"] for source in sources}


def until_listeners(rig, count):
    rig.service.until("/status", lambda status: status["listen"]["listeners"] == count)


def until_tone(stream):
    wait_for(
        lambda: stream.read(0.2),
        lambda sound: any(share_of_tone(sound, 48e3, hz) > 0.9 for hz in (700, 1900)),
    )


def test_each_button_plays_its_own_transmitter(rig, visit):
    tab = visit(rig.url, width=360, height=740)
    tab.page.evaluate(f"() => {{ {_EAR} }}")
    for tone_hz, track in tracks(rig).items():
        button = tab.page.get_by_role("button", name=f"Listen T{track}")
        button.click()
        wait_for(
            lambda: np.array(
                tab.page.evaluate("heard.slice(-3).flatMap(each => [...each.samples]).slice(-4800)")
            ),
            lambda sound, hz=tone_hz: len(sound) == 4800 and share_of_tone(sound, 48e3, hz) > 0.9,
        )
        assert tab.page.input_value("#listen-url") == f"{rig.url}listen.wav?track={track}&mode=fm"
    assert tab.page.evaluate("Math.min(...heard.map(each => each.leadS))") < 0.1
    wait_for(lambda: tab.page.evaluate("speaker.currentTime"))
    assert tab.page.is_visible("#audio-on") and tab.spilling() == []
    button.click()
    until_listeners(rig, 0)
    assert tab.page.evaluate("speaker.state") == "closed" and tab.errors == []


@pytest.mark.parametrize(
    ("query", "status", "cause"),
    [("track=999", 404, "no such track"), ("mode=dab", 422, "fm, am"), ("frequency=434e6", 422, "--signals")],
)
def test_a_bad_request_is_told_why(rig, query, status, cause):
    response = rig.service.request(f"/listen.wav?{query}")
    assert response.status_code == status and cause in response.json()["detail"]


def test_the_places_are_limited(rig):
    query = f"track={tracks(rig)[700]}&mode=iq"
    with Stream(rig.service.address, query) as iq, Stream(rig.service.address, ""):
        assert (iq.channels, iq.rate_hz) == (2, RATE_HZ)
        assert iq.response.getheader("Cross-Origin-Resource-Policy") == "same-origin"
        response = rig.service.request("/listen.wav")
        assert response.status_code == 503 and "--max-listeners" in response.text
    until_listeners(rig, 0)
    assert rig.service.metrics()["doastream_listeners_refused_total"] == 1


def test_a_stream_ends_with_its_track_or_the_service_and_otherwise_goes_on(rig):
    service = rig.service
    with ExitStack() as stack:
        one, anyone = (
            stack.enter_context(Stream(service.address, q)) for q in (f"track={tracks(rig)[700]}", "")
        )
        service.patch({"heading": 10}).raise_for_status()
        until_tone(one)
        rig.stop_feed()
        os.kill(service.get("/status")["worker"]["pid"], signal.SIGKILL)
        one.response.read()  # which raises if the end is not clean
        wait_for(lambda: not anyone.read(0.2).any())
        rig.start_feed()
        until_tone(anyone)
        service.process.terminate()
        anyone.response.read()
    assert service.process.wait(DEADLINE_S) == 0 and "Traceback" not in service.log
