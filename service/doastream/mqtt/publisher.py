"""Sends a station's results to a broker: the newest one or none, and never a backlog."""

import threading
import time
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
"""A broker that owes an answer for this long is hung up on."""
EXPIRY_S = 3
"""How long the broker may keep a result for a subscriber that is slow or away."""
_BRIEF_S = 1.5


class _Waiting(NamedTuple):
    payload: bytes
    offered_at: float
    perishable: bool


class _Owed(NamedTuple):
    since: float
    topic: str | None
    """None for a probe."""
    size_bytes: int = 0


class Publisher(Connection):
    """What has been written to a socket cannot be taken back, and a stalled broker passes it on when it
    wakes. So each result waits here, where a newer one can replace it, until the broker answers a probe.
    """

    # Version 5 tells of a forbidden topic, and lets a message expire. An older broker gets 3.1.1.
    _protocol = MQTTProtocolVersion.MQTTv5

    def __init__(self, broker: BrokerAddress, station: str) -> None:
        # The broker ends an earlier session of this id first, so its will cannot follow our greeting.
        super().__init__(broker, f"doastream-{level_of(station)}")
        self.topic, self._status_topic = topic_of(station, "doa"), topic_of(station, "status")
        self.published = self.dropped = 0
        self._station = station
        self._lock = threading.Lock()
        self._waiting: _Waiting | None = None
        self._owed: dict[int | None, _Owed] = {}
        self._refusals: dict[str, str] = {}
        self._probing = self._awake = False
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

    def _prepare(self, client: Client) -> None:
        client.will_set(self._status_topic, self._status(online=False), qos=1, retain=True)
        client.on_publish, client.on_unsubscribe = self._acknowledged, self._probe_answered

    def _begin(self, client: Client) -> None:
        self._began_at = time.monotonic()
        self._drop_result(offered_before=self._began_at)
        sent = client.publish(self._status_topic, self._status(online=True), qos=1, retain=True)
        self._owed[sent.mid] = _Owed(self._began_at, self._status_topic)

    def _work(self, client: Client) -> None:
        now_s = time.monotonic()
        if any(now_s - owed.since > PATIENCE_S for owed in self._owed.values()):
            raise Broken(reasons.silent(self.broker))
        self._drop_result(offered_before=now_s - FRESH_S)
        if self._awake:
            self._awake = False
            self._send(client, now_s)
        if self._waiting is not None and not self._probing:
            # paho does not report a ping's answer. Leaving a topic that we never joined is as harmless.
            self._probing = True
            self._owed[client.unsubscribe(self.topic)[1]] = _Owed(now_s, None)

    def _leave(self, client: Client) -> None:
        """If this does not get through, nor does the goodbye, and the will says the same."""
        client.publish(self._status_topic, self._status(online=False), retain=True)
        client.disconnect()

    def _ended(self) -> None:
        with self._lock:
            self.dropped += sum(owed.topic == self.topic for owed in self._owed.values())
        self._owed.clear()
        self._refusals.clear()
        self._probing = self._awake = False

    def _lost(self) -> str:
        """Over its size limit a broker hangs up, and Mosquitto does not always say why."""
        size_bytes = max((owed.size_bytes for owed in self._owed.values()), default=0)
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
            self._owed[sent.mid] = _Owed(now_s, self.topic, len(waiting.payload))

    def _drop_result(self, offered_before: float) -> None:
        with self._lock:
            if self._waiting and self._waiting.perishable and self._waiting.offered_at < offered_before:
                self._waiting = None
                self.dropped += 1

    def _probe_answered(self, _client: Client, _data: Any, number: int, _reasons: Any, _more: Any) -> None:
        if self._owed.pop(number, None) is not None:
            self._probing, self._awake = False, True

    def _acknowledged(self, _client: Client, _data: Any, number: int, reason: ReasonCode, _more: Any) -> None:
        if (owed := self._owed.pop(number, None)) is None or owed.topic is None:
            return
        if owed.topic == self.topic:
            self._largest_taken_bytes = max(self._largest_taken_bytes, owed.size_bytes)
            with self._lock:
                self.published += not reason.is_failure
                self.dropped += reason.is_failure
        if reason.is_failure:
            self._refusals[owed.topic] = reasons.forbidden(self.broker, owed.topic, str(reason))
        elif self._refusals.pop(owed.topic, None) is None:
            return
        if self._refusals:
            self._tell(True, self._refusals[min(self._refusals)])
        else:
            self._all_is_well()

    def _status(self, *, online: bool) -> bytes:
        return orjson.dumps({"station": self._station, "online": online})
