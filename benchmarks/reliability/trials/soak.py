"""A long run at ten times the demo's rate: no frame lost, and memory flat."""

import contextlib
import time
from argparse import Namespace

from benchmarks.reliability.trials import rig

SPEED = 10
# The history takes five minutes to fill, which is this share of the full run.
WARM_UP_SHARE = 0.25


def run(options: Namespace) -> list[rig.Finding]:
    planned_s, url = 60 * options.minutes, rig.free_url()
    frames = round(planned_s * SPEED / rig.FRAME_S)
    flags = ("--rate", SPEED * rig.DEMO.rate_hz, "--frame-snapshots", rig.FRAME_SNAPSHOTS, "--frames", frames)
    memory_mb = []
    with rig.serve(url) as service, rig.simulator(url, *flags, "--wait-for-subscriber") as simulator:
        service.until_state("ok")
        started_at = time.monotonic()

        def look() -> None:
            for path in ("/doa", "/status", "/metrics", "/history"):
                service.request(path).raise_for_status()
            if time.monotonic() - started_at > WARM_UP_SHARE * planned_s:
                memory_mb.append(rig.memory_mb(service))

        with rig.repeating(look, 1.0), service.websocket("/ws/spectrum") as websocket:
            while simulator.poll() is None:
                with contextlib.suppress(TimeoutError):  # nothing comes once the simulator has finished
                    websocket.recv(0.1)
            speed = SPEED * planned_s / (time.monotonic() - started_at)
        status = rig.settled_status(service, frames)
    accepted, lost = status["feed"]["frames"], sum(status["feed"]["lost"].values())
    spread = max(memory_mb) / min(memory_mb) - 1
    measured = (
        f"{accepted:,} of {frames:,} frames taken in at {speed:.1f}x, {lost:,} lost, {status['results']:,} "
        f"results; memory {min(memory_mb):.1f} to {max(memory_mb):.1f} MB after warm-up ({spread:.1%})"
    )
    checks = {
        "the simulator kept its rate": speed >= 0.98 * SPEED,
        "no frame lost": accepted == frames and lost == 0,
        "memory flat": spread <= rig.MEMORY_SLACK,
        "no restart": status["worker"]["restarts"] == 0,
    }
    return [rig.Finding(f"{options.minutes:g} min at {SPEED}x the demo's rate", measured, checks)]
