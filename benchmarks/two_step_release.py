"""`two-step`, sliding, side by side with another version of doastream, on the paper's second experiment.

Each version runs in its own process, on the same windows. They take short turns, so that a drift in the
machine's speed falls on both. Times are the process's CPU time.
"""

import argparse
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

SNAPSHOTS, WINDOWS, TURNS = 1000, 200, 10
AGREEMENT_DEG = 0.1


def use(tree: Path) -> None:
    """This module imports doastream only in functions, so that each process can choose its own."""
    sys.path.insert(0, str(tree / "service"))
    import doastream

    assert Path(doastream.__file__).is_relative_to(tree), doastream.__file__
    threadpool_limits(1)


@cache
def estimator(sources: int | None) -> Any:
    from benchmarks.support import scenes
    from doastream import Estimator, Tuning

    scene = scenes.coherent()
    return Estimator(scene.array, 1.0, scene.noise, "two-step", sources, tuning=Tuning(time_budget_s=np.inf))


def turn(sources: int | None, windows: np.ndarray) -> list[list[float]]:
    """Seconds and both angles for each window; NaN where the count is wrong, which fails the check."""
    rows, estimate = [], estimator(sources).estimate
    for R in windows:
        start = time.process_time()
        found = estimate(R, SNAPSHOTS).sources
        seconds = time.process_time() - start
        rows.append([seconds, *(sorted(s.angle_deg for s in found) if len(found) == 2 else [np.nan] * 2)])
    return rows


def main() -> int:
    from benchmarks.support import scenes

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="a checkout of the version to compare with")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if not (args.other / "service/doastream").is_dir():
        parser.error(f"{args.other} is not a checkout of doastream; make one with `git worktree add`")
    windows = np.array(list(scenes.coherent().sliding(SNAPSHOTS, WINDOWS, np.random.default_rng(args.seed))))
    context, agreed = multiprocessing.get_context("spawn"), True
    print("| Count | Other, median ms | Median ms | p99 ms | Ratio | Ratio of means | Apart, deg |")
    print("|---" * 7 + "|")
    with (
        ProcessPoolExecutor(1, context, use, (args.other.resolve(),)) as theirs,
        ProcessPoolExecutor(1, context, use, (Path(__file__).resolve().parents[1],)) as ours,
    ):
        for sources in (None, 2):
            turns = [
                [version.submit(turn, sources, part).result() for version in (theirs, ours)]
                for part in np.split(windows, TURNS)
            ]
            other, this = np.concatenate(turns, axis=1)
            before, (median, p99) = np.median(other[:, 0]), np.percentile(this[:, 0], [50, 99])
            apart = np.abs(this - other)[:, 1:].max()
            print(
                f"| {'given' if sources else 'detected'} | {before * 1e3:.1f} | {median * 1e3:.1f} "
                f"| {p99 * 1e3:.1f} | {median / before:.2f} "
                f"| {this[:, 0].sum() / other[:, 0].sum():.2f} | {apart:.3f} |"
            )
            agreed &= bool(apart <= AGREEMENT_DEG)
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
