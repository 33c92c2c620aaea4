"""Frames out over ZeroMQ, in real time or flat out."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from threading import Event

import numpy as np
import zmq
from numpy.typing import NDArray

from doastream.errors import SetupError
from doastream.formats.wire import encode_covariance, encode_snapshots

# What may wait for a slow subscriber before ZeroMQ drops frames, which it then sees as a gap.
_QUEUE_BYTES = 32 * 2**20
_FLUSH_MS = 2000
# After a longer stall (a suspended laptop, say) the pace resumes instead of catching up in a burst.
_MAX_LAG_S = 1.0


@contextmanager
def open_socket(address: str, *, connect: bool, frame_bytes: int) -> Iterator[zmq.Socket[bytes]]:
    """A publisher that flushes its last frames on a normal exit, and drops them on an interrupt."""
    # XPUB looks like PUB from outside, and also tells when somebody has subscribed.
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger = 0
        socket.sndhwm = min(1000, max(2, _QUEUE_BYTES // frame_bytes))
        socket.ipv6 = "[" in address
        try:
            (socket.connect if connect else socket.bind)(address)
        except zmq.ZMQError as error:
            taken = error.errno == zmq.EADDRINUSE
            remedy = "stop what is using it, or pick another port" if taken else "write it as tcp://IP:PORT"
            action = "connect to" if connect else "bind"
            reason = zmq.strerror(error.errno or 0)
            raise SetupError(f"cannot {action} {address!r}: {reason}; {remedy}") from error
        yield socket
        socket.linger = _FLUSH_MS


def wait_for_subscriber(socket: zmq.Socket[bytes], stop: Event) -> None:
    while not stop.is_set() and not socket.poll(100):
        pass


def publish(
    socket: zmq.Socket[bytes],
    frames: Iterable[NDArray[np.complex64]],
    stop: Event,
    *,
    rate_hz: float,
    frequency_hz: float | None,
    paced: bool,
    as_covariance: bool,
) -> None:
    """Send each frame when its last snapshot is due, until the frames run out or `stop` is set."""
    due = time.monotonic()
    for seq, frame in enumerate(frames):
        due = max(due + len(frame) / rate_hz, time.monotonic() - _MAX_LAG_S)
        if stop.wait(due - time.monotonic() if paced else 0):
            return
        fields = {"time": time.time(), "sample_rate_hz": rate_hz, "frequency_hz": frequency_hz}
        if as_covariance:
            covariance = frame.T @ frame.conj() / len(frame)
            parts = encode_covariance(covariance, len(frame), seq, **fields)
        else:
            parts = encode_snapshots(frame, seq, **fields)
        socket.send_multipart(parts)
        while socket.poll(0):  # Unread subscription notices would pile up.
            socket.recv()
