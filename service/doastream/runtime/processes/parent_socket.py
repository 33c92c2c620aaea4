"""The worker's end of the socket to its parent."""

import logging
import os
import socket
import threading
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

from doastream.errors import DoaError
from doastream.runtime.messages import Decoder, Fatal, Message, encode

_log = logging.getLogger("doastream.worker")


class ParentSocket:
    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._sending = threading.Lock()
        self.before_exit: Callable[[], None] = lambda: None

    def send(self, message: Message) -> None:
        data = encode(message)
        with self._sending:
            try:
                self._connection.sendall(data)
            except OSError:
                self.exit(0)  # the parent is gone

    def commands(self) -> Iterator[Any]:
        decoder = Decoder()
        try:
            while data := self._connection.recv(1 << 16):
                yield from decoder.feed(data)
        except ConnectionError:
            return

    def die(self, error: Exception) -> NoReturn:
        """Any thread's failure ends the process: half a worker would look alive and do nothing."""
        if not isinstance(error, DoaError):
            _log.error("the worker failed", exc_info=error)
        self.send(Fatal(str(error) if isinstance(error, DoaError) else f"the worker failed: {error!r}"))
        self.exit(1)

    def exit(self, status: int) -> NoReturn:
        """Nothing here needs saving, and a long solve must not delay the end."""
        try:
            self.before_exit()
        finally:
            os._exit(status)
