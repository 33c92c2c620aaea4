"""The native SOCP against CVXPY with Clarabel, and its time on larger arrays."""

import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.support import scenes
from benchmarks.support.timing import estimate_times, seconds
from doastream import Array, Estimator
from doastream.estimation.options import Method
from doastream.estimation.programs.socp import SparseFit
from doastream.estimation.setup import Setup
from doastream.model.types import Complexes, Floats

SNAPSHOTS = 500
STARTS = (("cold", True), ("sliding by 10%", False))


class Row(NamedTuple):
    work: str
    times_s: Floats


def program(array: Array, solver: str = "native") -> SparseFit:
    return SparseFit(Setup(array, 1.0, "band:1", None, None, 0.1), None, solver)


def solve_times(fit: SparseFit, windows: list[Complexes], cold: bool) -> Floats:
    """Seconds from each covariance to its solution and peaks."""
    times = []
    for R in windows:
        if cold:
            fit.reset()
        times.append(seconds(lambda R=R: fit.fit(R)))
    return np.array(times)


def reference_seconds(windows: list[Complexes]) -> float:
    """CVXPY's median on the paper's array, compiled beforehand."""
    reference = program(scenes.paper().array, "cvxpy")
    reference.fit(windows[0])
    return float(np.median(solve_times(reference, windows, cold=True)))


def paper_windows() -> list[Complexes]:
    return list(scenes.paper().sliding(SNAPSHOTS, 1000, np.random.default_rng(0)))


def paper_estimator(method: Method, sources: int | None = None) -> Estimator:
    scene = scenes.paper()
    return Estimator(scene.array, 1.0, scene.noise, method, sources, grid_step_deg=0.1)


def report(rows: Sequence[Row], baseline_s: float) -> None:
    """Print each median's speed-up over CVXPY as Markdown."""
    print("| Work | Median ms | p99 ms | Speed-up |\n|---|---|---|---|")
    print(f"| CVXPY + Clarabel, the SOCP alone | {baseline_s * 1e3:.0f} | | 1x |")
    for work, times_s in rows:
        median_s, tail_s = np.percentile(times_s, [50, 99])
        print(f"| {work} | {median_s * 1e3:.2f} | {tail_s * 1e3:.2f} | {baseline_s / median_s:.0f}x |")


def report_larger_arrays() -> None:
    rng = np.random.default_rng(0)
    print("| The program alone | Cold, median ms | Sliding, median ms |\n|---|---|---|")
    for M in (32, 64):
        for name, array in (("line", Array.ula(M, 0.5)), ("circle", Array.uca(M, M / (4 * np.pi)))):
            windows = list(scenes.scene([88.05, 91.95], array=array).sliding(SNAPSHOTS, 100, rng))
            fit = program(array)
            cold, warm = (np.median(solve_times(fit, windows, cold)) * 1e3 for _, cold in STARTS)
            print(f"| {M}-element {name} | {cold:.2f} | {warm:.2f} |")


def main() -> int:
    windows, array = paper_windows(), scenes.paper().array
    native, reference = program(array), program(array, "cvxpy")
    worst = max(abs(native.fit(R)[2].objective / reference.fit(R)[2].objective - 1) for R in windows[::200])
    rows = []
    for start, cold in STARTS:
        rows.append(Row(f"The program alone, {start}", solve_times(native, windows, cold)))
        for count, sources in (("`sources=2`", 2), ("count detected", None)):
            times_s = estimate_times(paper_estimator("socp", sources), windows, SNAPSHOTS, cold)
            rows.append(Row(f"Whole `socp` estimate, {count}, {start}", times_s))
    report(rows, reference_seconds(windows[::100]))
    print(f"\nThe objectives differ by at most {worst:.1e} (limit 1e-5).\n")
    report_larger_arrays()
    return 0 if worst <= 1e-5 else 1


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
