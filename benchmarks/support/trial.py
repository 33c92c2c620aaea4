"""What the benchmarks on real arrays share: drawing a window, MUSIC beside `auto`, and scoring both."""

import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.support.scenes import draw_covariance
from doastream import Array, Estimator, Result
from doastream.model.types import Complexes, Floats

Rng = np.random.Generator
UNSEEN_DEG = 90.0


@dataclass(frozen=True)
class Window:
    R: Complexes
    snapshots: int
    angles_deg: Floats
    elevations_deg: Floats | None = None
    bound_deg: Floats | None = None
    """(2, K), for azimuth and elevation, where the row is judged against it."""
    settings: dict[str, object] | None = None
    """For an estimator of this window's own."""


@dataclass(frozen=True)
class Row:
    name: str
    estimator: Callable[..., Estimator]
    windows: Callable[[Rng, int], Iterable[Window]]


@dataclass
class Score:
    """One entry for each window, or for each true source. No trial is dropped."""

    surplus: list[int] = field(default_factory=list)
    good: list[bool] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    bars: list[float] = field(default_factory=list)
    music: list[float] = field(default_factory=list)
    bounds: list[float] = field(default_factory=list)
    heights: list[tuple[float, float, float, float]] = field(default_factory=list)
    """Elevation: the truth, the error, the bar and the bound."""
    results: list[Result] = field(default_factory=list)

    @property
    def right(self) -> float:
        return float(np.mean(np.array(self.surplus) == 0))

    @property
    def covered(self) -> float:
        """Among the sources that were reported."""
        bars = np.array(self.bars)
        within = (np.array(self.errors) <= 1.96 * bars)[~np.isnan(bars)]
        return float(np.mean(within)) if len(within) else np.nan


def rms(values: Iterable[float]) -> float:
    squares = np.square(list(values))
    return float(np.sqrt(squares.mean())) if len(squares) else np.nan


def over(errors: list[float], bounds: list[float]) -> float:
    return rms(errors) / rms(bounds)


def p90(values: list[float]) -> float:
    return float(np.percentile(values, 90))


def drawn(A: Complexes, snr_db: Floats | float, noise: Complexes, snapshots: int, rng: Rng) -> Complexes:
    """Uncorrelated sources along the columns of A, each with its SNR at the mean element."""
    A = A / np.sqrt(np.mean(np.abs(A) ** 2, axis=0)) * 10 ** (np.asarray(snr_db) / 20)
    return draw_covariance(A @ A.conj().T + noise, snapshots, rng)


def random_angles(array: Array, count: int, rng: Rng, among: Floats | None = None) -> Floats:
    """At least 50 degrees apart; on a line 30 apart, and 20 from its ends."""
    line = array.axis_deg is not None
    while True:
        angles = rng.uniform(0, 360, count) if among is None else rng.choice(among, count)
        gaps = apart(angles[:, None], angles)[np.triu_indices(count, 1)]
        if (gaps >= (30 if line else 50)).all() and not (line and (np.abs(angles - 90) > 70).any()):
            return angles


def apart(one: Floats, other: Floats) -> Floats:
    return np.abs((one - other + 180) % 360 - 180)


class Music:
    """Textbook MUSIC on the horizon with the ideal array, given the count."""

    def __init__(self, array: Array, wavelength_m: float) -> None:
        self._grid = np.arange(*array.range_deg, 0.05)
        self._steering = array.steering(self._grid, wavelength_m)

    def __call__(self, R: Complexes, count: int) -> Floats:
        depth = (np.abs(np.linalg.eigh(R)[1][:, : len(R) - count].conj().T @ self._steering) ** 2).sum(axis=0)
        peaks = np.flatnonzero((depth < np.roll(depth, 1)) & (depth <= np.roll(depth, -1)))
        return self._grid[peaks[np.argsort(depth[peaks])[:count]]]


def matched(truth_deg: Floats, found_deg: Floats) -> tuple[Floats, dict[int, int]]:
    """Each true source's error, which is 90 degrees if no reported one is left for it, and its match."""
    distance = apart(truth_deg[:, None], found_deg)
    rows, columns = linear_sum_assignment(distance)
    errors = np.full(len(truth_deg), UNSEEN_DEG)
    errors[rows] = distance[rows, columns]
    return errors, dict(zip(rows.tolist(), columns.tolist(), strict=True))


def run(row: Row, trials: int) -> Score:
    """Each window is estimated cold."""
    estimator, score = row.estimator(), Score()
    music = Music(estimator.array, estimator.wavelength_m)
    for window in row.windows(np.random.default_rng(zlib.crc32(row.name.encode())), trials):
        if window.settings:
            estimator = row.estimator(**window.settings)
            music = Music(estimator.array, estimator.wavelength_m)
        estimator.reset()
        result, truth = estimator.estimate(window.R, window.snapshots), window.angles_deg
        sources = result.sources
        errors, match = matched(truth, np.array([source.angle_deg for source in sources]))
        score.results.append(result)
        score.surplus.append(len(sources) - len(truth))
        score.good.append(result.fit is None or result.fit.good)
        score.errors += errors.tolist()
        score.bars += [
            sources[match[k]].std_deg or np.nan if k in match else np.nan for k in range(len(truth))
        ]
        if 0 < len(truth) < len(window.R):
            score.music += matched(truth, music(window.R, len(truth)))[0].tolist()
        bound = np.full((2, len(truth)), np.nan) if window.bound_deg is None else window.bound_deg
        score.bounds += bound[0].tolist()
        for k, n in match.items() if window.elevations_deg is not None else ():
            up, source = window.elevations_deg[k], sources[n]
            score.heights.append((up, abs(source.elevation_deg - up), source.elevation_std_deg, bound[1, k]))
    return score


def print_row(*cells: object) -> None:
    print("| " + " | ".join("" if "nan" in str(cell) else str(cell) for cell in cells) + " |", flush=True)


def print_head(*titles: str) -> None:
    print()
    print_row(*titles)
    print("|---" * len(titles) + "|")
