"""The paper's scenes, and the Monte Carlo loop that shows every method the same draws."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.accuracy.paper.readers import Reader
from benchmarks.accuracy.paper.scoring import Score, score
from benchmarks.support.scenes import Scene
from doastream import cramer_rao_bound
from doastream.model.types import Floats

SNAPSHOTS = (50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000, 100_000)
SNRS_DB = (-10, -5, 0, 5, 10, 15, 20, 25, 30)
SNR_SWEEP_SNAPSHOTS, COHERENT_SNAPSHOTS = 500, 1000
SWEEP_TRIALS, COHERENT_TRIALS = 500, 100


@dataclass(frozen=True, eq=False)
class Point:
    """Every method's score on one scene."""

    scene: Scene
    snapshots: int
    scores: dict[str, Score]

    def bound_deg(self, uncorrelated: bool) -> Floats:
        s = self.scene
        model = (s.angles_deg, s.source_covariance, s.noise_covariance)
        return cramer_rao_bound(s.array, 1.0, *model, self.snapshots, s.noise, uncorrelated)


Sweep = dict[int, Point]
"""By the value of whatever is swept."""


def run_point(
    scene: Scene, snapshots: int, readers: Sequence[Reader], trials: int, tick: Callable[[], object]
) -> Point:
    # Seeded by the point, so that a shorter run repeats the first trials of a longer one.
    rng = np.random.default_rng([snapshots, round(1000 * scene.source_covariance[0, 0].real)])
    reports = defaultdict(list)
    for _ in range(trials):
        R = scene.draw(snapshots, rng)
        for read in readers:
            for name, angles_deg in read(R, snapshots).items():
                reports[name].append(angles_deg)
        tick()
    return Point(scene, snapshots, {name: score(found, scene.angles_deg) for name, found in reports.items()})
