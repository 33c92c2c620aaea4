import os
import signal
import socket
from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import pytest

from doastream.api.patch import ConfigPatch
from doastream.dsp.input_watch import InputWatch
from doastream.errors import SetupError
from doastream.feeds import backlog, tcp_client
from doastream.feeds.kraken import tuner
from doastream.feeds.kraken.client import Receiver
from doastream.feeds.open import open_feed
from doastream.formats.feed import Block, Notice
from doastream.formats.kraken.tuning import ReceiverTuning, from_float32, tuning_in
from doastream.runtime.ingest import Ingest
from doastream.runtime.state import Latest
from doastream.settings.processing import Settings
from tests.support.feed_items import kinds, take, until
from tests.support.kraken import ETHERNET_BUFFER_BYTES, KrakenV1, KrakenV2, circle_samples, v2_packet
from tests.support.waiting import wait_for

SAMPLES = circle_samples(70, 64)
BOTH = pytest.mark.parametrize("generation", [KrakenV1, KrakenV2])


@pytest.fixture(autouse=True)
def _unhurried(monkeypatch):
    monkeypatch.setattr(backlog, "MAX_LAG_S", 60)
    monkeypatch.setattr(tcp_client, "FIRST_RETRY_S", 0.01)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(tuner, "CONFIRM_S", 0)
    monkeypatch.setattr(tuner, "_CONFIRM_FRAMES", 2)


def listening(kraken, options, url=None):
    kraken.repeat(lambda index: kraken.frame(SAMPLES, index))
    return closing(open_feed((url or kraken.tunable_url) + options, channels=5))


def patched(settings, body):
    return ConfigPatch.parse(body).applied_to(settings)


@BOTH
def test_only_frames_tuned_as_asked_pass_and_a_reconnect_tunes_again(generation):
    asked = [("frequency", 446_006_251), ("gain", 19.7)]
    with generation() as kraken, listening(kraken, "&tune=446.006251MHz&gain=20dB") as feed:
        first, *_, block = until(feed, "block")
        assert (first.kind, block.frequency_hz) == ("calibrating", 446_006_251)
        assert (kraken.commands, kraken.gains) == (asked, [197] * 5)
        kraken.restart()
        until(feed, "disconnected")
        assert until(feed, "block")[-1].frequency_hz == 446_006_251
        assert kraken.commands == 2 * asked
        feed.tuner.want(ReceiverTuning(446_006_251, 0))
        until(feed, "retuned")
        assert (kraken.commands[4:], feed.tuner.trouble) == ([("gain", 0)], None)


@BOTH
def test_without_the_options_the_control_port_is_left_alone(generation):
    with generation() as kraken, listening(kraken, "") as feed:
        assert kinds(take(feed, 3)) == ["block"] * 3
    assert kraken.control_links == 0


@BOTH
def test_an_acknowledgement_is_not_believed(generation, impatient):
    with generation() as kraken:
        kraken.obeys = False
        with listening(kraken, "&tune=868M") as feed:
            seen = wait_for(lambda: take(feed, 1)[0], lambda item: "state" in item.detail)
            assert "433.92 MHz, not 868 MHz" in seen.detail == feed.tuner.trouble
            kraken.obeys = True
            assert until(feed, "block")[-1].frequency_hz == 868e6
            assert feed.tuner.trouble is None


@pytest.mark.parametrize("frames_later", [1, 5])
def test_v1_is_not_retuned_while_it_calibrates(frames_later):
    with KrakenV1() as kraken:
        kraken.calibration_frames = 6
        with listening(kraken, "&tune=446M") as feed:
            take(feed, frames_later)
            feed.tuner.want(ReceiverTuning(868e6))
            assert until(feed, "block")[-1].frequency_hz == 868e6
        assert (len(kraken.commands), kraken.was_retuned_while_calibrating) == (2, False)


def test_the_end_of_a_long_calibration_is_no_silence():
    ingest, latest = Ingest(settings := Settings(array="kraken:0.21")), Latest(settings)
    for now_s, item in enumerate(
        [Block(SAMPLES), *[Notice("calibrating", "")] * 9, Notice("retuned", "")], 1
    ):
        ingest.handle(item, now_s)
        latest.receive(ingest.health(), now_s)
        assert latest.verdict(now_s).state != "stale"


def test_a_wrong_gain_is_reported_and_costs_no_directions(impatient):
    with KrakenV1() as kraken:
        kraken.obeys = False
        with listening(kraken, "&gain=40") as feed:
            until(feed, "block")
            assert "15.7 dB, not a gain of 40.2 dB" in feed.tuner.trouble


def test_v2s_refusal_is_passed_on():
    with KrakenV2() as kraken, listening(kraken, "&tune=5GHz") as feed:
        assert "Frequency out of range" in wait_for(lambda: feed.tuner.trouble)


@pytest.mark.parametrize(("listens", "cause"), [(False, "cannot be reached"), (True, "does not answer")])
def test_a_closed_or_busy_control_port_is_named(listens, cause, monkeypatch):
    monkeypatch.setattr(tuner, "REPLY_S", 0.05)
    with socket.socket() as control, KrakenV1() as kraken:
        control.bind(("127.0.0.1", 0))
        if listens:
            control.listen()
        with listening(kraken, f"?tune=868M&control={control.getsockname()[1]}", kraken.url) as feed:
            assert cause in wait_for(lambda: feed.tuner.trouble)


