"""`auto` beside MUSIC in multipath and on imperfect arrays: python -m benchmarks.accuracy.multipath FOLDER

FOLDER holds antennas/ and recordings/. Prints the tables of docs/methods/auto.md that are not in
`auto_accuracy`. Every window is estimated cold, and only MUSIC is given the count.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.accuracy.antennas import RING, SNAPSHOTS, uncalibrated
from benchmarks.support import trial
from benchmarks.support.scenes import draw_covariance, paper
from benchmarks.support.trial import Rng, Row, Window, drawn, p90, print_head, print_row, random_angles, rms
from doastream import AliasingWarning, Array, Estimator, Response
from doastream.model.types import Complexes, Floats

ECHOES, DIRECT_DB = 8, 25
ANTENNAS = {"ring": None, "mast": "dipole_ring5_on_mast", "roof": "whips5_on_roof"}
Steer = Callable[[Floats], Complexes]


def antenna(folder: Path | None, name: str | None) -> tuple[Array, Steer]:
    """The array as declared, and what it receives from even angles on the horizon. No name is ideal."""
    if folder is None or name is None:
        return RING, partial(RING.steering, wavelength_m=1.0)
    data = np.load(folder / "antennas" / f"{name}.npz")
    table = data["response"][:, 0] / np.sqrt(np.mean(np.abs(data["response"][:, 0]) ** 2))
    return Array(data["positions_m"]), lambda angles_deg: table[np.round(angles_deg / 2).astype(int) % 180].T


def street(steer: Steer, angles_deg: Floats, echoes_db: float, moved: float, rng: Rng) -> Complexes:
    """The signals' covariance over unit noise, while the array moves so many wavelengths along x."""
    R = 0j
    for angle in angles_deg:
        rays = np.append(angle, 2.0 * rng.integers(0, 180, ECHOES))
        gains = rng.standard_normal(2 * ECHOES).view(complex)
        B = steer(rays) * np.append(1, gains / np.linalg.norm(gains) * 10 ** (echoes_db / 20))
        turns = moved * np.subtract.outer(*[np.cos(np.radians(rays))] * 2)
        R = R + B @ (np.sinc(turns) * np.exp(1j * np.pi * turns)) @ B.conj().T
    return 10 ** (DIRECT_DB / 10) * R


def multipath(folder: Path | None, name: str, count: int, moved: float) -> Row:
    """One source has echoes at -5 dB. Two, at least 60 degrees apart, have theirs at -10 dB."""
    array, steer = antenna(folder, ANTENNAS[name])

    def windows(rng: Rng, trials: int) -> Iterator[Window]:
        for _ in range(trials):
            angles = 2.0 * (rng.integers(0, 180) + np.array([0, rng.integers(30, 151)])[:count]) % 360
            R = street(steer, angles, -5 * count, moved, rng) + np.eye(array.size)
            yield Window(draw_covariance(R, SNAPSHOTS, rng), SNAPSHOTS, angles)

    motion = f"moving {moved:g} wavelengths" if moved else "standing"
    title = f"{'One source' if count == 1 else 'Two sources'}, {motion}, {name}"
    return Row(title, partial(Estimator, array, 1.0), windows)


def unequal(folder: Path | None, name: str) -> Row:
    array, steer = antenna(folder, ANTENNAS[name])

    def windows(rng: Rng, trials: int) -> Iterator[Window]:
        for _ in range(trials):
            angles = 2.0 * (rng.integers(0, 180) + np.array([0, rng.integers(30, 151)])) % 360
            strong, weak = (street(steer, angles[k : k + 1], -10, 0, rng) for k in range(2))
            yield Window(
                draw_covariance(strong + weak / 10**1.5 + np.eye(5), SNAPSHOTS, rng), SNAPSHOTS, angles
            )

    return Row(f"One 15 dB under another, standing, {name}", partial(Estimator, array, 1.0), windows)


def turntable(folder: Path) -> Row:
    """The response is the strongest eigenvector of each file's first half. The second is estimated."""
    files, azimuths = folder / "recordings" / "ble_turntable", np.arange(0, 360, 30)
    positions = np.genfromtxt(files / "positions.csv", delimiter=",")
    halves = [np.array_split(np.load(files / f"turn_{angle}.npy").astype(complex), 2) for angle in azimuths]
    response = Response(azimuths, [np.linalg.eigh(x.T @ x.conj())[1][:, -1] for x, _ in halves])
    windows = [
        Window(x.T @ x.conj() / len(x), len(x), azimuths[k : k + 1]) for k, (_, x) in enumerate(halves)
    ]
    array = Array(positions[np.isfinite(positions[:, 0])])
    return Row(
        "ble_turntable",
        partial(Estimator, array, 299_792_458 / 2.44e9, response=response),
        lambda *_: windows,
    )


