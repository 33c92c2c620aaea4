"""The requests of each generation's control port."""

import json
import socket
import struct
import time

from doastream.errors import InputError
from doastream.feeds.tcp_client import receive
from doastream.formats.kraken.tuning import ReceiverTuning
from doastream.logs import printable

_V1_BYTES = 128
_V1_MAX_GAINS = (_V1_BYTES - 4) // 4
_V2_MAX_LINE_BYTES = 2**16
_WRONG_PORT = "what answers is not a Kraken's control port, so check ?control="


def request_v1(link: socket.socket, tuning: ReceiverTuning, channels: int) -> None:
    """Each reply is read whole: a link that is reset ends the firmware's control server for good."""
    requests = []
    if tuning.frequency_hz is not None:
        requests.append(b"FREQ" + struct.pack("<Q", round(tuning.frequency_hz)))
    if tuning.gain_db is not None:
        gain = struct.pack("<I", round(10 * tuning.gain_db))
        requests.append(b"GAIN" + gain * min(channels, _V1_MAX_GAINS))
    for request in requests:
        link.sendall(request.ljust(_V1_BYTES, b"\0"))
        if not bytes(receive(link, _V1_BYTES)).startswith(b"FNSD"):
            raise InputError(_WRONG_PORT)
    link.sendall(b"EXIT".ljust(_V1_BYTES, b"\0"))


def request_v2(link: socket.socket, tuning: ReceiverTuning, channels: int) -> None:
    """One command at a time and without spaces, since the firmware searches the text for its keys."""
    hz, db = tuning
    refusals = []
    with link.makefile("rb") as lines:
        for name, value in (("frequency", hz and round(hz)), ("gain", db)):
            if value is None:
                continue
            link.sendall(f'{{"command":"set_{name}","{name}":{value}}}\n'.encode())
            reply: dict[str, object] = {}
            deadline = time.monotonic() + (link.gettimeout() or 0.0)
            while "status" not in reply:  # the reports that it pushes twice a second have none
                if time.monotonic() > deadline:
                    raise TimeoutError
                reply = _message(lines.readline(_V2_MAX_LINE_BYTES))
            if reply["status"] == "error":
                refusals.append(printable(str(reply.get("message"))[:200]))
    if refusals:
        raise InputError(f"it refused ({'; '.join(refusals)}), so ask for another value")


def _message(line: bytes) -> dict[str, object]:
    if not line:
        raise ConnectionError("the connection was closed")
    if not line.lstrip().startswith(b"{"):
        raise InputError(_WRONG_PORT)
    try:
        return dict(json.loads(line))
    except (ValueError, RecursionError):  # its reports are written by hand, and may hold a nan
        return {}
