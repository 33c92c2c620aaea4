"""200 spectrum subscribers at 20 Hz, 20 of them never reading."""

import re
import selectors
import socket
import time
from argparse import Namespace
from collections import defaultdict
from contextlib import ExitStack

from websockets.client import ClientProtocol
from websockets.frames import Frame, Opcode
from websockets.uri import parse_uri

from benchmarks.reliability.trials import rig

READERS, FROZEN, RATE_HZ = 180, 20, 20
SHARE = 0.95
# The service drops a client that is silent for 40 s, and all must stay to the end.
LONGEST_S, FILLING_S = 25.0, 5.0
_OK_HEAD = re.compile(rb'"state":"ok".*?"seq":(\d+),.*?"age_s":([^,]+),')
_ENCODED = 'doastream_serialisations_total{message="spectrum"}'


class Client:
    """Light enough for one thread to serve 180."""

    def __init__(self, stack: ExitStack, address: str) -> None:
        uri = parse_uri(f"ws://{address}/ws/spectrum")
        self.socket = stack.enter_context(socket.create_connection((uri.host, uri.port), timeout=30))
        self.ages: dict[int, bytes] = {}
        """Each result's `age_s`, by its `seq`. It is read off the clock at each encoding."""
        self.bytes_read = 0
        self._protocol = ClientProtocol(uri)
        self._protocol.send_request(self._protocol.connect())
        self._flush()

    def read(self) -> None:
        data = self.socket.recv(1 << 17)
        assert data, "the service hung up on a subscriber that was reading"
        self.bytes_read += len(data)
        self._protocol.receive_data(data)
        for event in self._protocol.events_received():
            is_text = isinstance(event, Frame) and event.opcode is Opcode.TEXT
            if is_text and (found := _OK_HEAD.search(event.data)):
                self.ages[int(found[1])] = bytes(found[2])
        self._flush()

    def unread_bytes(self) -> int:
        return len(self.socket.recv(1 << 24, socket.MSG_PEEK))

    def _flush(self) -> None:
        for data in self._protocol.data_to_send():
            self.socket.sendall(data)


def run(options: Namespace) -> list[rig.Finding]:
    seconds, url = min(options.seconds, LONGEST_S), rig.free_url()
    with rig.serve(url) as service, rig.simulator(url), ExitStack() as stack:
        service.until_state("ok")
        selector = stack.enter_context(selectors.DefaultSelector())
        readers = [Client(stack, service.address) for _ in range(READERS)]
        frozen = [Client(stack, service.address) for _ in range(FROZEN)]
        for reader in readers:
            selector.register(reader.socket, selectors.EVENT_READ, reader)
        _read(selector, FILLING_S)
        unread, before, started_at = [c.unread_bytes() for c in frozen], service.metrics(), time.monotonic()
        _read(selector, seconds)
        after, elapsed_s = service.metrics(), time.monotonic() - started_at
        full = sum(0 < was == client.unread_bytes() for was, client in zip(unread, frozen, strict=True))
        _read(selector, 1.0)
    seqs = range(*(int(metrics["doastream_results_total"]) + 1 for metrics in (before, after)))
    share = min(sum(seq in reader.ages for seq in seqs) for reader in readers) / len(seqs)
    encoded, repeats = int(after[_ENCODED] - before[_ENCODED]), _encoded_again(readers, seqs)
    size_kb = readers[0].bytes_read / len(readers[0].ages) / 1e3
    measured = (
        f"{len(seqs)} results of {size_kb:.0f} kB at {len(seqs) / elapsed_s:.1f} Hz; the worst-served reader "
        f"got {share:.1%}; {encoded} serialisations, and {repeats} results differed between readers; "
        f"{full} of {FROZEN} buffers full throughout"
    )
    checks = {
        "all stayed connected": before["doastream_clients"] == after["doastream_clients"] == READERS + FROZEN,
        "the buffers were full": full == FROZEN,
        f"{RATE_HZ} Hz": len(seqs) / elapsed_s >= SHARE * RATE_HZ,
        f"{SHARE:.0%} of results": share >= SHARE,
        # One result may be counted before the first reading, and encoded after it.
        "serialised once": encoded <= len(seqs) + 1 and repeats == 0,
    }
    return [rig.Finding(f"{READERS + FROZEN} spectrum subscribers, {FROZEN} never reading", measured, checks)]


def _read(selector: selectors.BaseSelector, seconds: float) -> None:
    end_at = time.monotonic() + seconds
    while (left_s := end_at - time.monotonic()) > 0:
        for key, _ in selector.select(left_s):
            key.data.read()


def _encoded_again(readers: list[Client], seqs: range) -> int:
    versions = defaultdict(set)
    for reader in readers:
        for seq, age in reader.ages.items():
            versions[seq].add(age)
    return sum(len(versions[seq]) > 1 for seq in seqs)