def close_pair(snr_db: float, method: str) -> Row:
    """The paper's pair in 100 snapshots, with the count given."""
    scene = paper(snr_db)

    def windows(_: Rng, trials: int) -> Iterator[Window]:
        rng = np.random.default_rng(0)  # the same for each method
        return (Window(scene.draw(100, rng), 100, scene.angles_deg) for _ in range(trials))

    return Row(
        f"Close pair, {snr_db:g} dB, count given, `{method}`",
        partial(Estimator, scene.array, 1.0, scene.noise, method, 2),
        windows,
    )


def few(elements: int, snapshots: int, count: int) -> Row:
    """Sources of constant amplitude at 20 dB, as radar reflectors are, on a half-wave line."""
    array = Array.ula(elements, 0.5)

    def windows(rng: Rng, trials: int) -> Iterator[Window]:
        for _ in range(trials):
            angles = random_angles(array, count, rng)
            x = 10 * array.steering(angles, 1.0) @ np.exp(2j * np.pi * rng.random((count, snapshots)))
            x += rng.standard_normal((elements, 2 * snapshots)).view(complex) / np.sqrt(2)
            yield Window(x @ x.conj().T / snapshots, snapshots, angles)

    return Row(
        f"{count} sources, N = {snapshots}, line of {elements}", partial(Estimator, array, 1.0), windows
    )


def overstated(array: Array) -> Row:
    def windows(rng: Rng, trials: int) -> Iterator[Window]:
        for _ in range(trials):
            yield Window(draw_covariance(np.eye(array.size), SNAPSHOTS // 10, rng), SNAPSHOTS, np.zeros(0))

    return Row(f"Noise, N overstated tenfold, {array.size} elements", partial(Estimator, array, 1.0), windows)


def near() -> Row:
    """A source at 20 dB, three apertures from the middle of a line of eight."""
    array = Array.ula(8, 0.5)

    def windows(rng: Rng, trials: int) -> Iterator[Window]:
        for _ in range(trials):
            angles = random_angles(array, 1, rng)
            place = 3 * array.aperture_m * np.exp(1j * np.radians(angles)) + array.aperture_m / 2
            ranges = np.abs(place - array.positions_m[:, :1])
            yield Window(
                drawn(np.exp(-2j * np.pi * ranges) / ranges, 20, np.eye(8), SNAPSHOTS, rng), SNAPSHOTS, angles
            )

    return Row("A source three apertures from a line of 8", partial(Estimator, array, 1.0), windows)


def tables(folder: Path) -> dict[str, list[Row]]:
    motions = (1, 0), (1, 7), (1, 1.5), (2, 0), (2, 7), (2, 1.5)
    return {
        "multipath": [multipath(folder, name, *motion) for motion in motions for name in ANTENNAS]
        + [unequal(folder, name) for name in ANTENNAS],
        "phases": [uncalibrated(1, db, phase) for phase in (0, 0.5, 1, 2, 5, 10, 20) for db in (0, 10, 20)],
        "others": [
            *(few(M, N, count) for M in (8, 12) for N in (1, 2) for count in range(3)),
            *(overstated(array) for array in (RING, Array.ula(10, 0.5))),
            near(),
            *(close_pair(db, method) for db in (-5, 0) for method in ("auto", "socp")),
            turntable(folder),
        ],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trials", type=int, default=500)
    parser.add_argument("--table", choices=["multipath", "phases", "others"])
    args = parser.parse_args()
    warnings.simplefilter("ignore", AliasingWarning)
    for name, rows in tables(args.folder).items():
        if args.table in (None, name):
            print_head(
                "Scene", "Right count", "Silent", "Error (°)", "MUSIC's (°)", "Covered", "Bar (°)", "RMSE (°)"
            )
            for row in rows:
                s = trial.run(row, args.trials)
                cells = [f"{s.right:.1%}", f"{np.mean([not result.sources for result in s.results]):.1%}"]
                if s.errors:
                    cells += [f"{p90(s.errors):.2f}", f"{p90(s.music):.2f}", f"{s.covered:.0%}"]
                    cells += [f"{np.nanmedian(s.bars):.2f}", f"{rms(s.errors):.2f}"]
                print_row(row.name, *cells, *[""] * (7 - len(cells)))


if __name__ == "__main__":
    main()
