import itertools
import time
from contextlib import closing

import numpy as np
import pytest

from doastream.errors import SetupError
from doastream.feeds import backlog
from doastream.feeds import tcp_client as client
from doastream.feeds.kraken import v1 as kraken
from doastream.feeds.kraken import v2 as kraken2
from doastream.feeds.open import open_feed
from doastream.formats.arrays.kraken_layout import is_kraken_array, parse_kraken_array
from tests.support.feed_items import kinds, take, until
from tests.support.kraken import KrakenV1, KrakenV2, circle_samples, v1_frame, v2_packet
from tests.support.publisher import free_port
from tests.support.waiting import wait_for

SAMPLES = circle_samples(70, 64)
BOTH = pytest.mark.parametrize(("server_type", "frame"), [(KrakenV1, v1_frame), (KrakenV2, v2_packet)])


@pytest.fixture(autouse=True)
def _unhurried(monkeypatch):
    monkeypatch.setattr(backlog, "MAX_LAG_S", 60)
    monkeypatch.setattr(client, "FIRST_RETRY_S", 0.01)
    monkeypatch.setattr(client, "LEAVE_S", 0.01)


def items_of(server_type, frames, count):
    with server_type() as server, closing(open_feed(server.url, channels=5)) as feed:
        server.send(*frames)
        return take(feed, count)


def test_v1_passes_only_calibrated_data_and_counts_gaps():
    frames = [
        v1_frame(SAMPLES, index=2**32 - 1),
        v1_frame(SAMPLES[:0], index=0, frame_type=1),
        v1_frame(SAMPLES, index=1, frame_type=3, rate_hz=2_400_000),
        v1_frame(SAMPLES, index=2, iq_sync=0),
        v1_frame(SAMPLES, index=3),
        v1_frame(SAMPLES, index=7),
        v1_frame(SAMPLES, index=0),
    ]
    items = items_of(KrakenV1, frames, 9)
    assert kinds(items) == ["block", *["calibrating"] * 3, "block", "gap", "block", "restarted", "block"]
    assert items[5].frames == 3
    np.testing.assert_array_equal(items[4].data, SAMPLES)


@pytest.mark.parametrize(
    ("server_type", "frames"),
    [
        (KrakenV1, [v1_frame(SAMPLES), v1_frame(SAMPLES, frequency_hz=868_000_000)]),
        (KrakenV1, [v1_frame(SAMPLES), v1_frame(SAMPLES, rate_hz=48_000)]),
        (KrakenV1, [v1_frame(SAMPLES), v1_frame(SAMPLES, first_gain=0)]),
        (KrakenV1, [v1_frame(SAMPLES), v1_frame(SAMPLES[:, :4])]),
        (KrakenV2, [v2_packet(SAMPLES), v2_packet(SAMPLES, frequency_hz=868e6)]),
        (KrakenV2, [v2_packet(SAMPLES), v2_packet(SAMPLES, gain_db=-1)]),
        (KrakenV2, [v2_packet(SAMPLES), v2_packet(SAMPLES[:, :4])]),
    ],
)
def test_a_change_of_settings_is_announced(server_type, frames):
    assert kinds(items_of(server_type, frames, 3)) == ["block", "retuned", "block"]


def test_v1_discards_the_frames_that_waited_for_a_client():
    (block,) = items_of(KrakenV1, [v1_frame(SAMPLES, index=900)], 1)
    np.testing.assert_array_equal(block.data, SAMPLES)


@pytest.mark.parametrize("start", [b"", b"?"])
def test_v1_is_heard_out_at_a_close_and_after_a_bad_header(start, monkeypatch):
    monkeypatch.setattr(client, "LEAVE_S", 30)
    with KrakenV1() as server:
        server.repeat(lambda index: start + v1_frame(np.zeros((2**17, 5), complex), index=index))
        with closing(open_feed(server.url, channels=5)) as feed:
            take(feed, 1)
        wait_for(lambda: server.is_dead or server.requests[-1].endswith(b"q"))
        assert not server.is_dead


def test_v1_takes_a_full_size_frame_without_copying_it():
    samples = np.zeros((5, 2**20), np.complex64).T
    samples[-1] = 1, 2, 3, 4, 5j
    (block,) = items_of(KrakenV1, [v1_frame(samples)], 1)
    np.testing.assert_array_equal(block.data[-1], samples[-1])
    assert block.data.flags.aligned
    assert isinstance(block.data.base.base, memoryview)


