"""From the last frame sent to its result on the WebSocket, against the sum of the unavoidable parts.

The parts are the solve, one ZeroMQ hop and one WebSocket hop, each hop between two processes. All four
are measured in turn with the same pause before each, so that they meet equally cold caches and cores.
"""

import argparse
import asyncio
import json
import multiprocessing
import socket
import time
from contextlib import ExitStack
from multiprocessing.connection import Connection

import numpy as np
import zmq
from threadpoolctl import threadpool_limits
from websockets.asyncio.server import serve
from websockets.client import ClientProtocol
from websockets.frames import Frame, Opcode
from websockets.uri import parse_uri

from benchmarks.speed.ingest import FLAGS, POSITIONS_M
from doastream import Array, Estimator
from doastream.formats.wire import encode_snapshots
from tests.support.publisher import Publisher
from tests.support.scenes import snapshots
from tests.support.service import ServiceProcess

WINDOW, FRAME_SNAPSHOTS, WARM_UP = 500, 50, 20
PAUSE_S = 0.005


class PlainWebSocket:
    """A client with no thread or event loop of its own, which would pad both sides of the ratio."""

    def __init__(self, url: str) -> None:
        uri = parse_uri(url)
        self.socket = socket.create_connection((uri.host, uri.port), timeout=30)
        self._protocol = ClientProtocol(uri)
        self._texts: list[bytes] = []
        self._protocol.send_request(self._protocol.connect())
        self._flush()

    def send(self, text: bytes) -> None:
        self._protocol.send_text(text)
        self._flush()

    def receive(self) -> tuple[float, dict]:
        """When the next message arrived, and what it says."""
        while not self._texts:
            self._protocol.receive_data(self.socket.recv(1 << 16))
            events = self._protocol.events_received()
            self._texts += [e.data for e in events if isinstance(e, Frame) and e.opcode is Opcode.TEXT]
            self._flush()
        return time.monotonic(), json.loads(self._texts.pop(0))

    def _flush(self) -> None:
        for data in self._protocol.data_to_send():
            self.socket.sendall(data)


def bare_subscriber(pipe: Connection, url: str) -> None:
    subscriber = zmq.Context().socket(zmq.SUB)
    subscriber.subscribe(b"")
    subscriber.connect(url)
    while subscriber.recv_multipart():
        pipe.send(time.monotonic())


def bare_websocket_server(pipe: Connection) -> None:
    async def answer(websocket) -> None:
        await websocket.send("{}")
        async for _ in websocket:
            await asyncio.sleep(PAUSE_S)
            await websocket.send(f'{{"padding": "{"x" * 400}", "sent": {time.monotonic()}}}')

    async def run() -> None:
        async with serve(answer, "127.0.0.1", 0, compression=None) as server:
            pipe.send(server.sockets[0].getsockname()[1])
            await server.serve_forever()

    asyncio.run(run())


class Bench:
    """Each measuring method returns seconds."""

    def __init__(self, stack: ExitStack, method: str) -> None:
        self._stack = stack
        self._estimator = Estimator(Array(POSITIONS_M), wavelength_m=1.0, noise="band:1", method=method)
        self._feed, self._bare_feed = stack.enter_context(Publisher()), stack.enter_context(Publisher())
        self._bare_websocket = self._connect(f"ws://127.0.0.1:{self._spawn(bare_websocket_server).recv()}")
        self._arrivals = self._spawn(bare_subscriber, self._bare_feed.url)
        flags = (*FLAGS, "--method", method, "--window", WINDOW, "--update-rate", 0, "--stale-after", 60)
        service = stack.enter_context(ServiceProcess("serve", "--input", self._feed.url, *flags))
        self._websocket = self._connect(f"ws://{service.address}/ws/doa")
        self._feed.await_subscriber()
        self._bare_feed.await_subscriber()

    def _spawn(self, target, *args) -> Connection:
        ours, theirs = multiprocessing.Pipe()
        process = multiprocessing.get_context("spawn").Process(
            target=target, args=(theirs, *args), daemon=True
        )
        process.start()
        self._stack.callback(process.kill)
        return ours

    def _connect(self, url: str) -> PlainWebSocket:
        websocket = PlainWebSocket(url)
        websocket.receive()
        return websocket

    def service(self, frame: np.ndarray) -> float:
        parts, seq = encode_snapshots(frame, self._feed.seq), self._feed.seq + 1
        time.sleep(PAUSE_S)
        sent = time.monotonic()
        self._feed.send_parts(parts)
        while True:
            arrived, doa = self._websocket.receive()
            if doa["seq"] == seq:
                assert doa["state"] == "ok", doa
                return arrived - sent

    def solve(self, window: np.ndarray) -> float:
        covariance = window.T.astype(complex) @ window.conj() / len(window)
        time.sleep(PAUSE_S)
        started = time.monotonic()
        self._estimator.estimate(covariance, snapshots=len(window))
        return time.monotonic() - started

    def zeromq_hop(self, frame: np.ndarray) -> float:
        parts = encode_snapshots(frame, 0)
        time.sleep(PAUSE_S)
        sent = time.monotonic()
        self._bare_feed.send_parts(parts)
        return self._arrivals.recv() - sent

    def websocket_hop(self) -> float:
        self._bare_websocket.send(b"go")
        arrived, message = self._bare_websocket.receive()
        return arrived - message["sent"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1000)
    parser.add_argument("--method", default="socp")
    args = parser.parse_args()
    length = WINDOW + (WARM_UP + args.frames) * FRAME_SNAPSHOTS
    samples = snapshots([88.05, 91.95], length, positions_m=POSITIONS_M, snr_db=0)
    rows = []
    with ExitStack() as stack:
        bench = Bench(stack, args.method)
        bench.service(samples[:WINDOW])
        for end in range(WINDOW + FRAME_SNAPSHOTS, length + 1, FRAME_SNAPSHOTS):
            frame, window = samples[end - FRAME_SNAPSHOTS : end], samples[end - WINDOW : end]
            rows.append(
                (bench.service(frame), bench.solve(window), bench.zeromq_hop(frame), bench.websocket_hop())
            )
    medians_ms, tails_ms = 1e3 * np.percentile(rows[WARM_UP:], [50, 99], axis=0)
    print("| Path | Median, ms | 99th percentile, ms |\n|---|---|---|")
    names = ("frame to WebSocket", "solve", "bare ZeroMQ hop", "bare WebSocket hop")
    for name, median_ms, tail_ms in zip(names, medians_ms, tails_ms, strict=True):
        print(f"| {name} | {median_ms:.3f} | {tail_ms:.3f} |")
    ratio = medians_ms[0] / medians_ms[1:].sum()
    print(f"\n{ratio:.2f}x the sum of the parts")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
