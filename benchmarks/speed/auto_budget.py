"""The slowest cold `auto` window on large arrays, under the live service's time budget of one second."""

import time
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.support import scenes
from doastream import Array, Estimator, Tuning


def main() -> None:
    rng = np.random.default_rng(1)
    print("| Array | Noise support | Phase errors, ° | Slowest, s | Truncated | Sources found, of 2 |")
    print("|---" * 6 + "|")
    for M, ring in product((64, 128), (False, True)):
        array = Array.uca(M, M / (4 * np.pi)) if ring else Array.ula(M, 0.5)
        for noise, phase_deg in product(("auto", "band:3", "band:24", f"blocks:{M // 2},{M // 2}"), (0, 10)):
            estimator, seconds, results = (
                Estimator(array, 1.0, noise=noise, tuning=Tuning(time_budget_s=1)),
                [],
                [],
            )
            for _ in range(2):
                gains = np.exp(1j * np.radians(phase_deg) * rng.standard_normal(M))
                R = scenes.scene([60, 100], array=array).draw(2000, rng) * np.outer(gains, gains.conj())
                estimator.reset()
                start = time.perf_counter()
                results.append(estimator.estimate(R, 2000))
                seconds.append(time.perf_counter() - start)
            print(
                f"| {'Ring' if ring else 'Line'} of {M} | `{noise}` | {phase_deg} | {max(seconds):.2f} | "
                f"{sum(r.solver.truncated for r in results)} | {[len(r.sources) for r in results]} |",
                flush=True,
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
