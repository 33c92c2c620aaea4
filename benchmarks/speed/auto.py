"""The CPU time of whole `auto` estimates beside lean MUSIC's: python -m benchmarks.speed.auto FOLDER

FOLDER holds antennas/. Only MUSIC is given the count. The two take turns on runs of windows, so that both see
the machine in the same state. Searches and learning are included, and each scene lasts 100 windows.
"""

import argparse
import re
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import resample
from threadpoolctl import threadpool_limits

from benchmarks.accuracy.multipath import street
from benchmarks.support import scenes
from benchmarks.support.trial import Rng, drawn
from doastream import AliasingWarning, Array, Estimator
from doastream.model.types import Complexes, Floats

_RUN, _SCENE, _SNAPSHOTS = 25, 100, 1000


class Row(NamedTuple):
    name: str
    array: Array
    scene: Callable[[Rng], Iterator[Complexes]]
    """The windows of one scene."""
    sources: int = 1
    snapshots: int = _SNAPSHOTS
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


def ideal() -> Iterator[Row]:
    paper = scenes.paper()
    yield Row("The paper's scene, sliding", paper.array, partial(paper.sliding, 500, _SCENE), 2, 500)
    for M in (32, 64):
        for shape, array in (("Line", Array.ula(M, 0.5)), ("Ring", Array.uca(M, M / (4 * np.pi)))):
            scene = scenes.scene([60, 100], array=array, noise_covariance=np.eye(M))
            yield Row(f"{shape} of {M}, sliding", array, partial(scene.sliding, _SNAPSHOTS, _SCENE), 2)


def coupled(folder: Path) -> Iterator[Row]:
    """Five dipoles on a mast, whose phases are 10 degrees off."""
    data = np.load(folder / "antennas" / "dipole_ring5_on_mast.npz")
    array, table = Array(data["positions_m"]), resample(data["response"][:, 0], 3600)
    table *= np.exp(1j * np.random.default_rng(0).normal(0, np.radians(10), 5)) / np.abs(table).mean()

    def steer(angles_deg: Floats) -> Complexes:
        return table[np.round(angles_deg * 10).astype(int) % 3600].T

    def circling(rng: Rng) -> Iterator[Complexes]:
        angles = rng.uniform(0, 360) + 3.6 * np.arange(_SCENE)[:, None]
        return (drawn(steer(angle), 20, np.eye(5), _SNAPSHOTS, rng) for angle in angles)

    def standing(rng: Rng) -> Iterator[Complexes]:
        R = street(steer, rng.uniform(0, 360, 1), -5, 0, rng) + np.eye(5)
        return scenes.Scene(array, np.zeros(0), np.zeros((0, 0)), R, "auto").sliding(_SNAPSHOTS, _SCENE, rng)

    def driving(rng: Rng) -> Iterator[Complexes]:
        for angle in rng.uniform(0, 360) + np.arange(_SCENE)[:, None]:
            yield scenes.draw_covariance(street(steer, angle, -5, 7, rng) + np.eye(5), _SNAPSHOTS, rng)

    kinds = {
        "a source moving 3.6° a window": circling,
        "multipath, standing": standing,
        "multipath, from a car": driving,
    }
    for cold in (False, True):
        yield from (
            Row(f"Mast, {name}{', cold' * cold}", array, scene, cold=cold) for name, scene in kinds.items()
        )


def _timed(work: Callable[[Complexes], object], R: Complexes) -> float:
    start = time.thread_time()
    work(R)
    return time.thread_time() - start


def measure(row: Row, count: int) -> str:
    rng, auto, music = np.random.default_rng(1), Estimator(row.array, 1.0), LeanMusic(row.array, row.sources)
    windows, ours, theirs = [R for _ in range(-(-count // _SCENE)) for R in row.scene(rng)], [], []

    def estimate(R: Complexes) -> None:
        if row.cold:
            auto.reset()
        auto.estimate(R, row.snapshots)

    for start in range(0, len(windows), _RUN):
        ours += [_timed(estimate, R) for R in windows[start : start + _RUN]]
        theirs += [_timed(music, R) for R in windows[start : start + _RUN]]
    baseline = np.mean(theirs)
    ratios = " | ".join(f"{each(ours) / baseline:.0f}" for each in (np.mean, np.median, np.max))
    return f"| {row.name} | {baseline * 1e3:.3f} | {np.mean(ours) * 1e3:.2f} | {ratios} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--windows", type=int, default=1000)
    parser.add_argument("--rows", default="", help="only those whose name matches this")
    args = parser.parse_args()
    warnings.simplefilter("ignore", AliasingWarning)
    print("| Stream | MUSIC, ms | `auto`, ms | Mean ratio | Median | Worst window |\n" + "|---" * 6 + "|")
    for row in (*ideal(), *(coupled(args.folder) if args.folder else ())):
        if re.search(args.rows, row.name):
            print(measure(row, args.windows), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
