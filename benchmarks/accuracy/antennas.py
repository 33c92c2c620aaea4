"""`auto` beside MUSIC on arrays that are not ideal: python -m benchmarks.accuracy.antennas FOLDER

FOLDER holds antennas/ and recordings/. Prints the tables of docs/methods/antennas.md.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np

import doastream
from benchmarks.support import trial
from benchmarks.support.trial import (
    Music,
    Rng,
    Row,
    Window,
    drawn,
    p90,
    print_head,
    print_row,
    random_angles,
    rms,
)
from doastream import AliasingWarning, Array, Estimator, Response

ANTENNAS = ("dipole_ring5", "dipole_ring5_on_mast", "whips5_on_roof", "dipole_line4")
RING = Array.uca(5, 0.3)
SNAPSHOTS = 1000
_WORDS = {1: "one source", 2: "two sources"}


def antenna(folder: Path, name: str, snr_db: list[float], table: bool = False, gains_db: float = 0) -> Row:
    """With a `table` from every second azimuth, the sources lie between those, up to 40 degrees high."""
    data = dict(np.load(folder / "antennas" / f"{name}.npz"))
    array, azimuths, values = Array(data["positions_m"]), data["azimuth_deg"], data["response"]
    response = Response(azimuths[::2], values[::2], data["elevation_deg"]) if table else None
    raised = table and array.axis_deg is None

    def windows(rng: Rng, trials: int) -> Iterator[Window]:
        for _ in range(trials):
            angles = random_angles(array, len(snr_db), rng, azimuths[1::2] if table else azimuths)
            up = rng.integers(0, 5 if raised else 1, len(angles))
            A = values[np.searchsorted(azimuths, angles), up].T
            R = drawn(A, np.array(snr_db), np.eye(array.size), SNAPSHOTS, rng)
            gains = 10 ** (rng.uniform(-gains_db, 0, array.size) / 20)
            heights = None if array.axis_deg is not None else data["elevation_deg"][up]
            yield Window(R * np.outer(gains, gains), SNAPSHOTS, angles, heights)

    levels = " and ".join(f"{level:g}" for level in dict.fromkeys(snr_db))
    name = f"{name}, {_WORDS[len(snr_db)]}, {levels} dB" + f", gains within {gains_db:g} dB" * bool(gains_db)
    return Row(name, partial(Estimator, array, 1.0, response=response), windows)


def raised(count: int, snr_db: float, array: Array = RING, shape: str = "Ring of five") -> Row:
    def windows(rng: Rng, trials: int) -> Iterator[Window]:
        for _ in range(trials):
            angles, up = random_angles(array, count, rng), rng.uniform(0, 70, count)
            if array.mirror_deg is not None:
                angles, up = array.mirror_deg + 30 + angles / 3, up - 35
            scene = array, 1.0, angles, 10 ** (snr_db / 10), 1.0, SNAPSHOTS, "diagonal", True
            bounds = [
                f(*scene, elevation_deg=up) for f in (doastream.cramer_rao_bound, doastream.elevation_bound)
            ]
            R = drawn(array.steering(angles, 1.0, up), snr_db, np.eye(array.size), SNAPSHOTS, rng)
            yield Window(R, SNAPSHOTS, angles, up, np.array(bounds))

    return Row(f"{shape}, {_WORDS[count]}, {snr_db:g} dB", partial(Estimator, array, 1.0), windows)


def uncalibrated(count: int, snr_db: float, phase_deg: float = 0, gains_db: float = 0) -> Row:
    """Phase errors that are drawn anew for each window, or receiver gains that scale the noise too."""

    def windows(rng: Rng, trials: int) -> Iterator[Window]:
        for _ in range(trials):
            angles = random_angles(RING, count, rng)
            g = np.exp(1j * np.radians(phase_deg) * rng.standard_normal(5))
            g *= 10 ** (rng.uniform(-gains_db, 0, 5) / 20)
            R = drawn(RING.steering(angles, 1.0), snr_db, np.eye(5), SNAPSHOTS, rng)
            yield Window(R * np.outer(g, g.conj()), SNAPSHOTS, angles)

    fault = f"Gains within {gains_db:g} dB" if gains_db else f"Phase errors of {phase_deg:g}°"
    return Row(f"{fault}, {_WORDS[count]}, {snr_db:g} dB", partial(Estimator, RING, 1.0), windows)


def beacons(folder: Path, count: int) -> Row:
    """Every `count` beacons from one place. The truth is where MUSIC puts each alone."""
    array, wavelength_m = Array.uca(8, 0.0596), 299_792_458 / 2.44e9

    def windows(_: Rng, __: int) -> Iterator[Window]:
        music, files = Music(array, wavelength_m), sorted((folder / "recordings" / "ble_uca8").glob("*.npy"))
        for chosen in combinations(files, count):
            if len({path.name.split("_")[0] for path in chosen}) == 1:
                parts = [np.load(path).astype(complex) for path in chosen]
                truth = np.concatenate([music(x.T @ x.conj(), 1) for x in parts])
                x = np.concatenate([part[: min(map(len, parts))] for part in parts])
                yield Window(x.T @ x.conj() / len(x), len(x), truth)

    return Row(f"ble_uca8, {_WORDS[count]}", partial(Estimator, array, wavelength_m), windows)


def tables(folder: Path) -> dict[str, list[Row]]:
    scenes = [(count, snr_db) for count in (1, 2) for snr_db in (10, 20)]
    panel = Array([[0.5 * i, 0, 0.5 * k] for i in range(4) for k in range(4)])
    cube = Array([[x, y, z] for x in (0, 0.4) for y in (0, 0.4) for z in (0, 0.4)])
    return {
        "uncalibrated": [
            *(antenna(folder, name, [snr_db] * count) for name in ANTENNAS for count, snr_db in scenes),
            antenna(folder, "dipole_ring5", [20, 5]),
            antenna(folder, "dipole_ring5_on_mast", [20], gains_db=30),
        ],
        "response": [antenna(folder, name, [db] * count, True) for name in ANTENNAS for count, db in scenes],
        "errors": [
            *(uncalibrated(*scene, phase_deg=phase) for phase in (10, 20) for scene in scenes),
            *(uncalibrated(count, 10, gains_db=gains) for count in (1, 2) for gains in (0, 30)),
            *(beacons(folder, count) for count in (1, 2)),
        ],
        "elevation": [
            *(raised(*scene) for scene in scenes),
            raised(2, 10, panel, "Upright 4x4 panel"),
            raised(2, 10, cube, "Cube of eight"),
        ],
    }


def _heights(s: trial.Score) -> tuple[str, ...]:
    up, error, bar, bound = np.array(s.heights).T
    high = np.abs(up) > 20
    ratios = rms(s.errors) / rms(s.bounds), rms(error[high]) / rms(bound[high])
    return *(f"{ratio:.2f}" for ratio in ratios), f"{np.mean(error <= 1.96 * bar):.0%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trials", type=int, default=300)
    parser.add_argument("--table", choices=["uncalibrated", "response", "errors", "elevation"])
    parser.add_argument("--rows", default="", help="only those whose name holds this")
    args = parser.parse_args()
    warnings.simplefilter("ignore", AliasingWarning)
    for name, rows in tables(args.folder).items():
        if args.table not in (None, name):
            continue
        heights = ("Azimuth over the bound", "Elevation over the bound", "Elevation covered")
        titles = "Scene", "Right count", "Error (°)", "MUSIC's (°)", "Covered", "Bar (°)", "RMSE (°)"
        print_head(*titles, *heights * (name == "elevation"))
        for row in (row for row in rows if args.rows in row.name):
            s = trial.run(row, args.trials)
            figures = f"{p90(s.errors):.2f}", f"{p90(s.music):.2f}", f"{s.covered:.0%}"
            figures += f"{np.nanmedian(s.bars):.2f}", f"{rms(s.errors):.2f}"
            print_row(row.name, f"{s.right:.1%}", *figures, *(_heights(s) if name == "elevation" else ()))


if __name__ == "__main__":
    main()
