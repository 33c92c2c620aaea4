"""The MQTT subscription. When it falls behind, it drops the backlog."""

import socket
import time
from typing import Any

from paho.mqtt.client import Client

from doastream.mqtt.broker import BrokerAddress
from doastream.mqtt.connection import Broken
from doastream.mqtt.subscriber import Receiver, Subscriber
from doastream.mqtt.topics import ALL_RESULTS, ALL_STATUSES

_CHECK_S = 0.05


class Listener(Subscriber):
    """A broker drops its newest messages when a client is slow, and the sockets hold megabytes of old ones.

    Only a new connection is rid of those, so one is made after `patience_s` without catching up.
    """

    def __init__(self, broker: BrokerAddress, receive: Receiver, patience_s: float = 2.0) -> None:
        super().__init__(broker, (ALL_RESULTS, ALL_STATUSES), receive)
        self._patience_s = patience_s
        self._caught_up_at = 0.0
        self.backlogs_dropped = 0

    def _begin(self, client: Client) -> None:
        super()._begin(client)
        self._caught_up_at = time.monotonic()

    def _work(self, client: Client) -> None:
        super()._work(client)
        now_s = time.monotonic()
        if now_s - self._caught_up_at < _CHECK_S:
            return
        if not _has_backlog(client.socket()):
            self._caught_up_at = now_s
        elif now_s - self._caught_up_at > self._patience_s:
            self.backlogs_dropped += 1
            raise Broken(
                "messages come faster than they can be read, so those waiting were dropped; "
                "lower the stations' --update-rate"
            )


def _has_backlog(wire: Any) -> bool:
    """Any byte counts: most of a backlog waits at the broker's end, where it cannot be seen."""
    try:  # by the plain socket's method, as TLS has no way to peek
        return bool(socket.socket.recv(wire, 1, socket.MSG_PEEK))
    except BlockingIOError:
        return False
