"""A feed from a plain TCP server. Its own thread reads without pause and reconnects with back-off."""

import socket
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from doastream.errors import InputError, SetupError
from doastream.feeds.backlog import Backlog
from doastream.formats.feed import Block, FeedItem, Loss, Notice
from doastream.formats.wire import FrameError

FIRST_RETRY_S, LAST_RETRY_S = 0.25, 5.0
CONNECT_TIMEOUT_S = 5.0
SILENCE_S = 10.0
LEAVE_S = 3.0
"""How long `close` waits for a server to finish its frame: several of the Kraken's usual 0.44 s."""


class HungUp(ConnectionError):
    """The server closed the connection, in a way that tells why. The message follows its address."""


def host_and_port(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if "*" in host:
        raise SetupError(f"cannot connect to {address}; name the receiver's host")
    return host.strip("[]"), int(port)


def receive(link: socket.socket, size_bytes: int) -> memoryview:
    """Exactly so many bytes, straight into a buffer of their own, which a block can keep."""
    buffer = np.empty(size_bytes, np.uint8).data
    filled = 0
    while filled < size_bytes:
        if not (count := link.recv_into(buffer[filled:])):
            raise ConnectionError("the connection was closed")
        filled += count
    return buffer


class Client(ABC):
    refusal_causes: str
    hang_up_causes: str
    farewell = b""
    """For a server that dies if it writes to a closed connection. It is sent this, and read to its end."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._place = host_and_port(address)
        self._backlog = Backlog()
        self._closed = threading.Event()
        self._link: socket.socket | None = None
        self._failure: Exception | None = None
        self._retry_s = FIRST_RETRY_S
        self._delivered = False
        self._thread = threading.Thread(target=self._run, name=type(self).__name__, daemon=True)
        self._thread.start()

    @abstractmethod
    def _session(self, link: socket.socket) -> Iterator[FeedItem]:
        """The items of one connection. InputError ends it: a byte stream cannot be trusted afterwards."""

    def read(self, timeout_s: float) -> FeedItem | None:
        if self._failure is not None:
            raise self._failure
        return self._backlog.get(timeout_s)

    def _run(self) -> None:
        try:
            while not self._closed.is_set():
                self._backlog.put(Notice("disconnected", self._attempt()))
                self._hang_up()
                self._closed.wait(self._retry_s)
                self._retry_s = min(2 * self._retry_s, LAST_RETRY_S)
        except Exception as error:  # a bug must not pass for a silent receiver
            self._failure = error

    def _attempt(self) -> str:
        """Connect and read for as long as that works. Returns why it ended."""
        try:
            self._link = link = socket.create_connection(self._place, CONNECT_TIMEOUT_S)
        except ConnectionRefusedError:
            return f"{self._address} refuses the connection; {self.refusal_causes}"
        except (OSError, UnicodeError) as error:
            return f"cannot reach {self._address} ({error}); check the host's name and the network"
        try:
            link.settimeout(SILENCE_S)
            self._forward(link)
        except InputError as error:
            self._backlog.put(Loss(error.kind if isinstance(error, FrameError) else "malformed", str(error)))
            return str(error)
        except TimeoutError:
            return f"{self._address} accepts the connection but sends nothing; check its log and the port"
        except HungUp as error:
            return f"{self._address} {error}"
        except OSError:
            pass
        return f"{self._address} closed the connection; {self.hang_up_causes}"

    def _forward(self, link: socket.socket) -> None:
        if self._closed.is_set():
            return
        calibrating, resumed = False, self._delivered
        try:
            for item in self._session(link):
                calibrating = isinstance(item, Notice) and item.kind == "calibrating"
                if isinstance(item, Block) and resumed:
                    resumed = False
                    self._backlog.put(Notice("restarted", f"the connection to {self._address} was reopened"))
                if calibrating or isinstance(item, Block):
                    self._retry_s, self._delivered = FIRST_RETRY_S, self._delivered or not calibrating
                self._backlog.put(item)
        finally:
            if calibrating:  # or the state would stay "calibrating" for as long as the receiver is away
                self._backlog.put(Notice("restarted", f"{self._address} went away while calibrating"))

    def _shut_down(self, link: socket.socket) -> None:
        with suppress(OSError):
            link.send(self.farewell)
        with suppress(OSError):
            link.shutdown(socket.SHUT_WR if self.farewell else socket.SHUT_RDWR)

    def _hang_up(self) -> None:
        if (link := self._link) is None:
            return
        with link, suppress(OSError):
            self._shut_down(link)
            deadline = time.monotonic() + SILENCE_S
            while self.farewell and link.recv(2**20) and time.monotonic() < deadline:
                pass
        self._link = None

    def close(self) -> None:
        self._closed.set()
        if (link := self._link) is not None:
            self._shut_down(link)
        # Neither a name look-up nor a silent server can be hurried; the thread then ends by itself.
        self._thread.join(LEAVE_S if link else 1.0)
