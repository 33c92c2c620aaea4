"""The whole two-step estimate on the paper's second experiment: its speed against CVXPY, and its bias.

The baseline solves the same three programs and counts only the time inside CVXPY's solvers, not its
compilation: Clarabel for the matrix completion and SCS for the two sparse fits, the faster for each.
Each window that it solves takes about a minute; `--references 0` measures only the bias.
"""

import argparse
import math
import sys
import time
from unittest import mock

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.support import scenes
from doastream import Estimator, Tuning
from doastream.estimation.options import Method, Solver
from doastream.model.types import Complexes, Floats
from doastream.solvers import matrix_reference, reference
from doastream.solvers.status import SolverStatus

SCENE = scenes.coherent()
SNAPSHOTS = 1000
WINDOWS = 100
AGREEMENT_DEG = 0.1
BIAS_DEG = 0.3


def estimator(method: Method = "two-step", sources: int | None = 2, solver: Solver = "native") -> Estimator:
    tuning = Tuning(time_budget_s=math.inf)
    return Estimator(SCENE.array, 1.0, SCENE.noise, method, sources, solver=solver, tuning=tuning)


def run(estimator: Estimator, windows: list[Complexes], cold: bool) -> tuple[Floats, Floats]:
    """Seconds and both angles for each window; NaN where the count is wrong, which fails every check."""
    times, angles = [], []
    for R in windows:
        if cold:
            estimator.reset()
        start = time.perf_counter()
        found = estimator.estimate(R, SNAPSHOTS).sources
        times.append(time.perf_counter() - start)
        angles.append(sorted(source.angle_deg for source in found) if len(found) == 2 else [math.nan] * 2)
    return np.array(times), np.array(angles)


def run_reference(R: Complexes, scs_tolerance: float) -> tuple[float, Floats]:
    """Seconds inside CVXPY's solvers, and the angles."""
    times = []

    def timed(problem: cp.Problem, scale: float, **options: object) -> SolverStatus:
        status = reference.run(problem, scale, **options)
        times.append(problem.solver_stats.solve_time)
        print(f"{options['solver']}: {times[-1]:.2f} s", file=sys.stderr)
        return status

    with mock.patch.multiple(matrix_reference, run=timed, SCS_TOLERANCE=scs_tolerance):
        angles = run(estimator(solver="cvxpy"), [R], cold=True)[1][0]
    return sum(times), angles


def speed(references: int, scs_tolerance: float) -> bool:
    """Print the times, and return whether the angles agree with CVXPY's and with a cold start's."""
    windows = list(SCENE.sliding(SNAPSHOTS, WINDOWS, np.random.default_rng(0)))
    shared = np.linspace(WINDOWS - 1, 0, references, endpoint=False).astype(int)
    baseline, expected = zip(*(run_reference(windows[k], scs_tolerance) for k in shared), strict=True)
    baseline_s, agreed = float(np.median(baseline)), True
    print(f"CVXPY, with SCS at {scs_tolerance:g}: median {baseline_s:.1f} s over {references} windows\n")
    print("| Two-step | Count | Median ms | p99 ms | Ratio | From CVXPY, deg | From cold, deg |")
    print("|---" * 7 + "|")
    for sources in (2, None):
        cold, sliding = (run(estimator(sources=sources), windows, cold) for cold in (True, False))
        for work, (times, angles) in (("cold", cold), ("sliding by 10%", sliding)):
            median, p99 = np.percentile(times, [50, 99])
            apart, drift = np.abs(angles[shared] - expected).max(), np.abs(angles - cold[1]).max()
            print(
                f"| {work} | {'given' if sources else 'detected'} | {median * 1e3:.1f} | {p99 * 1e3:.1f} "
                f"| {baseline_s / median:.0f}x | {apart:.3f} | {drift:.3f} |"
            )
            agreed &= bool(apart <= AGREEMENT_DEG and drift <= AGREEMENT_DEG)
    print()
    return agreed


def bias(trials: int) -> bool:
    rng = np.random.default_rng(1)
    windows = [SCENE.draw(SNAPSHOTS, rng) for _ in range(trials)]
    print(f"| Method | Bias over {trials} trials, deg | RMSE, deg |\n|---|---|---|")
    worst = {}
    for method in ("socp", "two-step", "joint"):
        errors = run(estimator(method), windows, cold=True)[1] - SCENE.angles_deg
        mean, rmse = errors.mean(axis=0), np.sqrt((errors**2).mean(axis=0))
        print(f"| `{method}` | {mean[0]:+.2f}, {mean[1]:+.2f} | {rmse[0]:.2f}, {rmse[1]:.2f} |")
        worst[method] = np.abs(mean).max()
    return bool(worst["two-step"] < BIAS_DEG)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--references", type=int, default=2, help="windows that CVXPY solves too")
    parser.add_argument("--scs-tolerance", type=float, default=matrix_reference.SCS_TOLERANCE)
    parser.add_argument("--trials", type=int, default=100, help="for the bias")
    args = parser.parse_args()
    if not 0 <= args.references < WINDOWS or args.trials < 1:
        parser.error(f"--references must be 0 to {WINDOWS - 1}, and --trials at least 1")
    agreed = not args.references or speed(args.references, args.scs_tolerance)
    return 0 if bias(args.trials) and agreed else 1


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
