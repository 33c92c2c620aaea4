"""A real Mosquitto on a free loopback port.

with Mosquitto(tmp_path) as broker, broker.listening("doastream/#") as heard:
    broker.publish("doastream/north/doa", b"{}")
    wait_for(lambda: heard)
"""

import getpass
import os
import shutil
import signal
import socket
import subprocess
import threading
from contextlib import contextmanager

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client
from paho.mqtt.publish import single

from tests.support.waiting import DEADLINE_S, wait_for

PROGRAM = shutil.which("mosquitto", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))


class Mosquitto:
    """`url` is open to all. `guarded` is the configuration of a second listener, on `guarded_port`."""

    def __init__(self, folder, guarded=None):
        if PROGRAM is None:
            pytest.skip("mosquitto is not installed")
        self.port, self.guarded_port = _free_ports()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config, self._log, self._process = folder / "mosquitto.conf", folder / "mosquitto.log", None
        # As root it would become a user who cannot read the test's files.
        lines = [f"user {getpass.getuser()}", "per_listener_settings true", "set_tcp_nodelay true"]
        if guarded is not None:
            lines += [f"listener {self.guarded_port} 127.0.0.1", *guarded]
        lines += [f"listener {self.port} 127.0.0.1", "allow_anonymous true"]
        self._config.write_text("\n".join(lines) + "\n")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        with self._log.open("ab") as log:
            self._process = subprocess.Popen([PROGRAM, "-c", self._config], stdout=log, stderr=log)
        wait_for(self._listens)

    def stop(self):
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def restart(self):
        self.stop()
        self.start()

    @contextmanager
    def frozen(self):
        """Its sockets stay open, and the kernel goes on filling them."""
        self._process.send_signal(signal.SIGSTOP)
        os.waitpid(self._process.pid, os.WUNTRACED)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def publish(self, topic, payload, retain=False):
        single(topic, payload, qos=1, retain=retain, hostname="127.0.0.1", port=self.port)

    @contextmanager
    def listening(self, topic):
        """A list that fills with paho's messages, until the broker stops."""
        heard, subscribed = [], threading.Event()
        client = Client(CallbackAPIVersion.VERSION2, reconnect_on_failure=False)
        client.on_message = lambda _client, _data, message: heard.append(message)
        client.on_subscribe = lambda *_: subscribed.set()
        client.connect("127.0.0.1", self.port)
        client.subscribe(topic)
        client.loop_start()
        try:
            assert subscribed.wait(DEADLINE_S)
            yield heard
        finally:
            client.disconnect()
            client.loop_stop()

    def _listens(self):
        assert self._process.poll() is None, self._log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


def password_file(folder, user, password):
    """The lines of a listener that admits only this user."""
    if PROGRAM is None:
        pytest.skip("mosquitto is not installed")
    path = folder / "passwords"
    subprocess.run(["mosquitto_passwd", "-b", "-c", path, user, password], check=True, capture_output=True)
    return ["allow_anonymous false", f"password_file {path}"]


def _free_ports():
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        return one.getsockname()[1], other.getsockname()[1]
