"""`estimate_many` against a loop over `estimate`, in CPU time for each independent window."""

import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.support import scenes
from doastream import Array, Estimator
from doastream.estimation.options import Method
from doastream.model.types import Complexes

ARRAY, SNAPSHOTS, ROUNDS = Array.ula(10, 0.5), 500, 5
CASES: list[tuple[Method, int | None, int]] = [
    ("music", 2, 1000),
    ("root-music", 2, 1000),
    ("esprit", 2, 1000),
    ("auto", None, 50),
]


def _cpu_s(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _row(method: Method, sources: int | None, stack: Complexes) -> str:
    """The three ways take turns, and each one's best round counts."""

    def fresh() -> Estimator:
        return Estimator(ARRAY, 1.0, method=method, sources=sources)

    def after_reset(R: Complexes) -> object:
        estimator.reset()
        return estimator.estimate(R, SNAPSHOTS)

    estimator = fresh()
    ways: list[tuple[Callable[[], object], int]] = [
        (lambda: [fresh().estimate(R, SNAPSHOTS) for R in stack[:50]], 50),
        (lambda: [after_reset(R) for R in stack], len(stack)),
        (lambda: estimator.estimate_many(stack, SNAPSHOTS), len(stack)),
    ]
    new, loop, many = np.min([[1e6 * _cpu_s(way) / n for way, n in ways] for _ in range(ROUNDS)], axis=0)
    return f"| `{method}` | {new:.0f} | {loop:.0f} | {many:.0f} | {loop / many:.2f} |"


def main() -> None:
    rng, scene = np.random.default_rng(0), scenes.scene([60, 100], 5)
    print("| Method | Fresh estimators, µs | One, with `reset` | `estimate_many` | Times faster than one |")
    print("|---" * 5 + "|")
    for method, sources, count in CASES:
        print(_row(method, sources, np.array([scene.draw(SNAPSHOTS, rng) for _ in range(count)])), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
