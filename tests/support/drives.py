"""A made-up drive, as gpsd would report it, and a stand-in for gpsd."""

import json
import math
import socket
import threading
from contextlib import suppress
from datetime import UTC, datetime
from functools import reduce
from operator import xor

from tests.support.waiting import DEADLINE_S

SPEED_M_S = 10.0


def line(**report):
    return json.dumps(report).encode() + b"\n"


def tpv(stamp_s=None, **changes):
    """A fix. A change to None leaves that key out."""
    time = None if stamp_s is None else datetime.fromtimestamp(stamp_s, UTC).isoformat()
    report = {
        "mode": 3,
        "time": time,
        "lat": 59.35,
        "lon": 18.07,
        "speed": SPEED_M_S,
        "track": 90.0,
    } | changes
    return line(**{"class": "TPV"} | {key: value for key, value in report.items() if value is not None})


def att(heading_deg):
    return line(**{"class": "ATT", "heading": heading_deg})


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()


def corner_deg(at_s):
    """The heading: 330 for 3 s, then a smooth turn of 180 degrees to the right in 10 s, and straight on."""
    return 330 + 90 * (1 - math.cos(math.pi * min(max(at_s - 3, 0), 10) / 10))


class FakeGpsd:
    """Sends `saying` to its one client over and over, once that has asked. With None it hangs up."""

    def __init__(self, saying):
        self.saying, self.connections = saying, 0
        self._server = socket.create_server(("127.0.0.1", 0))
        self._server.settimeout(0.02)
        self.url = f"gpsd://127.0.0.1:{self._server.getsockname()[1]}"
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def _serve(self):
        while not self._stop.is_set():
            with suppress(OSError), self._server.accept()[0] as client:
                client.settimeout(DEADLINE_S)
                self.connections += client.recv(100).startswith(b"?WATCH=")
                while (saying := self.saying) is not None and not self._stop.is_set():
                    client.sendall(saying)
                    self._stop.wait(0.02)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self._server.close()
