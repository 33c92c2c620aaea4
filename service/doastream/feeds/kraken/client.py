"""What the feeds of both generations share: the address, and passing on only frames tuned as asked."""

import socket
from collections.abc import Callable, Iterator
from typing import NamedTuple

from doastream.feeds.kraken.tuner import Request, Stated, Tuner
from doastream.feeds.tcp_client import Client, host_and_port
from doastream.formats.address import Options
from doastream.formats.feed import Block, FeedItem, Notice
from doastream.formats.kraken.tuning import ReceiverTuning, split_url, tuning_in

_LAST_PORT = 65535


class Receiver(NamedTuple):
    address: str
    control_address: str
    tuning: ReceiverTuning
    options: Options

    @classmethod
    def parse(cls, url: str) -> "Receiver":
        address, options = split_url(url)
        _, port = host_and_port(address)
        control_port = options.count("control", _LAST_PORT) or min(port + 1, _LAST_PORT)
        return cls(address, f"{address.rpartition(':')[0]}:{control_port}", tuning_in(url), options)


class KrakenClient(Client):
    tunes_while_calibrating = True

    def __init__(self, receiver: Receiver, request: Request) -> None:
        self.tuner = Tuner(receiver.control_address, request, receiver.tuning)
        self._last_setup: object = None
        super().__init__(receiver.address)

    def _forward(self, link: socket.socket) -> None:
        self._last_setup = None
        self.tuner.reconnected()
        super()._forward(link)

    def _admit(
        self, unusable_because: str | None, stated: Stated, setup: object, block: Callable[[], Block]
    ) -> Iterator[FeedItem]:
        """The items of one frame. `setup` is whatever else, on changing, makes a retune."""
        if self.tunes_while_calibrating or (not unusable_because and self.tuner.has_settled(stated)):
            self.tuner.send_due(len(stated.gains_db))
        if (
            reason := f"the Kraken is {unusable_because}"
            if unusable_because
            else self.tuner.rejection_reason(stated)
        ):
            yield Notice("calibrating", reason)
            return
        if self._last_setup not in (None, (stated, setup)):
            yield Notice("retuned", "the Kraken's frequency, sample rate, gain or channel count changed")
        self._last_setup = (stated, setup)
        yield block()
