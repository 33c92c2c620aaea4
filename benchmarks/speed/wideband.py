"""Wideband `auto` beside pyroomacoustics' NormMUSIC and SRP, which are told the count.

    python -m benchmarks.speed.wideband

It times the measured files if DOASTREAM_RECORDINGS is set, and otherwise one simulated room for each array.
"""

import os
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.accuracy.wideband import METHODS, header, row
from benchmarks.support.rooms import LAYOUTS, Scene, recorded, simulated

TIMED = ("auto", "NormMUSIC", "SRP")
ROUNDS = 15
MOST_RATIO = 0.5


def median_ms(scene: Scene) -> list[float]:
    """CPU time from samples to angles. The methods take turns, after a round that sets them up."""
    times = np.empty((1 + ROUNDS, len(TIMED)))
    for turn, k in np.ndindex(times.shape):
        start = time.process_time()
        METHODS[TIMED[k]](scene)
        times[turn, k] = time.process_time() - start
    return list(1e3 * np.median(times[1:], axis=0))


def main() -> None:
    folder = os.environ.get("DOASTREAM_RECORDINGS")
    scenes = recorded(Path(folder)) if folder else (next(simulated(layout, 0)) for layout in LAYOUTS)
    header(
        "Recording", "Seconds", *(f"{name}, ms" for name in TIMED), "Ratio", f"At most {MOST_RATIO}", "Angles"
    )
    with threadpool_limits(1):
        for scene in scenes:
            times = median_ms(scene)
            ratio, seconds = times[0] / times[1], len(scene.samples) / scene.rate_hz
            verdict = "yes" if ratio <= MOST_RATIO else "no"
            angles = ", ".join(f"{reading.angle_deg:.1f}" for reading in sorted(METHODS["auto"](scene)))
            row(scene.name, f"{seconds:.1f}", *(f"{ms:.1f}" for ms in times), f"{ratio:.2f}", verdict, angles)


if __name__ == "__main__":
    main()
