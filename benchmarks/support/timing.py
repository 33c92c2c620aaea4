"""What the speed benchmarks share: timing."""

import time
from collections.abc import Callable, Iterable

import numpy as np

from doastream import Estimator
from doastream.model.types import Complexes, Floats


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def estimate_times(estimator: Estimator, windows: Iterable[Complexes], snapshots: int, cold: bool) -> Floats:
    """Seconds for each whole `estimate` call. Cold calls forget the previous solution first."""
    times = []
    for R in windows:
        if cold:
            estimator.reset()
        start = time.perf_counter()
        estimator.estimate(R, snapshots)
        times.append(time.perf_counter() - start)
    return np.array(times)
