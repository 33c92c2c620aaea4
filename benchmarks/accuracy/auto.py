"""Count, error and error bars of `auto`, with the count not given: python -m benchmarks.accuracy.auto

Prints the tables of docs/methods/auto.md. No trial is dropped: each true source is scored against the nearest
reported one, and against a guess of 90 degrees off if nothing was reported.
"""

import argparse
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from tqdm import tqdm

from benchmarks.support import scenes
from benchmarks.support.scenes import Scene
from benchmarks.support.trial import UNSEEN_DEG, Rng, print_head, print_row, rms
from doastream import Array, Estimator, cramer_rao_bound
from doastream.estimation.options import Method
from doastream.model.types import Complexes, Floats


@dataclass(frozen=True)
class Case:
    name: str
    scene: Callable[[Rng], Scene]
    snapshots: int
    declared: str | None = None
    gain_errors: tuple[float, float] | None = None
    """Rms, in dB and degrees, drawn anew for each trial."""


@dataclass(frozen=True)
class Score:
    right: float
    ghosts: float
    rmse_deg: float
    bound_deg: float
    covered: float
    flagged: float


def subarrays() -> Scene:
    x_m = [0, 0.5, 1, 1.5, 5.5, 6, 6.5, 13.5, 14, 14.5]
    array = Array(np.column_stack([x_m, np.zeros(10)]))

    def block(size: int, power: float) -> Complexes:
        above = np.triu(np.full((size, size), 0.5 * np.exp(0.4j)), 1)
        return power * (np.eye(size) + above + above.conj().T)

    W = block_diag(block(4, 1), block(3, 2), block(3, 0.6))
    return scenes.scene([62, 104.5], [0, -2], array=array, noise_covariance=W, noise="blocks:4,3,3")


def circle(rng: Rng) -> Scene:
    first = rng.uniform(0, 360)
    angles = [first, (first + rng.uniform(50, 180)) % 360]
    W = np.diag(rng.uniform(0.5, 1.5, 5)).astype(complex)
    return scenes.scene(angles, 5, array=Array.uca(5, 0.4), noise_covariance=W, noise="diagonal")


def scattered(rng: Rng) -> Scene:
    """Anything: 6 to 12 elements strewn over a plane, one to three sources, correlated one time in three."""
    M, K = int(rng.integers(6, 13)), int(rng.integers(1, 4))
    angles = (rng.uniform(0, 360) + np.cumsum(rng.uniform(30, 110, K))) % 360
    correlation = rng.uniform(0.5, 1) * _phase(rng) if K > 1 and rng.random() < 1 / 3 else 0
    W = scenes.banded_noise(M, rng.uniform(0, 0.45) * _phase(rng))
    array = Array(rng.uniform(0, 0.6 * np.sqrt(M), (M, 2)))
    return scenes.scene(angles.tolist(), rng.uniform(-3, 12, K).tolist(), correlation, array, W)


def _phase(rng: Rng) -> complex:
    return complex(np.exp(2j * np.pi * rng.random()))


def _fixed(scene: Scene) -> Callable[[Rng], Scene]:
    return lambda _: scene


def ordinary() -> Iterator[Case]:
    for snr_db in (-5, 0, 5, 10, 15, 20):
        yield Case(f"88.05° and 91.95°, {snr_db} dB", _fixed(scenes.paper(snr_db)), 500)
    for N in (200, 1000, 10_000, 100_000):
        yield Case("88.05° and 91.95°, 0 dB", _fixed(scenes.paper()), N)
    yield Case("The paper's coherent pair", _fixed(scenes.coherent()), 1000)
    yield Case("Correlation 1, random phase", lambda rng: scenes.coherent(_phase(rng)), 1000)
    for name, scene in {
        "Two sources, 20 and 0 dB": _fixed(scenes.scene([70, 100], [20, 0])),
        "Four sources, 0 dB": _fixed(scenes.scene([48, 76, 95, 128])),
        "5-element UCA, two sources, 5 dB": circle,
        "Three subarrays, block noise": _fixed(subarrays()),
        "Random planar arrays and scenes": scattered,
    }.items():
        yield Case(name, scene, 500)
    for N in (50, 500, 10_000, 100_000):
        yield Case("Noise only", _fixed(scenes.scene([])), N)


def gain_errors() -> Iterator[Case]:
    for name, angles in (
        ("One source", [70]),
        ("Two apart", [60, 105]),
        ("88.05° and 91.95°", [88.05, 91.95]),
    ):
        yield Case(name, _fixed(scenes.scene(angles, 20)), 10_000, gain_errors=(0.5, 3))


