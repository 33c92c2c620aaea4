"""A ZeroMQ publisher on loopback that sends exactly what it is told to."""

import socket
import threading
from contextlib import contextmanager

import zmq

from doastream.formats.wire import encode_snapshots
from tests.support.waiting import DEADLINE_S


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Publisher:
    def __init__(self, url=None, *, queue=1000):
        """`queue` frames may wait for a slow subscriber before any is dropped; 0 means no limit."""
        self._context = zmq.Context()
        self.socket = self._context.socket(zmq.XPUB)
        # Otherwise a new subscriber is not announced while a dead one's connection lingers.
        self.socket.setsockopt(zmq.XPUB_VERBOSE, 1)
        self.socket.setsockopt(zmq.SNDHWM, queue)
        self.socket.bind(url or "tcp://127.0.0.1:*")
        self.url = self.socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self.seq = 0

    def await_subscriber(self):
        """After this, nothing sent is lost to a subscriber that is still joining."""
        while self.socket.poll(1000 * DEADLINE_S):
            if self.socket.recv().startswith(b"\x01"):
                return
        raise AssertionError("nobody subscribed")

    def send(self, samples, **header):
        self.send_parts(encode_snapshots(samples, self.seq, **header))

    def send_parts(self, parts):
        self.socket.send_multipart(parts)
        self.seq += 1

    @contextmanager
    def streaming(self, samples, *, interval_s=0.01, **header):
        """Repeat one frame in the background."""
        stop = threading.Event()

        def repeat():
            while not stop.wait(interval_s):
                self.send(samples, **header)

        thread = threading.Thread(target=repeat)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def close(self):
        self.socket.close(linger=0)
        # Ending a context can hang on frames that a caller sent through `socket` with copy=False.
        ending = threading.Thread(target=self._context.term, daemon=True)
        ending.start()
        ending.join(5)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
