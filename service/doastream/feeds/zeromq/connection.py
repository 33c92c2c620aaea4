"""One receiving ZeroMQ socket, and what its monitor tells about the connection."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import zmq
from zmq.utils.monitor import recv_monitor_message

from doastream.errors import SetupError
from doastream.feeds.zeromq.encryption import Keys
from doastream.formats.address import Options
from doastream.formats.wire import MAX_FRAME_BYTES, Part

QUEUE_MESSAGES = 8
# Past this size ZeroMQ hangs up before allocating. It lies above the frame limit so that a frame that
# is merely too large is dropped alone, and does not cost the connection and the frames behind it.
HANG_UP_BYTES = 2 * MAX_FRAME_BYTES

_MAX_PARTS = 4
_NOBLOCK = int(zmq.NOBLOCK)

SenderKind = Literal["PUB", "PUSH"]


@dataclass(frozen=True, slots=True)
class Endpoint:
    address: str
    """HOST:PORT"""
    bind: bool
    kinds: Sequence[SenderKind] = ("PUB",)
    """What the sender may be, in the order to try."""
    topic: bytes = b""
    keys: Keys | None = None
    lossless: bool = False
    """Never skip to catch up: for a sender that waits for us."""

    def __str__(self) -> str:
        return f"tcp://{self.address}"


def binds(address: str, options: Options) -> bool:
    bind = options.flag("bind")
    if "*" in address and not bind:
        raise SetupError(f"cannot connect to {address}; name the publisher's host, or add ?bind=1 to listen")
    return bind


class ZeroMqConnection:
    def __init__(self, endpoint: Endpoint, kind: SenderKind) -> None:
        self.drops = 0
        self.rejected = False
        """A peer was reached, but the handshake failed: another kind of socket, or other keys."""
        self.dropped_s: float | None = None
        """Since when the connection has been down with no retry. After a refusal ZeroMQ makes none."""
        self._handshaken = False
        self._timeout_ms = -1
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB if kind == "PUB" else zmq.PULL)
        self._configure(endpoint, kind)
        self._monitor = self._socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        )
        self._attach(endpoint)

    def _configure(self, endpoint: Endpoint, kind: SenderKind) -> None:
        self._socket.set(zmq.RCVHWM, QUEUE_MESSAGES)
        self._socket.set(zmq.MAXMSGSIZE, HANG_UP_BYTES)
        self._socket.set(zmq.IPV6, endpoint.address.startswith("["))
        # A receiver never sends, so only probes reveal a sender whose machine lost power.
        self._socket.set(zmq.TCP_KEEPALIVE, 1)
        self._socket.set(zmq.TCP_KEEPALIVE_IDLE, 5)
        self._socket.set(zmq.TCP_KEEPALIVE_INTVL, 2)
        if endpoint.keys is not None:
            endpoint.keys.apply(self._socket)
        if kind == "PUB":
            self._socket.set(zmq.SUBSCRIBE, endpoint.topic)

    def _attach(self, endpoint: Endpoint) -> None:
        try:
            if endpoint.bind:
                # ZeroMQ binds to addresses and interfaces, and does not look names up.
                self._socket.bind(str(endpoint).replace("//localhost:", "//127.0.0.1:"))
            else:
                self._socket.connect(str(endpoint))
        except zmq.ZMQError as error:
            self.close()
            action, remedy = (
                ("listen on", "a free port on this machine") if endpoint.bind else ("reach", "HOST:PORT")
            )
            raise SetupError(
                f"cannot {action} {endpoint}: {zmq.strerror(error.errno or 0)}; give {remedy}"
            ) from None

    def message(self, timeout_s: float) -> list[Part] | None:
        """The first parts of the next message, uncopied."""
        timeout_ms = math.ceil(timeout_s * 1000)
        if 0 < timeout_ms != self._timeout_ms:
            self._socket.set(zmq.RCVTIMEO, timeout_ms)
            self._timeout_ms = timeout_ms
        try:
            frame = self._socket.recv(0 if timeout_ms > 0 else _NOBLOCK, copy=False)
        except zmq.Again:
            return None
        parts: list[Part] = [frame.buffer]
        while frame.more:
            frame = self._socket.recv(_NOBLOCK, copy=False)
            if len(parts) < _MAX_PARTS:
                parts.append(frame.buffer)
        return parts

    def watch(self, now_s: float) -> None:
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._handshaken, self.rejected, self.dropped_s = True, False, None
            elif event == zmq.EVENT_CONNECT_RETRIED:
                self.dropped_s = None
            else:
                self.drops += self._handshaken
                self._handshaken, self.rejected = False, not self._handshaken
                self.dropped_s = self.dropped_s or now_s

    def close(self) -> None:
        if not self._socket.closed:
            with suppress(zmq.ZMQError):
                self._socket.disable_monitor()
            self._context.destroy(linger=0)
