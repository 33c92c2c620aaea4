"""A connection to a broker that always reconnects."""

import logging
import selectors
import socket
import struct
import threading
import time
from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from doastream.logs import Throttle
from doastream.mqtt import reasons
from doastream.mqtt.broker import BrokerAddress
from doastream.mqtt.tls import tls_context

RETRY_S = 0.5
KEEPALIVE_S = 5
_CONNECT_S = 4.0
_TICK_S = 0.1
_STOP_S = 1.0
_LOG_INTERVAL_S = 60.0

_log = logging.getLogger(__name__)


class Link(NamedTuple):
    connected: bool
    detail: str
    """The state in a sentence, with the cause and the remedy of any trouble."""
    connections: int = 0
    """How many were made since the start."""


class Broken(Exception):
    """Ends one connection. The message says why."""


class Connection:
    """One thread makes every call to paho, and every hook runs on it.

    Each attempt has a new client and a clean session, so nothing outlives the connection that it was for.
    """

    _protocol = MQTTProtocolVersion.MQTTv311

    def __init__(self, broker: BrokerAddress, client_id: str) -> None:
        """Raises SetupError if a certificate's file cannot be used."""
        self.broker, self._client_id = broker, client_id
        self.link = Link(False, f"connecting to {broker.url}")
        self._tls = tls_context(broker) if broker.tls else None
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)
        self._wake_writer: socket.socket | None = None
        self._answer: ReasonCode | None = None
        self._trouble_log = Throttle(_LOG_INTERVAL_S)
        self._logged_trouble = False

    def start(self) -> None:
        """Returns at once, whether or not the broker is there."""
        self._thread.start()

    def stop(self) -> None:
        """Waits a second at most."""
        self._stopping.set()
        self._wake()
        if self._thread.is_alive():
            self._thread.join(_STOP_S)

    def _prepare(self, client: Client) -> None:
        """Hook: before each attempt."""

    def _begin(self, client: Client) -> None:
        """Hook: the broker has accepted the connection."""

    def _work(self, client: Client) -> None:
        """Hook: while connected, after any traffic or `_wake`, and every tick. It may raise Broken."""

    def _leave(self, client: Client) -> None:
        """Hook: before a working connection is closed."""
        client.disconnect()

    def _ended(self) -> None:
        """Hook: after each attempt."""

    def _lost(self) -> str:
        return reasons.lost(self.broker)

    def _wake(self) -> None:
        if (writer := self._wake_writer) is not None:
            with suppress(OSError):  # a wake-up is pending already, or the thread has ended
                writer.send(b"\0")

    def _report(self, connected: bool, detail: str, *, trouble: bool = True) -> None:
        """Trouble that lasts or repeats is logged once a minute, and so is its end."""
        self.link = Link(connected, detail, self.link.connections + (connected and not self.link.connected))
        if self._trouble_log.is_due(detail, time.monotonic()) if trouble else self._logged_trouble:
            self._logged_trouble = trouble
            _log.warning("%s", detail)

    def _report_connected(self) -> None:
        self._report(True, f"connected to {self.broker.url}", trouble=False)

    def _run(self) -> None:
        self._wake_writer, wake_reader = socket.socketpair()
        with self._wake_writer, wake_reader:
            self._wake_writer.setblocking(False)
            while not self._stopping.is_set():
                self._attempt(wake_reader)
                self._stopping.wait(RETRY_S)
        self.link = self.link._replace(connected=False, detail="stopped")

    def _attempt(self, wake_reader: socket.socket) -> None:
        client = self._new_client()
        try:
            self._prepare(client)
            client.connect(self.broker.host, self.broker.port, KEEPALIVE_S)
            self._run_session(client, wake_reader)
        except Broken as error:
            self._report(False, str(error))
        except OSError as error:
            self._report(False, reasons.unreachable(self.broker, error))
        except Exception as error:  # paho raises all sorts at bytes that are not MQTT
            self._report(
                False, f"{self.broker.url} is not understood ({type(error).__name__}); check the port"
            )
        finally:
            _abort(client)
            self._ended()

    def _new_client(self) -> Client:
        client = Client(
            CallbackAPIVersion.VERSION2, self._client_id, protocol=self._protocol, reconnect_on_failure=False
        )
        client.connect_timeout = _CONNECT_S
        if self.broker.user is not None:
            client.username_pw_set(self.broker.user, self.broker.password)
        if self._tls is not None:
            client.tls_set_context(self._tls)
        self._answer, client.on_connect = None, self._answered
        return client

    def _answered(self, _client: Client, _data: Any, _flags: Any, reason: ReasonCode, _more: Any) -> None:
        self._answer = reason

    def _run_session(self, client: Client, wake_reader: socket.socket) -> None:
        give_up_at = time.monotonic() + _CONNECT_S
        wire: Any = client.socket()
        if wire is None:
            raise Broken(reasons.hung_up(self.broker))
        wire.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with selectors.DefaultSelector() as selector:
            selector.register(wake_reader, selectors.EVENT_READ)
            selector.register(wire, selectors.EVENT_READ)
            while not self._stopping.is_set():
                _exchange(client, selector, wake_reader)
                if not self.link.connected:
                    self._await_connack(client, give_up_at)
                if self.link.connected:
                    if client.socket() is not None:
                        self._work(client)
                    if client.socket() is None:
                        raise Broken(self._lost())
        if self.link.connected:
            self._leave(client)

    def _await_connack(self, client: Client, give_up_at: float) -> None:
        if self._answer is None:
            if client.socket() is None:
                raise Broken(reasons.hung_up(self.broker))
            if time.monotonic() > give_up_at:
                raise Broken(reasons.silent(self.broker))
        elif self._answer.is_failure:
            if self._answer == "Unsupported protocol version":
                self._protocol = MQTTProtocolVersion.MQTTv311
            raise Broken(reasons.refused(self.broker, str(self._answer)))
        else:
            self._report_connected()
            self._begin(client)


def _exchange(client: Client, selector: selectors.BaseSelector, wake_reader: socket.socket) -> None:
    """Waits a tick at most, then lets paho read, write and keep the connection alive."""
    wire: Any = client.socket()
    selector.modify(wire, selectors.EVENT_READ | (selectors.EVENT_WRITE if client.want_write() else 0))
    decrypted = hasattr(wire, "pending") and wire.pending()
    if any(key.fileobj is wake_reader for key, _ in selector.select(0 if decrypted else _TICK_S)):
        wake_reader.recv(4096)
    client.loop_read()
    if client.want_write():
        client.loop_write()
    client.loop_misc()


def _abort(client: Client) -> None:
    """After a plain close, the kernel would go on trying to deliver what it holds."""
    wire: Any = client.socket()
    if wire is not None:
        with suppress(OSError):
            wire.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        wire.close()
