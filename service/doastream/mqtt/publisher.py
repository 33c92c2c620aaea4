"""Sends a broker a station's newest result, never a backlog of them; and every one of its events."""

import threading
import time
from collections import deque
from typing import Any, NamedTuple

import orjson
from paho.mqtt.client import Client
from paho.mqtt.enums import MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from doastream.mqtt import reasons
from doastream.mqtt.broker import BrokerAddress
from doastream.mqtt.connection import Broken, Connection
from doastream.mqtt.topics import level_of, topic_of

FRESH_S = 1.0
"""A result that could not be sent for this long is dropped."""
PATIENCE_S = 2.0
"""The connection is closed if the broker takes this long to acknowledge."""
EXPIRY_S = 3
"""How long the broker may keep a result for a subscriber that is slow or away."""
MOST_EVENTS = 1000
"""Messages on events that wait for the broker. Beyond that, the oldest are dropped."""
_MOST_IN_FLIGHT = 10
_BRIEF_S = 1.5


class _Waiting(NamedTuple):
    payload: bytes
    offered_at: float
    perishable: bool


class _InFlight(NamedTuple):
    since: float
    topic: str | None
    """None for a probe."""
    size_bytes: int = 0
    event: bytes | None = None
    """The message, if it is to be sent again unless it is acknowledged."""


class Publisher(Connection):
    """What has been written to a socket cannot be taken back, and a stalled broker passes it on when it
    wakes. So each result waits here, where a newer one can replace it, until the broker answers a probe.
    """

    # Version 5 tells of a forbidden topic, and lets a message expire. An older broker gets 3.1.1.
    _protocol = MQTTProtocolVersion.MQTTv5

    def __init__(self, broker: BrokerAddress, station: str) -> None:
        # The broker ends an earlier session of this id first, so its will cannot follow our `online`.
        super().__init__(broker, f"doastream-{level_of(station)}")
        self.topic, self._status_topic = topic_of(station, "doa"), topic_of(station, "status")
        self._events_topic, self._events = topic_of(station, "events"), deque[bytes](maxlen=MOST_EVENTS)
        self.published = self.dropped = 0
        self._station = station
        self._lock = threading.Lock()
        self._waiting: _Waiting | None = None
        self._in_flight: dict[int | None, _InFlight] = {}
        self._refusals: dict[str, str] = {}
        self._probing = self._probed = False
        self._began_at = 0.0
        self._largest_taken_bytes = 0
        self._expiry = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
        self._expiry.MessageExpiryInterval = EXPIRY_S

    def offer(self, payload: bytes, *, perishable: bool = True) -> None:
        """Never waits. A message without bearings is not `perishable`: it holds until the next one."""
        with self._lock:
            self.dropped += self._waiting is not None
            self._waiting = _Waiting(payload, time.monotonic(), perishable)
        if self.link.connected:
            self._wake()

    def announce(self, payload: bytes) -> None:
        """An event's start or end. Never waits."""
        with self._lock:
            self.dropped += len(self._events) == MOST_EVENTS
            self._events.append(payload)
        if self.link.connected:
            self._wake()

    def _prepare(self, client: Client) -> None:
        client.will_set(self._status_topic, self._status(online=False), qos=1, retain=True)
        client.on_publish, client.on_unsubscribe = self._acknowledged, self._probe_answered

    def _begin(self, client: Client) -> None:
        self._began_at = time.monotonic()
        self._drop_result(offered_before=self._began_at)
        sent = client.publish(self._status_topic, self._status(online=True), qos=1, retain=True)
        self._in_flight[sent.mid] = _InFlight(self._began_at, self._status_topic)

    def _work(self, client: Client) -> None:
        now_s = time.monotonic()
        if any(now_s - each.since > PATIENCE_S for each in self._in_flight.values()):
            raise Broken(reasons.silent(self.broker))
        while self._events and len(self._in_flight) < _MOST_IN_FLIGHT:
            sent = client.publish(self._events_topic, event := self._events.popleft(), qos=1)
            self._in_flight[sent.mid] = _InFlight(now_s, self._events_topic, event=event)
        self._drop_result(offered_before=now_s - FRESH_S)
        if self._probed:
            self._probed = False
            self._send(client, now_s)
        if self._waiting is not None and not self._probing:
            # paho does not report a ping's answer. Leaving a topic that we never joined is as harmless.
            self._probing = True
            self._in_flight[client.unsubscribe(self.topic)[1]] = _InFlight(now_s, None)

    def _leave(self, client: Client) -> None:
        """If this does not get through, nor does the disconnect, and the will says the same."""
        while self._events:
            client.publish(self._events_topic, self._events.popleft())
        client.publish(self._status_topic, self._status(online=False), retain=True)
        client.disconnect()

    def _ended(self) -> None:
        with self._lock:
            self.dropped += sum(each.topic == self.topic for each in self._in_flight.values())
            unsure = [each.event for each in self._in_flight.values() if each.event]
            self._events = deque([*unsure, *self._events], MOST_EVENTS)
        self._in_flight.clear()
        self._refusals.clear()
        self._probing = self._probed = False

    def _lost(self) -> str:
        """Over its size limit a broker hangs up, and Mosquitto does not always say why."""
        size_bytes = max((each.size_bytes for each in self._in_flight.values()), default=0)
        if size_bytes > self._largest_taken_bytes:
            return reasons.too_large(self.broker)
        if time.monotonic() - self._began_at < _BRIEF_S:
            return reasons.displaced(self.broker)
        return super()._lost()

    def _send(self, client: Client, now_s: float) -> None:
        with self._lock:
            waiting, self._waiting = self._waiting, None
        if waiting is not None:
            expiry = self._expiry if self._protocol == MQTTProtocolVersion.MQTTv5 else None
            sent = client.publish(self.topic, waiting.payload, qos=1, properties=expiry)
            self._in_flight[sent.mid] = _InFlight(now_s, self.topic, len(waiting.payload))

    def _drop_result(self, offered_before: float) -> None:
        with self._lock:
            if self._waiting and self._waiting.perishable and self._waiting.offered_at < offered_before:
                self._waiting = None
                self.dropped += 1

    def _probe_answered(self, _client: Client, _data: Any, number: int, _reasons: Any, _more: Any) -> None:
        if self._in_flight.pop(number, None) is not None:
            self._probing, self._probed = False, True

    def _acknowledged(self, _client: Client, _data: Any, number: int, reason: ReasonCode, _more: Any) -> None:
        if (each := self._in_flight.pop(number, None)) is None or each.topic is None:
            return
        if each.topic == self.topic:
            self._largest_taken_bytes = max(self._largest_taken_bytes, each.size_bytes)
            with self._lock:
                self.published += not reason.is_failure
                self.dropped += reason.is_failure
        if reason.is_failure:
            self._refusals[each.topic] = reasons.forbidden(self.broker, each.topic, str(reason))
        elif self._refusals.pop(each.topic, None) is None:
            return
        if self._refusals:
            self._report(True, self._refusals[min(self._refusals)])
        else:
            self._report_connected()

    def _status(self, *, online: bool) -> bytes:
        return orjson.dumps({"station": self._station, "online": online})