@BOTH
def test_a_refusal_names_its_causes_and_the_feed_recovers(server_type, frame):
    port = free_port()
    with closing(open_feed(f"{server_type.scheme}://127.0.0.1:{port}", channels=5)) as feed:
        assert ("out_data_iface_type" if server_type is KrakenV1 else "V2 is running") in take(feed, 1)[
            0
        ].detail
        with server_type(port) as server:
            server.send(frame(SAMPLES), None)
            until(feed, "block")
            assert kinds(take(feed, 1)) == ["disconnected"]
            server.send(frame(SAMPLES))
            assert kinds(take(feed, 2)) == ["restarted", "block"]


def test_retries_back_off(monkeypatch):
    attempts = []

    def refuse(*_):
        attempts.append(time.monotonic())
        raise ConnectionRefusedError

    monkeypatch.setattr(client.socket, "create_connection", refuse)
    with closing(open_feed(f"kraken://127.0.0.1:{free_port()}", channels=5)) as feed:
        take(feed, 5)
    pauses = [later - earlier for earlier, later in itertools.pairwise(attempts[:5])]
    assert all(pause >= 0.009 * 2**k for k, pause in enumerate(pauses))


@BOTH
def test_a_bad_header_costs_the_connection(server_type, frame):
    items = items_of(server_type, [b"?" + frame(SAMPLES)[1:]], 2)
    assert kinds(items) == ["malformed", "disconnected"]


@BOTH
def test_half_a_frame_neither_blocks_a_read_nor_hangs_for_ever(server_type, frame, monkeypatch):
    monkeypatch.setattr(client, "SILENCE_S", 0.2)
    with server_type() as server, closing(open_feed(server.url, channels=5)) as feed:
        server.send(frame(SAMPLES)[:-9])
        assert "block" not in kinds(filter(None, [early := feed.read(0)]))
        assert "sends nothing" in (early or take(feed, 1)[0]).detail


def test_calibrating_ends_when_the_receiver_goes_away():
    items = items_of(KrakenV2, [v2_packet(SAMPLES, state=1), None], 3)
    assert kinds(items) == ["calibrating", "restarted", "disconnected"]


def test_default_ports():
    assert kraken.parse_url("kraken://pi.local") == "pi.local:5000"
    assert kraken2.parse_url("kraken2://[::1]?rate=1e6") == ("[::1]:8091", 1e6)


@pytest.mark.parametrize(
    "url", ["kraken://", "kraken://*", "kraken://pi:0", "kraken://pi?x=1", "kraken2://pi?rate=0"]
)
def test_bad_urls_are_refused(url):
    with pytest.raises(SetupError):
        open_feed(url, channels=None)


def test_the_presets_number_their_elements_as_the_kraken_does():
    np.testing.assert_allclose(
        parse_kraken_array("Kraken:4:2").positions_m, [[2, 0], [0, -2], [-2, 0], [0, 2]], atol=1e-12
    )
    line = parse_kraken_array("kraken-ula:3:0.5")
    np.testing.assert_array_equal(line.positions_m, [[0, 0], [0, -0.5], [0, -1]])
    assert line.range_deg == (-90, 90)
    assert is_kraken_array("kraken:0.21")
    assert not is_kraken_array("kraken.csv")


@pytest.mark.parametrize(
    "spec", ["kraken", "kraken:", "kraken:5:1:1", "kraken:1:0.2", "kraken:-1", "kraken:nan"]
)
def test_bad_presets_are_refused(spec):
    with pytest.raises(SetupError):
        parse_kraken_array(spec)


@BOTH
def test_serve_goes_from_calibrating_to_the_right_angle(server_type, frame, start, tmp_path):
    np.savetxt(tmp_path / "array.csv", parse_kraken_array("kraken:0.21").positions_m, delimiter=",")
    busy = {"frame_type": 3} if server_type is KrakenV1 else {"noise": 1}
    with server_type() as server:
        server.repeat(lambda _: frame(circle_samples(200, 2048), **busy))
        service = start(
            "serve", "--input", server.url, "--array", tmp_path / "array.csv", "--method", "music"
        )
        assert service.until_state("calibrating")["sources"] == []
        server.repeat(lambda index: frame(circle_samples(70, 2048, seed=index)))
        assert service.until_state("ok")["sources"][0]["angle_deg"] == pytest.approx(70, abs=1)
        if server_type is KrakenV1:
            service.process.terminate()
            wait_for(lambda: server.is_dead or server.requests[-1].endswith(b"q"))
            assert not server.is_dead
