"""Whether the wideband error bars cover the labels of measured files, and a measured rigid sphere.

    python -m benchmarks.accuracy.wideband_measured

It needs DOASTREAM_RECORDINGS. A label's own error counts against the bar.
"""

import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import fftconvolve
from threadpoolctl import threadpool_limits

import doastream
from benchmarks.accuracy.wideband import Reading, header, matched, ours, row
from benchmarks.support.rooms import Scene, recorded
from doastream import Array

METHODS = ("auto", "socp", "music", "capon", "bartlett")


def tones(folder: Path) -> Iterator[Scene]:
    for path in sorted(folder.glob("tones_ula8/*.flac")):
        samples, rate_hz = soundfile.read(path)
        yield Scene("tones_ula8/", Array.ula(8, 0.06), (300.0, 4500.0), rate_hz, samples, (90,))


def seconds(scene: Scene) -> list[Scene]:
    """The first two of a `mic_ula6` file hold another sound, with no label."""
    rate, first = int(scene.rate_hz), 2 * scene.name.startswith("mic_ula6")
    starts = range(first * rate, len(scene.samples) - rate + 1, rate)
    return [replace(scene, samples=scene.samples[start : start + rate]) for start in starts]


def covered(pairs: list[tuple[float, Reading, int]]) -> str:
    return f"{sum(error <= 1.96 * (r.std_deg or 0) for error, r, _ in pairs)} of {len(pairs)}"


def sphere(folder: Path, elements: int, first: int, method: str) -> list[tuple[float, Reading, int]]:
    """Both loudspeakers at once, on points that are chosen each as far as possible from the earlier ones."""
    data, rng, chosen = np.load(folder / "rigid_sphere/responses.npz"), np.random.default_rng(0), [first]
    array = Array(data["positions_m"])
    while len(chosen) < elements:
        chosen.append(int(array.distances_m[chosen].min(axis=0).argmax()))
    x = sum(fftconvolve(rng.standard_normal((44_100, 1)), h[:, chosen]) for h in data["impulse_responses"])
    scene = Scene("", Array(array.positions_m[chosen]), (300, 4000), 44_100, x, (45, 315))
    settings = {"rate_hz": scene.rate_hz, "wave_speed_m_s": 346, "band_hz": scene.band_hz, "method": method}
    result = doastream.estimate(x, scene.array, body="sphere", **settings)
    return matched(scene, [Reading(source.angle_deg, source.std_deg) for source in result.sources])


def main() -> None:
    folder, sets = Path(os.environ["DOASTREAM_RECORDINGS"]), defaultdict(list)
    for scene in (*recorded(folder), *tones(folder)):
        sets[scene.name.partition("/")[0]].append(scene)
    header("Recordings", "Whole files within 1.96 bars", "Single seconds")
    for name, scenes in sets.items():
        parts = [part for scene in scenes for part in seconds(scene)]
        row(name, *(covered([p for s in each for p in matched(s, ours(s))]) for each in (scenes, parts)))
    header("Sphere's elements", *(f"{method}: found, worst error" for method in METHODS), "Within 1.96 bars")
    for elements, firsts in ((8, range(0, 110, 22)), (32, (0, 55)), (110, (0,))):
        found = [[p for first in firsts for p in sphere(folder, elements, first, m)] for m in METHODS]
        cells = (f"{len(pairs)} of {2 * len(firsts)}, {max(p[0] for p in pairs):.1f}" for pairs in found)
        row(elements, *cells, covered(found[0]))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
