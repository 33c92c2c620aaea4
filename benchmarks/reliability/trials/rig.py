"""What the trials share: the demo's service, feeds whose truth is known, and the verdict."""

import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import psutil

from doastream.settings.processing import Settings
from doastream_sim.loader import load_scenario
from tests.support.publisher import Publisher, free_port
from tests.support.service import ServiceProcess, clean_environment

DEMO = load_scenario("paper")
FRAME_SNAPSHOTS = 400
FRAME_S = FRAME_SNAPSHOTS / DEMO.rate_hz
_DEFAULTS = Settings(**DEMO.settings())
RESULT_LIFE_S = _DEFAULTS.stale_after + _DEFAULTS.period_s
"""The oldest that the API promises an `ok` result to be."""
TOLERANCE_DEG = 1.0
MEMORY_SLACK = 0.05


class Finding(NamedTuple):
    trial: str
    measured: str
    checks: dict[str, bool]

    @property
    def misses(self) -> list[str]:
        return [claim for claim, held in self.checks.items() if not held]


def serve(url: str, *flags: str) -> ServiceProcess:
    """With the demo's settings, and every other at its default."""
    settings = [f"--{name}={value}" for name, value in DEMO.settings().items()]
    return ServiceProcess("serve", "--input", url, *settings, *flags)


def free_url() -> str:
    return f"tcp://127.0.0.1:{free_port()}"


def memory_mb(service: ServiceProcess) -> float:
    """Resident, summed over the service's processes."""
    total = 0
    for process in service.family():
        with suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss
    return total / 1e6


def settled_status(service: ServiceProcess, sent: int, patience_s: float = 10.0) -> dict:
    """/status once it accounts for `sent` frames, and long enough after to show any counted twice."""
    give_up_at = time.monotonic() + patience_s
    while counted(service.get("/status")) < sent and time.monotonic() < give_up_at:
        time.sleep(0.1)
    time.sleep(0.6)
    return service.get("/status")


def counted(status: dict) -> int:
    return status["feed"]["frames"] + sum(status["feed"]["lost"].values())


def angles_deg(doa: dict) -> list[float]:
    return sorted(source["angle_deg"] for source in doa["sources"])


def matches(doa: dict, truth_deg: Sequence[float]) -> int:
    """How many of these directions the result holds."""
    return sum(any(abs(found - true) <= TOLERANCE_DEG for found in angles_deg(doa)) for true in truth_deg)


def shows(doa: dict, truth_deg: Sequence[float]) -> bool:
    """Whether the result is `ok` with exactly these directions."""
    return doa["state"] == "ok" and len(doa["sources"]) == matches(doa, truth_deg) == len(truth_deg)


def window_of_frames(truth_deg: Sequence[float], snapshots: int = FRAME_SNAPSHOTS) -> list[np.ndarray]:
    """The demo's scene with its sources moved. Sent in a cycle, these make every window the same."""
    sources = tuple(replace(s, angle_deg=angle) for s, angle in zip(DEMO.sources, truth_deg, strict=True))
    frames = replace(DEMO, sources=sources).frames(snapshots, seed=1)
    return list(islice(frames, max(1, DEMO.window // snapshots)))


def send_next(publisher: Publisher, frames: Sequence[np.ndarray]) -> None:
    publisher.send(frames[publisher.seq % len(frames)], time=time.time(), sample_rate_hz=DEMO.rate_hz)


@contextmanager
def repeating(step: Callable[[], object], period_s: float) -> Iterator[None]:
    """Calls `step` on a steady beat in a thread. Its exception is raised on leaving."""
    stop, errors = threading.Event(), []

    def run() -> None:
        due_at = time.monotonic()
        try:
            while not stop.wait(due_at - time.monotonic()):
                step()
                due_at = max(due_at + period_s, time.monotonic() - period_s)
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
    if errors:
        raise errors[0]


@contextmanager
def child(module: str, *words: object, **options) -> Iterator[subprocess.Popen]:
    command = [sys.executable, "-m", module, *map(str, words)]
    environment = clean_environment() | {"OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def simulator(url: str, *flags: object) -> Iterator[subprocess.Popen]:
    """The real simulator, from the moment that it listens."""
    with child(
        "doastream_sim", "--bind", url, "--exit-with-stdin", *flags, stderr=subprocess.PIPE
    ) as process:
        line = process.stderr.readline()
        assert "publishing" in line, line
        yield process
