"""`doastream locate` behind a real Mosquitto: many stations at once, and restarts of the broker.

Flags: [--stations 200] [--rate 10] [--emitters 1] [--seconds 120] [--restarts 20]

The stations are one thread here with one connection. Each sends a whole /doa object, with bearings good to
2 degrees. A fix's age is from its `time` until a request for /fixes, made at a random moment, is answered.
"""

import argparse
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import orjson
import psutil
from paho.mqtt.client import CallbackAPIVersion, Client

from doastream.api.bodies import doa_body
from doastream.api.schemas import Source
from doastream.runtime.state import Verdict
from tests.support.mosquitto import Mosquitto
from tests.support.service import ServiceProcess
from tests.support.stations import EMITTER, bearing_deg, message, miss_m
from tests.support.waiting import wait_for

STD_DEG = 2.0
MOST_AGE_S = 0.5
MOST_RECOVERY_S = 5.0
MEMORY_SLACK = 0.05
_SLICES = 10
_OUTAGES_S = (0.0, 0.3, 1.0)


class Network:
    """Stations over 20 km square. Each hears every emitter, and each emitter has its own frequency."""

    def __init__(self, stations: int, emitters: int, rate_hz: float) -> None:
        self._rng, self._rate_hz, self.sent = np.random.default_rng(1), rate_hz, 0
        span = np.array([0.09, 0.18])
        self._places = (EMITTER + span * self._rng.uniform(-1, 1, (stations, 2))).tolist()
        self.emitters = (EMITTER + span * self._rng.uniform(-0.3, 0.3, (emitters, 2))).tolist()
        self._rest = doa_body(Verdict("ok", None), None, seq=1, method="auto")

    @contextmanager
    def publishing(self, broker: Mosquitto) -> Iterator[None]:
        client, stop = Client(CallbackAPIVersion.VERSION2), threading.Event()
        client.connect("127.0.0.1", broker.port)
        thread = threading.Thread(target=self._run, args=(client, stop))
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
            client.disconnect()

    def _run(self, client: Client, stop: threading.Event) -> None:
        due_at, turn = time.monotonic(), 0
        while not stop.wait(due_at - time.monotonic()):
            for k in range(turn % _SLICES, len(self._places), _SLICES):
                self.sent += not client.publish(f"doastream/s{k}/doa", self._payload(k)).rc
            client.loop(0)
            due_at, turn = due_at + 1 / self._rate_hz / _SLICES, turn + 1

    def _payload(self, k: int) -> bytes:
        sources = [
            dict.fromkeys(Source.model_fields)
            | {"std_deg": STD_DEG, "frequency_hz": 433e6 + 1e5 * n, "track_id": n + 1}
            | {"bearing_deg": (bearing_deg(self._places[k], emitter) + self._rng.normal(0, STD_DEG)) % 360}
            for n, emitter in enumerate(self.emitters)
        ]
        return orjson.dumps(self._rest | message(f"s{k}", self._places[k], sources=sources))


def load(broker: Mosquitto, args: argparse.Namespace) -> bool:
    network, rng = Network(args.stations, args.emitters, args.rate), np.random.default_rng(2)
    ages_s, misses_m, memory_mb, wrong_counts = [], [], [], 0
    with ServiceProcess("locate", "--mqtt", broker.url) as service:
        process = psutil.Process(service.process.pid)
        if hasattr(process, "cpu_affinity"):
            for thread in process.threads():
                psutil.Process(thread.id).cpu_affinity(process.cpu_affinity()[-1:])
        service.until("/status", lambda status: status["state"] == "ok")
        with network.publishing(broker):
            service.until("/fixes", lambda fixes: fixes["features"])
            time.sleep(2)
            started, cpu_s, sent = time.monotonic(), sum(process.cpu_times()[:2]), network.sent
            while (elapsed_s := time.monotonic() - started) < args.seconds:
                time.sleep(rng.uniform(0, 0.2))
                features = service.get("/fixes")["features"]
                ages_s += [time.time() - each["properties"]["time"] for each in features]
                misses_m += [min(miss_m(each, truth) for truth in network.emitters) for each in features]
                wrong_counts += len(features) != args.emitters
                memory_mb.append(process.memory_info().rss / 1e6)
            cores = (sum(process.cpu_times()[:2]) - cpu_s) / elapsed_s
            solve_ms = service.get("/status")["solve_ms"]
            rate = (network.sent - sent) / elapsed_s
        time.sleep(1)
        status = service.get("/status")
    median, p99, most = np.percentile(ages_s, (50, 99, 100))
    early, late = memory_mb[len(memory_mb) // 3], memory_mb[-1]
    skipped = {cause: count for cause, count in status["skipped"].items() if count}
    print(f"{args.stations} stations, {rate:.0f} results a second, for {elapsed_s:.0f} s")
    print(f"  age of fixes: median {median:.3f} s, 99% {p99:.3f} s, most {most:.3f} s")
    print(f"  CPU: {cores:.2f} of one core; memory: {early:.1f} MB after a third, {late:.1f} MB at the end")
    print(f"  the last solve took {solve_ms:.0f} ms; connections made: {status['broker']['connections']}")
    print(f"  received {status['messages']} of {network.sent}; skipped {skipped or 'none'}")
    print(f"  median miss {np.median(misses_m):.0f} m; wrong count in {wrong_counts} of {len(memory_mb)}")
    kept_pace = rate > 0.95 * args.stations * args.rate
    return kept_pace and most < MOST_AGE_S and late < (1 + MEMORY_SLACK) * early and not wrong_counts


def restarts(broker: Mosquitto, count: int) -> bool:
    """From the broker listening again until a fix made of bearings that were sent after that."""
    network, waits_s = Network(5, 1, 10), []
    with ServiceProcess("locate", "--mqtt", broker.url) as service:
        for k in range(count + 1):
            back_at = time.time()
            with network.publishing(broker):
                wait_for(
                    lambda: [each["properties"]["time"] for each in service.get("/fixes")["features"]],
                    lambda times, back_at=back_at: times and max(times) > back_at,
                )
                waits_s.append(time.time() - back_at)
                broker.stop()
            time.sleep(_OUTAGES_S[k % len(_OUTAGES_S)])
            broker.start()
    median, most = np.percentile(waits_s[1:], (50, 100))
    print(f"{count} kills of the broker: fixes again after a median of {median:.2f} s, at most {most:.2f} s")
    return most < MOST_RECOVERY_S


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name, default in (
        ("stations", 200),
        ("rate", 10),
        ("emitters", 1),
        ("seconds", 120),
        ("restarts", 20),
    ):
        parser.add_argument(f"--{name}", type=int, default=default)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        held = [not args.seconds or load(broker, args), not args.restarts or restarts(broker, args.restarts)]
    return 0 if all(held) else 1


if __name__ == "__main__":
    sys.exit(main())
