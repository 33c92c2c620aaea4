"""Hears what stations publish."""

import logging
import secrets
from collections.abc import Callable, Sequence
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from doastream.mqtt.broker import BrokerAddress
from doastream.mqtt.connection import Connection

Receiver = Callable[[str, bytes, bool], None]
"""Takes the topic, the payload, and whether the broker had retained it from before."""

_log = logging.getLogger(__name__)


class Subscriber(Connection):
    def __init__(self, broker: BrokerAddress, topics: Sequence[str], receive: Receiver) -> None:
        """`receive` runs on the connection's thread, so it must be quick."""
        super().__init__(broker, f"doastream{secrets.token_hex(7)}")
        self._topics, self._receive = topics, receive

    def _begin(self, client: Client) -> None:
        client.on_message, client.on_subscribe = self._on_message, self._subscribed
        client.subscribe([(topic, 0) for topic in self._topics])

    def _subscribed(
        self, _client: Client, _data: Any, _id: int, answers: list[ReasonCode], _more: Any
    ) -> None:
        for topic, answer in zip(self._topics, answers, strict=False):
            if answer.is_failure:
                self._report(
                    True, f"{self.broker.url} forbids reading {topic}; allow it in the broker's rules"
                )

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        try:
            self._receive(message.topic, bytes(message.payload), bool(message.retain))
        except Exception:  # one message must not cost the connection
            _log.exception("a message from %s could not be handled", self.broker.url)
