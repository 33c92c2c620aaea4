"""Whole `auto` estimates, count not given, beside lean MUSIC, which is given the count.

The two take turns on runs of windows, so that both see the machine in the same state.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import scenes
from doastream import Array, Estimator, Result
from doastream.model.types import Complexes, Floats

_RUN = 25


class Row(NamedTuple):
    name: str
    scene: scenes.Scene
    snapshots: int = 500
    cold: bool = False


class LeanMusic:
    def __init__(self, array: Array, sources: int) -> None:
        self._grid = np.linspace(*array.range_deg, 1800, endpoint=False)
        self._steering, self._sources = array.steering(self._grid, 1.0), sources

    def __call__(self, R: Complexes) -> Floats:
        along = np.linalg.eigh(R)[1][:, -self._sources :].conj().T @ self._steering
        match = (along.real**2 + along.imag**2).sum(axis=0)
        peaks = np.flatnonzero((match[1:-1] > match[:-2]) & (match[1:-1] >= match[2:])) + 1
        return self._grid[peaks[np.argsort(-match[peaks])[: self._sources]]]


def rows(shared: Path | None) -> Iterator[Row]:
    yield Row("The paper's scene, sliding", scenes.paper())
    yield Row("The paper's scene, cold", scenes.paper(), cold=True)
    for M in (32, 64):
        for shape, array in (("Line", Array.ula(M, 0.5)), ("Ring", Array.uca(M, M / (4 * np.pi)))):
            yield Row(f"{shape} of {M}, sliding", scenes.scene([60, 100], array=array), 1000)
    if shared is not None:
        data = np.load(shared / "antennas" / "dipole_ring5_on_mast.npz")
        at = np.searchsorted(data["azimuth_deg"], [40, 160])
        A = data["response"][at, 0].T
        heard = 100 * A @ A.conj().T / np.mean(np.abs(A) ** 2) + np.eye(5)
        # The sources go in with the noise, since the scene's own steering vectors are ideal.
        scene = scenes.Scene(
            Array(data["positions_m"]), data["azimuth_deg"][at], np.zeros((2, 2)), heard, "auto"
        )
        yield Row("Five dipoles on a mast, two sources, sliding", scene, 1000)


def _timed(work: Callable[[Complexes], object], R: Complexes) -> float:
    start = time.thread_time()
    work(R)
    return time.thread_time() - start


def _agreement(warm: Result, cold: Result) -> float | None:
    """The largest difference in angle over its error bar; None if the counts differ."""
    if len(warm.sources) != len(cold.sources):
        return None
    one, other = (sorted(result.sources, key=lambda s: s.angle_deg) for result in (warm, cold))
    return max(
        (abs(a.angle_deg - b.angle_deg) / b.std_deg for a, b in zip(one, other, strict=True)), default=0
    )


def measure(row: Row, count: int, compared: int) -> str:
    scene, N = row.scene, row.snapshots
    windows = list(scene.sliding(N, count, np.random.default_rng(1)))
    auto, fresh = (Estimator(scene.array, 1.0, noise=scene.noise) for _ in range(2))
    music, results, ours, theirs = LeanMusic(scene.array, len(scene.angles_deg)), [], [], []
    for start in range(0, count, _RUN):
        for R in windows[start : start + _RUN]:
            if row.cold:
                auto.reset()
            ours.append(_timed(lambda R: results.append(auto.estimate(R, N)), R))
        theirs += [_timed(music, R) for R in windows[start : start + _RUN]]
    gaps = []
    for k in range(0, 0 if row.cold else count, max(count // compared, 1)):
        fresh.reset()
        gaps.append(_agreement(results[k], fresh.estimate(windows[k], N)))
    same = [gap for gap in gaps if gap is not None]
    agreed = f"{len(same) / len(gaps):.1%} | {np.percentile(same, 99):.2f}" if gaps else " | "
    median, baseline = np.median(ours), np.median(theirs)
    return (
        f"| {row.name} | {baseline * 1e6:.0f} | {median * 1e6:.0f} | {median / baseline:.1f} | "
        f"{np.percentile(ours, 99) / median:.1f} | {agreed} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path, nargs="?", help="the folder that holds antennas/")
    parser.add_argument("--windows", type=int, default=1000)
    parser.add_argument("--compared", type=int, default=200, help="how many windows are also solved cold")
    parser.add_argument("--rows", default="", help="only the rows with this in their name")
    arguments = parser.parse_args()
    print(
        "| Work | MUSIC, µs | `auto`, µs | Ratio | p99 / median | Same count as cold | Angle gap / std, p99 |"
    )
    print("|---" * 7 + "|")
    for row in rows(arguments.shared):
        if arguments.rows in row.name:
            print(measure(row, arguments.windows, arguments.compared), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
