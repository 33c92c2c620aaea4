"""The service's ingest rate while it solves, against a bare loop of receive + cherk.

One publisher process sends as fast as the subscriber takes frames. The two subscribers take turns.
It cycles through enough different frames to fill the window. In the last row it has too few, so that
no model fits the window, and every frame asks for a solve. The solver then cannot keep up.

The ratio of rates needs an idle machine. The last column compares frames per CPU second instead, of the
whole worker process with its solver, and suffers less from other work.
"""

import argparse
import multiprocessing
import statistics
import time

import numpy as np
import psutil
import zmq
from scipy.linalg.blas import cherk
from threadpoolctl import threadpool_limits

from doastream.formats.wire import encode_snapshots
from tests.support.publisher import free_port
from tests.support.scenes import snapshots
from tests.support.service import ServiceProcess

CHANNELS, FRAME_SNAPSHOTS = 10, 4096
POSITIONS_M = np.column_stack([0.5 * np.arange(CHANNELS), np.zeros(CHANNELS)])
FLAGS = ("--array", "ula:10:0.5", "--wavelength", 1, "--noise", "band:1")
FEWEST_FRAMES = 13


def publish(url: str, different: int) -> None:
    socket = zmq.Context().socket(zmq.XPUB)
    socket.set(zmq.XPUB_NODROP, 1)  # wait for the subscriber: dropping in a spin would steal its core
    socket.set(zmq.SNDHWM, 32)
    frames = [
        encode_snapshots(
            snapshots([88.05, 91.95], FRAME_SNAPSHOTS, positions_m=POSITIONS_M, snr_db=0, seed=k), 0
        )
        for k in range(different)
    ]
    socket.bind(url)
    socket.recv()
    for seq in range(2**62):
        topic, _, payload = frames[seq % len(frames)]
        header = f'{{"v":1,"seq":{seq},"shape":[{FRAME_SNAPSHOTS},{CHANNELS}],"dtype":"cf32_le"}}'
        socket.send_multipart([topic, header.encode(), payload], copy=False)


def bare_rate(url: str, seconds: float) -> tuple[float, float]:
    """Frames per second, and per CPU second."""
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.set(zmq.RCVHWM, 8)  # a short queue stays in the cache, which makes this loop faster
        socket.subscribe(b"")
        socket.connect(url)
        socket.recv_multipart()
        for duration_s in (0.3, seconds):  # the first pass warms up
            frames, started, cpu_s = 0, time.perf_counter(), time.process_time()
            while (elapsed_s := time.perf_counter() - started) < duration_s:
                payload = socket.recv_multipart(copy=False)[2]
                cherk(1.0, np.frombuffer(payload, np.complex64).reshape(-1, CHANNELS).T)
                frames += 1
        return frames / elapsed_s, frames / (time.process_time() - cpu_s)


def service_rate(url: str, seconds: float, flags: tuple[object, ...]) -> tuple[float, float, float]:
    """Frames and results per second, and frames per CPU second."""
    with ServiceProcess("serve", "--input", f"{url}?lossless=1", *FLAGS, *flags) as service:
        service.until_state("ok")
        (worker,) = psutil.Process(service.process.pid).children()

        def next_report() -> tuple[float, int, int, float]:
            """Counters move in steps, so read the clock at a step."""
            frames = service.get("/status")["feed"]["frames"]
            status = service.until("/status", lambda status: status["feed"]["frames"] != frames)
            assert not any(status["feed"]["lost"].values()), status
            return (
                time.perf_counter(),
                status["feed"]["frames"],
                status["results"],
                sum(worker.cpu_times()[:2]),
            )

        first = next_report()
        time.sleep(seconds)
        elapsed_s, frames, results, cpu_s = np.subtract(next_report(), first)
    return frames / elapsed_s, results / elapsed_s, frames / cpu_s


def with_publisher(different: int, measure, *args):
    url = f"tcp://127.0.0.1:{free_port()}"
    context = multiprocessing.get_context("spawn")
    publisher = context.Process(target=publish, args=(url, different), daemon=True)
    publisher.start()
    try:
        return measure(url, *args)
    finally:
        publisher.kill()
        publisher.join()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=3.0, help="the length of each turn")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--windows", type=int, nargs="*", default=[500, 40_960, 1_000_000])
    args, service_flags = parser.parse_known_args()
    print(f"Medians of {args.rounds} rounds.")
    print("| Window | Bare frames/s | Service frames/s | Results/s | Ratio | Per CPU second |")
    print("|---" * 6 + "|")
    cases = [(f"{n:,}", n, max(FEWEST_FRAMES, n // FRAME_SNAPSHOTS + 1), 20) for n in args.windows]
    cases.append(("1,000,000, a solver that cannot keep up", 1_000_000, FEWEST_FRAMES, 0))
    for name, window, different, update_rate in cases:
        rounds, flags = [], ("--window", window, "--update-rate", update_rate, *service_flags)
        for _ in range(args.rounds):
            bare, bare_per_cpu = with_publisher(different, bare_rate, args.seconds)
            frames, results, per_cpu = with_publisher(different, service_rate, args.seconds, flags)
            rounds.append((bare, frames, results, frames / bare, per_cpu / bare_per_cpu))
        bare, frames, results, ratio, by_cpu = map(statistics.median, zip(*rounds, strict=True))
        print(f"| {name} | {bare:.0f} | {frames:.0f} | {results:.1f} | {ratio:.0%} | {by_cpu:.0%} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
