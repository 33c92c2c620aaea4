import socket
import time
from contextlib import closing

import numpy as np
import pytest
import zmq

from doastream.errors import SetupError
from doastream.feeds import backlog
from doastream.feeds.open import open_feed
from doastream.feeds.zeromq import connection
from doastream.formats import wire
from doastream.formats.feed import Block, Loss


@pytest.fixture
def url():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


class Publisher:
    def __init__(self, url, *, bind=True, kind=zmq.XPUB):
        self.context = zmq.Context()
        self.socket = self.context.socket(kind)
        # Or a subscriber that comes back before its old connection is cleared away goes unannounced.
        self.socket.set(zmq.XPUB_VERBOSE, 1)
        (self.socket.bind if bind else self.socket.connect)(url)

    def await_subscriber(self):
        while self.socket.poll(20_000):
            if self.socket.recv() == b"\x01":
                return
        raise TimeoutError

    def send(self, *numbers, rows=4):
        for seq in numbers:
            self.socket.send_multipart(wire.encode_snapshots(np.full((rows, 2), seq, np.complex64), seq))

    def close(self):
        self.context.destroy(linger=0)


def take(feed, count):
    """Blocks as their seq, losses as (kind, frames), notices as their kind."""
    seen, deadline = [], time.monotonic() + 20
    while len(seen) < count and time.monotonic() < deadline:
        item = feed.read(0.05)
        if isinstance(item, Block):
            seen.append(int(item.data[0, 0].real))
        elif item is not None:
            seen.append((item.kind, item.frames) if isinstance(item, Loss) else item.kind)
    return seen


@pytest.fixture
def link(url, monkeypatch):
    monkeypatch.setattr(connection, "HANG_UP_BYTES", 2**20)
    with closing(Publisher(url)) as publisher, closing(open_feed(url, channels=2)) as feed:
        publisher.await_subscriber()
        yield publisher, feed


def test_gaps_are_counted_and_bad_frames_only_once(link):
    publisher, feed = link
    publisher.send(5, 9)
    publisher.socket.send_multipart(wire.encode_snapshots(np.ones((4, 3)), 10))
    publisher.socket.send_multipart([b"snapshots"] * 9)
    publisher.send(12)
    assert take(feed, 6) == [5, ("gap", 3), 9, ("wrong_size", 1), ("malformed", 1), 12]
    assert feed.read(0) is None


def test_a_burst_of_small_frames_loses_nothing(link, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_LAG_S", 60)
    publisher, feed = link
    publisher.send(*range(900))
    assert take(feed, 900) == list(range(900))


def test_an_oversized_frame_is_dropped_alone(link, monkeypatch):
    publisher, feed = link
    publisher.send(0, rows=1000)
    publisher.send(1)
    monkeypatch.setattr(wire, "MAX_FRAME_BYTES", 1000)
    assert take(feed, 2) == [("oversized", 1), 1]


def test_a_frame_that_zeromq_refuses_is_counted_and_the_feed_resumes(link):
    publisher, feed = link
    publisher.send(0)
    assert take(feed, 1) == [0]
    publisher.send(1, rows=2**17)
    assert take(feed, 1) == [("oversized", 1)]
    publisher.await_subscriber()
    publisher.send(2)
    assert take(feed, 1) == [2]


@pytest.mark.parametrize("feed_binds", [False, True])
def test_the_publisher_may_start_late_and_restart(url, feed_binds):
    with closing(open_feed(url + "?bind=1" * feed_binds, channels=2)) as feed:
        for seq, expected in ((40, [40]), (0, ["restarted", 0])):
            if seq == 0 and feed_binds:
                assert take(feed, 1) == ["disconnected"]
            assert feed.read(0.4 if seq == 0 else 0.01) is None
            with closing(Publisher(url, bind=not feed_binds)) as publisher:
                while not publisher.socket.poll(0):
                    assert feed.read(0.01) is None
                publisher.await_subscriber()
                publisher.send(seq)
                assert take(feed, len(expected)) == expected


def test_a_restart_is_noticed_even_if_the_numbers_run_on(url):
    with closing(open_feed(url, channels=2)) as feed:
        for seq, expected in ((3, [3]), (4, ["restarted", 4])):
            with closing(Publisher(url)) as publisher:
                while not publisher.socket.poll(0):  # ZeroMQ subscribes again only during a read
                    assert feed.read(0.01) is None
                publisher.await_subscriber()
                publisher.send(seq)
                assert take(feed, len(expected)) == expected


def test_a_taken_port_is_refused(url):
    with closing(Publisher(url)), pytest.raises(SetupError, match="in use"):
        open_feed(url + "?bind=1", channels=2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tcp://127.0.0.1", "HOST:PORT"),
        ("tcp://127.0.0.1:99999", "65535"),
        ("tcp://127.0.0.1:5555?bnd=1", "no option 'bnd'"),
        ("tcp://127.0.0.1:5555?bind=maybe", "1 or 0"),
        ("tcp://*:5555", "bind=1"),
        ("udp://127.0.0.1:5555", "tcp://"),
        ("127.0.0.1:5555", "no scheme"),
        ("missing.npy", "no file"),
    ],
)
def test_bad_inputs_are_refused_before_connecting(text, cause):
    with pytest.raises(SetupError, match=cause):
        open_feed(text, channels=None)
