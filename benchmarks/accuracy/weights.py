"""The sweep behind the default weights: each one is scaled in turn, with the others at their defaults.

Prints, for each array, the median over its scenes of the worst angle error, in percent of a beamwidth,
and after the slash how many trials missed a source by over a fifth of a beamwidth.
"""

import argparse
import cmath
import math
from collections.abc import Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.support import scenes
from doastream import Array
from doastream.errors import SetupError
from doastream.estimation.programs.correlated import CorrelatedFit
from doastream.estimation.setup import Setup
from doastream.estimation.tuning import Tuning
from doastream.model.types import Complexes, Floats

ARRAYS = {
    "line 5": (Array.ula(5, 0.5), "diagonal"),
    "line 10": (Array.ula(10, 0.5), "band:1"),
    "line 32": (Array.ula(32, 0.5), "band:1"),
    "circle 8": (Array.uca(8, 0.6), "diagonal"),
    "3 x 4": (Array([[start + k / 2, 0] for start in (0, 3.7, 8.9) for k in range(4)]), "blocks:4,4,4"),
}
PROGRAMS = {
    "lam1": ("two-step", True),
    "lam2": ("two-step", True),
    "gamma": ("two-step", False),
    "lam_d": ("two-step", False),
    "alpha": ("joint", True),
    "beta": ("joint", True),
}
FACTORS = {"gamma": (0.7, 1, 1.4), "alpha": (0.1, 1, 10)}


def trials(setup: Setup, count: int) -> Iterator[tuple[Complexes, Floats]]:
    """Pairs one to two beams apart: uncorrelated, coherent at any phase, and coherent 6 dB apart."""
    rng = np.random.default_rng(0)
    noise = scenes.banded_noise(setup.array.size, 0.4j) * setup.support
    for k in range(count):
        angles = rng.uniform(80, 100) + setup.beamwidth_deg * rng.uniform(1, 2) * np.array([-0.5, 0.5])
        correlation = cmath.rect(0.99 if k % 3 else 0, rng.uniform(0, 2 * np.pi))
        scene = scenes.scene(angles, [0, -6] if k % 3 == 2 else 0, correlation, setup.array, noise)
        R = scene.draw(1000, rng)
        yield R / R.diagonal().real.mean(), angles


def score(array: Array, noise: str, weight: str, factor: float, count: int) -> str:
    method, known = PROGRAMS[weight]
    truth = Setup(array, 1.0, noise, 2, None, None)
    setup = truth if known else Setup(array, 1.0, "unknown", 2, None, None)
    tuning = Tuning(time_budget_s=math.inf, **{weight: factor * getattr(Tuning().resolved(setup), weight)})
    try:
        fit = CorrelatedFit(setup, method, tuning, "native")
    except SetupError:
        return "refused"
    errors = []
    for R, angles in trials(truth, count):
        fit.reset()
        found = np.sort(fit.fit(R).sources.angles_deg[:2])
        errors.append(np.abs(found - angles).max() / setup.beamwidth_deg if len(found) == 2 else np.inf)
    return f"{100 * np.median(errors):.1f} / {np.count_nonzero(np.array(errors) > 0.2)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("weights", nargs="*", default=list(PROGRAMS), help=", ".join(PROGRAMS))
    parser.add_argument("--trials", type=int, default=12)
    args = parser.parse_args()
    if unknown := set(args.weights) - set(PROGRAMS):
        parser.error(f"{', '.join(unknown)}: choose from {', '.join(PROGRAMS)}")
    print("| Weight | Times the default |", " | ".join(ARRAYS), "|")
    print("|---" * (2 + len(ARRAYS)) + "|")
    for weight in args.weights:
        for factor in FACTORS.get(weight, (0.5, 1, 2)):
            cells = (score(array, noise, weight, factor, args.trials) for array, noise in ARRAYS.values())
            print(f"| `{weight}` | {factor:g} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
