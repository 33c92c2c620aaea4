"""`auto` beside MUSIC in the noise and echoes of the field: python -m benchmarks.accuracy.field

Prints the tables of docs/methods/noise.md. No flag is given but the array.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import j0

from benchmarks.support import scenes, trial
from benchmarks.support.scenes import draw_covariance
from benchmarks.support.trial import (
    Rng,
    Row,
    Score,
    Window,
    drawn,
    p90,
    print_head,
    print_row,
    random_angles,
    rms,
)
from doastream import AliasingWarning, Array, Estimator
from doastream.model.types import Complexes, Floats

LINE, RING = Array.ula(10, 0.5), Array.uca(5, 0.3)
NESTED = Array([[0.5 * k, 0] for k in (0, 1, 2, 3, 7, 11)])
ARRAYS = {
    "quarter-wave line of 8": Array.ula(8, 0.25),
    "half-wave line of 8": Array.ula(8, 0.5),
    "ring of 5": RING,
    "ring of 8": Array.uca(8, 0.5),
}
Noise = Callable[[Array, Floats], Complexes]


def _falling(array: Array, x: Floats) -> Complexes:
    lag = np.subtract.outer(*[np.arange(array.size)] * 2)
    return x[0] * np.eye(array.size) + x[1] * x[2] ** np.abs(lag) * np.exp(1j * x[3] * lag)


def _isotropic(array: Array, x: Floats) -> Complexes:
    d = array.distances_m
    return x[0] * np.eye(array.size) + x[1] * j0(2 * np.pi * d) + x[2] * np.sinc(2 * d) + 0j


BACKGROUNDS: dict[str, tuple[Noise, list[float]]] = {
    "Isotropic in space": (_isotropic, [0.05, 0, 0.95]),
    "Isotropic in the plane": (_isotropic, [0.05, 0.95, 0]),
    "Falling by 0.7": (_falling, [0, 1, 0.7, 1]),
}


def _bound_deg(array: Array, angles: Floats, noise: Noise, x: Floats, snapshots: int) -> Floats:
    """For uncorrelated 0 dB sources, with the noise's own parameters and each channel's power unknown."""
    K, M = len(angles), array.size

    def model(z: Floats) -> Complexes:
        A = array.steering(z[:K], 1.0)
        return (A * z[K : 2 * K]) @ A.conj().T + np.diag(z[2 * K : 2 * K + M]) + noise(array, z[2 * K + M :])

    z = np.concatenate([angles, np.ones(K), np.zeros(M), x])
    slopes = np.linalg.solve(model(z), [(model(z + d) - model(z - d)) / 2e-5 for d in 1e-5 * np.eye(len(z))])
    F = snapshots * np.einsum("aij,bji->ab", slopes, slopes).real
    return np.sqrt(np.linalg.pinv(F, rcond=1e-12, hermitian=True).diagonal()[:K])


def _in_noise(array: Array, noise: Noise, x: Floats, count: int, rng: Rng) -> Window:
    """With no source the snapshots range from 200 to 100,000."""
    angles, N = (
        random_angles(array, count, rng),
        1000 if count else int(rng.choice([200, 1000, 10**4, 10**5])),
    )
    R = drawn(array.steering(angles, 1.0), 0, noise(array, x), N, rng)
    return Window(R, N, angles, bound_deg=np.array([_bound_deg(array, angles, noise, x, N)] * 2))


def background(kind: str, shape: str, count: int) -> Row:
    array, (noise, x) = ARRAYS[shape], BACKGROUNDS[kind]
    return Row(
        f"{kind}, {shape}",
        partial(Estimator, array, 1.0),
        lambda rng, trials: (_in_noise(array, noise, np.array(x), count, rng) for _ in range(trials)),
    )


def referenced(shape: str, count: int, seed: int = 0) -> Row:
    """An arbitrary background with an interferer 20 dB over the rest, measured 6 dB lower than it is now."""
    array, rng = ARRAYS[shape], np.random.default_rng(seed)
    root = rng.standard_normal((array.size, 4 * array.size)).view(complex) / np.sqrt(4 * array.size)
    fan = array.steering([10], 1.0)
    C = root @ root.conj().T + 100 * fan @ fan.conj().T * (not count)

    def windows(rng: Rng, trials: int) -> Iterator[Window]:
        for _ in range(trials):
            window = _in_noise(array, lambda _, x: x[0] * C, np.ones(1), count, rng)
            yield replace(window, settings={"noise_reference": draw_covariance(C / 4, 10_000, rng)})

    return Row(f"Any, with a reference, {shape}", partial(Estimator, array, 1.0), windows)


def echoes(array: Array, count: int, levels_db: tuple[float, float], snr_db: float = 20) -> Row:
    """One echo is well apart from the direct path; several are anywhere."""

    def windows(rng: Rng, trials: int) -> Iterator[Window]:
        for _ in range(trials):
            angles = random_angles(array, 2 if count == 1 else 1, rng)
            paths = angles if count == 1 else np.append(angles, rng.uniform(*array.range_deg, count))
            gains = 10 ** (rng.uniform(*levels_db, count) / 20) * np.exp(2j * np.pi * rng.random(count))
            a = array.steering(paths, 1.0) @ np.append(1, gains)
            yield Window(drawn(a[:, None], snr_db, np.eye(array.size), 1000, rng), 1000, angles[:1])

    what = "One echo at -3 to -10 dB" if count == 1 else f"{count} echoes at {levels_db[0]:g} dB"
    return Row(f"{what}, {_name(array)}, {snr_db:g} dB", partial(Estimator, array, 1.0), windows)


def spread(array: Array, width_deg: float, snr_db: float) -> Row:
    def windows(rng: Rng, trials: int) -> Iterator[Window]:
        z = np.linspace(-5, 5, 101)
        weights = np.exp(-(z**2) / 2) * 10 ** (snr_db / 10) / np.exp(-(z**2) / 2).sum()
        for _ in range(trials):
            centre = rng.uniform(50, 130, 1)
            A = array.steering(centre + width_deg * z, 1.0)
            yield Window(
                draw_covariance((A * weights) @ A.conj().T + np.eye(array.size), 1000, rng), 1000, centre
            )

    return Row(
        f"Spread of {width_deg:g}°, {_name(array)}, {snr_db:g} dB", partial(Estimator, array, 1.0), windows
    )


def crowd() -> Row:
    def windows(rng: Rng, trials: int) -> Iterator[Window]:
        for _ in range(trials):
            angles = np.degrees(np.arccos(np.linspace(-0.8, 0.8, 8) + rng.uniform(-0.03, 0.03, 8)))
            yield Window(drawn(NESTED.steering(angles, 1.0), 0, np.eye(6), 2000, rng), 2000, angles)

    return Row("Eight sources, nested line of 6, 0 dB", partial(Estimator, NESTED, 1.0), windows)


def paper(snr_db: float) -> Row:
    scene = scenes.paper(snr_db)
    return Row(
        f"The paper's pair and noise, {snr_db:g} dB",
        partial(Estimator, LINE, 1.0),
        lambda rng, trials: (Window(scene.draw(500, rng), 500, scene.angles_deg) for _ in range(trials)),
    )


def weakest_db(array: Array, trials: int) -> float:
    """The SNR at which half of the windows of 1,000 snapshots report a lone source in white noise."""
    rng, estimator, levels = (
        np.random.default_rng(0),
        Estimator(array, 1.0, learn_array=False),
        np.linspace(-22, -12, trials * 4),
    )
    windows = (
        drawn(array.steering(random_angles(array, 1, rng), 1.0), db, np.eye(array.size), 1000, rng)
        for db in levels
    )
    return float(levels[-1] - 10 * np.mean([bool(estimator.estimate(R, 1000).sources) for R in windows]))


def _name(array: Array) -> str:
    return f"{'ring' if array.axis_deg is None else 'line'} of {array.size}"


def direct(score: Score, marked: int | None) -> float:
    """The share of windows whose first source is the only one that is no echo, and is within 20 degrees."""
    echoes = ([source.echo_of for source in result.sources] for result in score.results)
    right = [e[:1] == [None] and None not in e[1:] and marked in (None, len(e) - 1) for e in echoes]
    return float(np.mean(np.array(right) & (np.array(score.errors) < 20)))


def background_table(trials: int, wanted: str) -> None:
    print_head(
        "Background",
        "Ghosts, no source",
        "Right count, 1 and 2 sources",
        "Over the bound",
        "MUSIC over the bound",
        "Covered",
    )
    kinds = [partial(background, kind, shape) for kind in BACKGROUNDS for shape in ARRAYS]
    for rows in kinds + [partial(referenced, shape) for shape in ARRAYS]:
        if wanted in rows(0).name:
            none, *some = (trial.run(rows(count), trials) for count in range(3))
            cells = zip(
                *(
                    (
                        f"{s.right:.1%}",
                        f"{trial.over(s.errors, s.bounds):.2f}",
                        f"{trial.over(s.music, s.bounds):.1f}",
                        f"{s.covered:.0%}",
                    )
                    for s in some
                ),
                strict=True,
            )
            print_row(rows(0).name, f"{1 - none.right:.1%}", *map(", ".join, cells))


def source_table(trials: int, wanted: str) -> None:
    print_head(
        "Scene", "Right", "Error (°)", "MUSIC's (°)", "Covered", "Bar (°)", "RMSE (°)", "Width within 30%"
    )
    rows = [(echoes(array, 1, (-10, -3), db), 1) for array in (RING, LINE) for db in (10, 20)]
    rows += [(echoes(array, 6, (-15, -15), db), None) for array in (RING, LINE) for db in (10, 20)]
    rows += [(spread(array, w, db), w) for array in (RING, LINE) for w in (2.0, 6.0) for db in (10, 20)]
    for row, detail in [*rows, (crowd(), 0), (paper(-5), 0), (paper(0), 0), (paper(20), 0)]:
        if wanted in row.name:
            s = trial.run(row, trials)
            widths = (
                [r.sources[0].spread_deg or 0 for r in s.results if r.sources] if "Spread" in row.name else []
            )
            print_row(
                row.name,
                f"{direct(s, detail) if 'echo' in row.name else s.right:.1%}",
                *(f"{p90(values):.2f}" if values else "" for values in (s.errors, s.music)),
                f"{s.covered:.0%}",
                f"{np.nanmedian(s.bars):.2f}",
                f"{rms(s.errors):.2f}",
                f"{np.mean(np.abs(np.array(widths) / detail - 1) < 0.3):.0%}" if widths else "",
            )


def weakest_table(trials: int, _: str) -> None:
    print_head("Array", "Weakest source (dB)")
    for name, array in ARRAYS.items():
        print_row(name, f"{weakest_db(array, trials):.1f}")


def main() -> None:
    tables = {"backgrounds": background_table, "sources": source_table, "weakest": weakest_table}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--table", choices=tables)
    parser.add_argument("--rows", default="", help="only those whose name holds this")
    args = parser.parse_args()
    warnings.simplefilter("ignore", AliasingWarning)
    for name, table in tables.items():
        if args.table in (None, name):
            table(args.trials, args.rows)


if __name__ == "__main__":
    main()
