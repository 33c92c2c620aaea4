"""The methods under comparison, each from a covariance to directions."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.support.outside import DoaPy, as_snapshots
from benchmarks.support.scenes import Scene
from doastream import Estimator
from doastream.estimation.result import Result, Spectrum
from doastream.estimation.tuning import Tuning
from doastream.model.types import Complexes, Floats

Reader = Callable[[Complexes, int], dict[str, Floats]]
"""Takes a covariance and its snapshot count. One solve may be read in several ways, each with a name."""

SOCP_ON_GRID, SOCP = "SOCP, on grid", "SOCP, off grid"
TWO_STEP_ON_GRID, TWO_STEP = "two-step, on grid", "two-step, off grid"
AUTO = "auto, count not given"
MUSIC, ROOT_MUSIC, SMOOTHED_MUSIC = "doa-py MUSIC", "doa-py root-MUSIC", "doa-py smoothed MUSIC"

_LAMBDA = 0.54
_TWO_STEP = Tuning(
    lam1=10, lam2=5, coarse_step_deg=2.5, fine_step_deg=0.5, fine_span_deg=3, time_budget_s=math.inf
)
_SUBARRAY = 8  # the best size on this scene; doa-py's default of 5 never resolves it


def first_experiment(scene: Scene) -> list[Reader]:
    outside = DoaPy(scene.array, len(scene.angles_deg))
    return [
        _program(scene, SOCP_ON_GRID, SOCP, method="socp", lam=_LAMBDA, grid_step_deg=0.1),
        _auto(scene),
        _outside({MUSIC: outside.music, ROOT_MUSIC: outside.root_music}),
    ]


def second_experiment(scene: Scene) -> list[Reader]:
    outside = DoaPy(scene.array, len(scene.angles_deg))
    return [
        _program(scene, SOCP_ON_GRID, SOCP, method="socp", lam=_LAMBDA, grid_step_deg=0.5),
        _program(scene, TWO_STEP_ON_GRID, TWO_STEP, method="two-step", tuning=_TWO_STEP),
        _auto(scene),
        _outside({MUSIC: outside.music, SMOOTHED_MUSIC: partial(outside.smoothed_music, subarray=_SUBARRAY)}),
    ]


def on_grid(spectrum: Spectrum, count: int) -> Floats:
    """The paper's reading: the grid points at the `count` highest local maxima."""
    power = spectrum.power
    padded = np.pad(power, 1)
    at = np.flatnonzero((power > padded[:-2]) & (power >= padded[2:]))
    return spectrum.angles_deg[at[np.argsort(-power[at])[:count]]]


def _program(scene: Scene, on_grid_name: str, off_grid_name: str, **settings: object) -> Reader:
    count = len(scene.angles_deg)
    estimator = Estimator(scene.array, 1.0, scene.noise, sources=count, **settings)

    def read(R: Complexes, snapshots: int) -> dict[str, Floats]:
        result = _cold(estimator, R, snapshots)
        return {on_grid_name: on_grid(result.spectrum, count), off_grid_name: _angles(result)}

    return read


def _auto(scene: Scene) -> Reader:
    estimator = Estimator(scene.array, 1.0, scene.noise, "auto")
    return lambda R, snapshots: {AUTO: _angles(_cold(estimator, R, snapshots))}


def _outside(methods: dict[str, Callable[[Complexes], Floats]]) -> Reader:
    return lambda R, _: {name: method(as_snapshots(R)) for name, method in methods.items()}


def _cold(estimator: Estimator, R: Complexes, snapshots: int) -> Result:
    estimator.reset()  # trials are independent, so none may start from the last one's answer
    return estimator.estimate(R, snapshots)


def _angles(result: Result) -> Floats:
    return np.array([source.angle_deg for source in result.sources])