def test_the_control_port_follows_the_data_port():
    assert Receiver.parse("kraken://pi").control_address == "pi:5001"
    assert Receiver.parse("kraken2://[::1]").control_address == "[::1]:8092"


def test_settings_override_the_input_and_null_returns_to_it():
    settings = Settings(array="kraken:0.21", input="kraken://pi?tune=433.92MHz&gain=20", gain="0dB")
    assert (settings.tune, settings.gain) == (433.92e6, 0)
    settings = patched(settings, b'{"tune": "868MHz", "gain": null}')
    assert tuning_in(settings.tuned(settings.input)) == (868e6, 20)


@pytest.mark.parametrize(
    ("values", "body", "cause"),
    [
        ({"input": "tcp://pi:5555"}, b'{"tune": 433.92e6}', "cannot be tuned"),
        ({"input": "a.wav"}, b'{"gain": 0}', "cannot be tuned"),
        ({"input": "kraken://pi"}, b'{"tune": 433.92}', "tune"),
        ({"input": "kraken://pi"}, b'{"tune": 2.4e9}', "1766 MHz"),
        ({"input": "kraken2://pi"}, b'{"gain": 51}', "gain"),
        ({"input": "kraken://pi", "frequency": 433.92e6}, b'{"tune": 868e6}', "without --frequency"),
        ({"input": "kraken://pi", "wavelength": 1}, b'{"tune": 868e6}', "without --wavelength"),
    ],
)
def test_impossible_changes_are_refused(values, body, cause):
    with pytest.raises(SetupError, match=cause):
        patched(Settings(array="kraken:0.21", **values), body)


@pytest.mark.parametrize(("url", "shown_hz"), [("kraken://pi", 434.5e6), ("tcp://pi:5555", 433.92e6)])
def test_a_small_retune_is_followed_although_the_frequency_is_set(url, shown_hz):
    assert Settings(array="kraken:0.21", input=url, frequency=433.92e6).tuned_hz(434.5e6) == shown_hz


@pytest.mark.parametrize("options", ["tune=433.92", "tune=nan", "gain=-1", "gain=auto", "control=0"])
def test_impossible_options_are_refused(options):
    with pytest.raises(SetupError):
        Receiver.parse(f"kraken://pi?{options}")


@pytest.mark.parametrize(
    ("start_hz", "step_hz"),
    [(27e6, 10), (118e6, 25e3 / 3), (446e6, 3125), (433e6, 100), (868e6, 250), (1296e6, 6250), (1700e6, 1e3)],
)
def test_channel_frequencies_survive_a_float32(start_hz, step_hz):
    channels_hz = [round(start_hz + k * step_hz) for k in range(30)]
    assert [from_float32(float(np.float32(hz))) for hz in channels_hz] == channels_hz


def test_a_step_to_the_next_channel_is_followed():
    watch = InputWatch(range(5))
    with KrakenV2() as kraken, closing(open_feed(kraken.url, channels=5)) as feed:
        for hz in (1_296_006_250, 1_296_012_500):
            kraken.send(v2_packet(SAMPLES, frequency_hz=hz))
            watch.see(until(feed, "block")[-1], 0.0)
            assert watch.frequency_hz == hz


def test_v2s_short_write_is_named_with_its_remedy():
    packet = v2_packet(np.zeros((16384, 5), complex))
    with KrakenV2(0, ETHERNET_BUFFER_BYTES) as kraken, closing(open_feed(kraken.url, channels=5)) as feed:
        kraken.send(packet)
        (notice,) = take(feed, 1)
        assert "send buffer" in notice.detail
        assert "net.ipv4.tcp_wmem='4096 4194304 8388608'" in notice.detail
        assert "Mbit" not in notice.detail
        kraken.send_buffer_bytes = 4194304
        kraken.send(packet)
        assert take(feed, 1)[0].length == 16384


def test_a_live_retune_reaches_the_exports_and_outlasts_the_worker(start):
    def exported_mhz():
        return ElementTree.fromstring(service.request("/doa.xml").text).findtext("FREQUENCY")

    with KrakenV2() as kraken:
        kraken.repeat(
            lambda k: kraken.frame(circle_samples(70, 2048, frequency_hz=kraken.frequency_hz, seed=k))
        )
        url = f"{kraken.tunable_url}&tune=600MHz"
        service = start("serve", "--input", url, "--array", "kraken:0.21", "--method", "music")
        wait_for(exported_mhz, "600.0".__eq__)
        assert service.patch({"tune": "446.00625MHz", "gain": 30}).json()["tune"] == 446_006_250
        wait_for(exported_mhz, "446.00625".__eq__)
        assert wait_for(lambda: service.request("/DOA_value.html").text).split(", ")[4] == "446006250"
        os.kill(service.get("/status")["worker"]["pid"], signal.SIGKILL)
        wait_for(lambda: kraken.commands[3:], [("frequency", 446_006_250), ("gain", 29.7)].__eq__)
        service.until_angle(70, within_deg=1)
