"""SIGKILL for the publisher, then for the worker. The true directions change across every kill."""

import os
import random
import signal
import sys
import tempfile
import time
from argparse import Namespace
from importlib.resources import files
from pathlib import Path
from statistics import median

from benchmarks.reliability.trials import rig
from benchmarks.reliability.trials.witness import Scene, Witness
from tests.support.publisher import Publisher

TRUTHS_DEG = ((50.0, 100.0), (65.0, 115.0), (80.0, 130.0))
LIMIT_S = 3.0
# A publisher that is back before its feed goes stale is the harder case: only its frames tell of the restart.
OUTAGES_S = (0.0, 0.0, 0.5, rig.RESULT_LIFE_S + 0.5)
LONGEST_LIFE_S = 1.0
# The API can learn of a death only once the kernel has torn the worker down.
NOTICE_S = 0.25


def run(options: Namespace) -> list[rig.Finding]:
    return [_kill_publishers(options.kills), _kill_workers(options.kills)]


def _kill_publishers(kills: int) -> rig.Finding:
    url, witness, rng, recoveries_s = rig.free_url(), Witness(), random.Random(1), []
    with tempfile.TemporaryDirectory() as folder, rig.serve(url) as service, witness.watching(service):
        for life in range(kills + 1):
            truth_deg = TRUTHS_DEG[life % len(TRUTHS_DEG)]
            witness.scenes.append(Scene(time.time(), truth_deg))
            with rig.simulator(url, "--scenario", _scenario(Path(folder), truth_deg), "--seed", life):
                returned_at = time.monotonic()
                witness.await_truth()
                recoveries_s.append(time.monotonic() - returned_at)
                time.sleep(rng.uniform(0, LONGEST_LIFE_S))
            time.sleep(OUTAGES_S[life % len(OUTAGES_S)])
        restarts = service.get("/status")["worker"]["restarts"]
    return _finding("publisher", "its return", witness, recoveries_s[1:], restarts == 0)


def _scenario(folder: Path, truth_deg: tuple[float, ...]) -> Path:
    text = (files("doastream_sim") / "scenarios" / "paper.toml").read_text()
    for source, angle_deg in zip(rig.DEMO.sources, truth_deg, strict=True):
        text = text.replace(f"angle_deg = {source.angle_deg}", f"angle_deg = {angle_deg}")
    (path := folder / "scene.toml").write_text(text)
    return path


def _kill_workers(kills: int) -> rig.Finding:
    witness, rng, recoveries_s = Witness([Scene(0.0, TRUTHS_DEG[0])]), random.Random(1), []
    frames = {truth_deg: rig.window_of_frames(truth_deg) for truth_deg in TRUTHS_DEG}
    with (
        Publisher() as publisher,
        rig.serve(publisher.url) as service,
        rig.repeating(lambda: rig.send_next(publisher, frames[witness.scenes[-1].truth_deg]), rig.FRAME_S),
        witness.watching(service),
    ):
        witness.await_truth()
        for life in range(1, kills + 1):
            time.sleep(rng.uniform(0, LONGEST_LIFE_S))
            pid = service.get("/status")["worker"]["pid"]
            assert pid in [process.pid for process in service.family()], "the worker is not running"
            killed_at = time.monotonic()
            os.kill(pid, signal.SIGKILL)
            witness.scenes.append(
                Scene(time.time(), TRUTHS_DEG[life % len(TRUTHS_DEG)], time.time() + NOTICE_S)
            )
            witness.await_truth()
            recoveries_s.append(time.monotonic() - killed_at)
        restarts = service.get("/status")["worker"]["restarts"]
    return _finding("worker", "the kill", witness, recoveries_s, restarts == kills)


def _finding(who: str, start: str, witness: Witness, recoveries_s: list[float], counted: bool) -> rig.Finding:
    oks = witness.oks
    old, oldest_s = list(filter(witness.is_old, oks)), max(seen.earliest - seen.doa["time"] for seen in oks)
    for seen in old[:10]:
        print(f"old at {seen.earliest}: {rig.angles_deg(seen.doa)} of {seen.doa['time']}", file=sys.stderr)
    # On fresh noise the detector has its false-alarm rate, with or without kills.
    extra = {seen.doa["seq"] for seen in oks if len(seen.doa["sources"]) > len(TRUTHS_DEG[0])}
    measured = (
        f"new directions {median(recoveries_s):.2f} s after {start} (median), {max(recoveries_s):.2f} s at "
        f"worst; {len(old)} of {len(oks):,} `ok` answers old, at most {oldest_s:.2f} s after their frames; "
        f"{len(extra)} of {oks[-1].doa['seq']:,} results had an extra source"
    )
    checks = {
        f"correct again within {LIMIT_S:g} s": max(recoveries_s) <= LIMIT_S,
        "never an old result as `ok`": not old,
        "restarts counted": counted,
    }
    return rig.Finding(f"{len(recoveries_s)} kills of the {who}", measured, checks)