def limits() -> Iterator[Case]:
    for snr_db in (-10, -15, -20):
        yield Case(f"88.05° and 91.95°, {snr_db} dB", _fixed(scenes.paper(snr_db)), 500)
    for N in (30, 12, 5):
        yield Case("60° and 105°, 5 dB", _fixed(scenes.scene([60, 105], 5)), N)
    for angle in (15, 5, 1):
        yield Case(f"Endfire: {angle}°, 0 dB", _fixed(scenes.scene([angle])), 500)
    yield Case("`band:1` noise declared `diagonal`", _fixed(scenes.paper()), 500, declared="diagonal")
    yield Case("The same with no source", _fixed(scenes.scene([])), 500, declared="diagonal")
    lag = np.subtract.outer(np.arange(10), np.arange(10))
    wide = replace(scenes.scene([60, 105]), noise_covariance=0.7 ** np.abs(lag) * np.exp(1j * lag))
    yield Case("Noise falling by 0.7 per element, declared `band:1`", _fixed(wide), 500)


def run(case: Case, trials: int, method: Method = "auto") -> Score:
    rng = np.random.default_rng([zlib.crc32(case.name.encode()), case.snapshots])
    counts, errors, bounds, bars, flagged = [], [], [], [], []
    estimator = None
    for _ in tqdm(range(trials), case.name, leave=False, disable=None):
        scene = case.scene(rng)
        if estimator is None or estimator.array != scene.array:
            estimator = Estimator(scene.array, 1.0, case.declared or scene.noise, method)
        R = scenes.draw_covariance(_true_covariance(case, scene, rng), case.snapshots, rng)
        estimator.reset()
        result = estimator.estimate(R, case.snapshots)
        counts.append(len(result.sources) - len(scene.angles_deg))
        flagged.append(result.fit is not None and not result.fit.good)
        for truth in scene.angles_deg:
            off = [(abs((s.angle_deg - truth + 180) % 360 - 180), s.std_deg or 0) for s in result.sources]
            error, bar = min(off, default=(UNSEEN_DEG, np.nan))
            errors.append(error)
            bars.append(bar)
        bounds.extend(_bound_deg(scene, case.snapshots))
    claimed = ~np.isnan(bars)
    return Score(
        float(np.mean(np.array(counts) == 0)),
        float(np.mean(np.array(counts) > 0)),
        rms(errors),
        rms(bounds),
        float(np.mean((np.array(errors) <= 1.96 * np.array(bars))[claimed])) if claimed.any() else np.nan,
        float(np.mean(flagged)),
    )


def _true_covariance(case: Case, scene: Scene, rng: Rng) -> Complexes:
    if case.gain_errors is None:
        return scene.covariance
    gain_db, phase_deg = rng.standard_normal((2, scene.array.size)) * np.array(case.gain_errors)[:, None]
    g = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    return (scene.covariance - scene.noise_covariance) * np.outer(g, g.conj()) + scene.noise_covariance


def _bound_deg(scene: Scene, snapshots: int) -> Floats:
    """The tighter bound where it applies: the one that knows the sources to be uncorrelated."""
    if not len(scene.angles_deg):
        return np.zeros(0)
    P, W = scene.source_covariance, scene.noise_covariance
    return cramer_rao_bound(
        scene.array, 1.0, scene.angles_deg, P, W, snapshots, scene.noise, not np.triu(P, 1).any()
    )


def ordinary_table(trials: int) -> None:
    print_head("Scene", "N", "Right count", "RMSE (°)", "Over the bound", "Within 1.96 `std_deg`")
    for case in ordinary():
        s = run(case, trials)
        ratio = s.rmse_deg / s.bound_deg
        figures = f"{s.right:.1%}", f"{s.rmse_deg:.3f}", f"{ratio:.2f}", f"{s.covered:.1%}"
        print_row(case.name, case.snapshots, *figures)


def gain_table(trials: int) -> None:
    print_head("Scene", "Ghosts", "RMSE (°)", "`socp` RMSE (°)", "Within 1.96 `std_deg`", "Bad fit reported")
    for case in gain_errors():
        s, socp = run(case, trials), run(case, trials, "socp")
        print_row(
            case.name,
            f"{s.ghosts:.1%}",
            f"{s.rmse_deg:.3f}",
            f"{socp.rmse_deg:.3f}",
            f"{s.covered:.1%}",
            f"{s.flagged:.0%}",
        )


def limit_table(trials: int) -> None:
    print_head("Scene", "N", "Right count", "Ghosts", "RMSE (°)", "Within 1.96 `std_deg`", "Bad fit reported")
    for case in limits():
        s = run(case, trials)
        figures = f"{s.right:.0%}", f"{s.ghosts:.0%}", f"{s.rmse_deg:.2f}", f"{s.covered:.0%}"
        print_row(case.name, case.snapshots, *figures, f"{s.flagged:.0%}")


def main() -> None:
    tables = {"ordinary": ordinary_table, "gains": gain_table, "limits": limit_table}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=500)
    parser.add_argument("--table", choices=tables)
    args = parser.parse_args()
    for name, table in tables.items():
        if args.table in (None, name):
            table(args.trials)


if __name__ == "__main__":
    main()
