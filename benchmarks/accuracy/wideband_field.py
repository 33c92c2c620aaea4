"""Three close talkers, with and without the cells, and steady tones, in simulated rooms.

python -m benchmarks.accuracy.wideband_field [ROOMS]
"""

import sys
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.accuracy.wideband import header, matched, ours, row, score
from benchmarks.support.rooms import LAYOUTS, RATE_HZ, Scene, room_responses, simulated

_FIRST_SEED = 200


def tones(layout: str, seed: int) -> Iterator[Scene]:
    """One second of a tone that has filled the room, about 27 dB over the noise."""
    array, band = LAYOUTS[layout]
    rng = np.random.default_rng(seed)
    angles, _, responses = room_responses(array, rng)
    for angle, response in zip(angles, responses, strict=True):
        for turn in 2j * np.pi * rng.uniform(1100, 3600, 5) / RATE_HZ:
            gains = np.exp(-turn * np.arange(len(response))) @ response
            x = np.outer(np.exp(turn * np.arange(RATE_HZ)), gains / np.abs(gains).mean()).real
            yield Scene(layout, array, band, RATE_HZ, x + 0.03 * rng.standard_normal(x.shape), (angle,))


def main() -> None:
    seeds = range(_FIRST_SEED, _FIRST_SEED + (int(sys.argv[1]) if len(sys.argv) > 1 else 10))
    header("Array", "Without cells", "With cells", "Within 1, 2 `std_deg`")
    for layout in ("circle of 6", "square of 4"):
        scenes = [list(simulated(layout, seed, 5, talkers=3, gaps_deg=(35, 70)))[-1] for seed in seeds]
        without, _ = score(scenes, [ours(scene, cells=False) for scene in scenes])
        row(layout, without, *score(scenes, list(map(ours, scenes))))
    header("Array", "Tones reported", "Median error", "Median bar", "Within 1.96 bars")
    for layout in ("line of 6", "circle of 6", "square of 4"):
        scenes = [scene for seed in seeds for scene in tones(layout, seed)]
        errors, bars = np.array([(e, r.std_deg) for s in scenes for e, r, _ in matched(s, ours(s))]).T
        medians = f"{np.median(errors):.0f}", f"{np.median(bars):.0f}"
        row(layout, f"{len(errors) / len(scenes):.0%}", *medians, f"{np.mean(errors <= 1.96 * bars):.0%}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
