"""`check` and `calibrate` on arrays that are not ideal: python -m benchmarks.accuracy.commissioning FOLDER

FOLDER holds antennas/ and recordings/.
Prints the figures on wiring and responses in docs/reference/faults.md.
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np

from doastream import Array, Response
from doastream.estimation.alignment.cross_validation import cross_validate
from doastream.estimation.alignment.rewiring import Rewiring, equivalent, swaps
from doastream.estimation.alignment.wiring import judge_wiring
from doastream.model.steering import steering_of
from doastream.model.types import Complexes, Floats

ANTENNAS = ("dipole_ring5", "dipole_ring5_on_mast", "whips5_on_roof", "dipole_line4")
# What noise leaves in a wavefront at 20 dB and 1,000 snapshots, in each of its real parts.
NOISE = 0.1 / np.sqrt(2000)
ONE = np.ones(1)


def tables(folder: Path) -> dict[str, tuple[Array, Floats, Complexes]]:
    """Each array with its azimuths, and its response by azimuth and elevation."""
    ring, azimuth_deg = Array.uca(5, 0.3), np.arange(0.0, 360, 2)
    ideal = np.stack([ring.steering(azimuth_deg, 1.0, e).T for e in range(0, 71, 10)], axis=1)
    found = {"ideal ring of five": (ring, azimuth_deg, ideal)}
    for name in ANTENNAS:
        with np.load(folder / "antennas" / f"{name}.npz") as file:
            found[name] = Array(file["positions_m"]), file["azimuth_deg"], file["response"]
    return found


def noisy(rows: Complexes, rng: np.random.Generator) -> Complexes:
    noise = rng.standard_normal((*rows.shape, 2)) @ [1, 1j]
    return np.asarray(rows / np.sqrt((np.abs(rows) ** 2).mean(axis=-1, keepdims=True)) + NOISE * noise)


def wiring_row(array: Array, azimuth_deg: Floats, values: Complexes, trials: int) -> str:
    rng, pairs = np.random.default_rng(0), swaps(array.size)
    sound: Counter[str] = Counter()
    faulty: Counter[str] = Counter()
    for k in range(trials):
        i, j = rng.integers(values.shape[:2])
        heard = noisy(values[i, j], rng)
        sound[judge_wiring(array, heard[None], ONE, ONE, azimuth_deg[i]).verdict] += 1
        fault = (
            Rewiring(pairs[rng.integers(len(pairs))]) if k % 2 else Rewiring(tuple(range(array.size)), True)
        )
        wiring = judge_wiring(array, fault.applied(heard)[None], ONE, ONE, azimuth_deg[i])
        if wiring.corrections and equivalent(array, wiring.corrections[0], fault):
            faulty["mended"] += 1
        elif (
            wiring.verdict == "unexplained"
            or wiring.alternatives
            or (wiring.undetectable and not wiring.corrections)
        ):
            faulty["doubted"] += 1
        else:
            faulty["missed"] += 1
    counts = [sound[key] for key in ("right", "unexplained", "miswired")]
    return " | ".join(map(str, counts + [faulty[key] for key in ("mended", "doubted", "missed")]))


def response_row(array: Array, azimuth_deg: Floats, values: Complexes) -> str:
    rows = noisy(values[::15, 0], np.random.default_rng(0))
    found = cross_validate(array, 1.0, azimuth_deg[::15].astype(float), rows)
    return " | ".join(f"{np.median(e):.2f}, {e.max():.2f}" for e in (found.left_out_deg, found.ideal_deg))


def bluetooth(folder: Path) -> str:
    """The share of a beacon's wavefront that each model misses, at the angle that MUSIC gives it."""
    array, wavelength_m, grid_deg = Array.uca(8, 0.0596), 299792458 / 2.44e9, np.arange(0, 360, 0.1)
    takes = map(np.load, sorted(folder.glob("recordings/ble_uca8/*.npy")))
    rows = np.array([np.linalg.eigh(x.T @ x.conj())[1][:, -1] for x in takes])
    angles_deg = grid_deg[np.abs(rows.conj() @ array.steering(grid_deg, wavelength_m)).argmax(axis=1)]
    ideal = array.steering(angles_deg, wavelength_m).T
    missed: dict[str, list[float]] = {"ideal elements": [], "one other angle": [], "all other angles": []}
    for k, row in enumerate(rows):
        rest = Response(np.delete(angles_deg, k), np.delete(rows, k, axis=0))
        tabulated = steering_of(array, wavelength_m, rest).at(np.radians(angles_deg[[k]]), np.zeros(1)).T
        calibrated = ideal[k] * np.delete(rows / ideal, k, axis=0)
        for shares, models in zip(missed.values(), (ideal[[k]], calibrated, tabulated), strict=True):
            shares.extend(1 - np.abs(models @ row.conj()) ** 2 / np.linalg.norm(models, axis=1) ** 2)
    return ", ".join(f"{name} {np.median(shares):.0%}" for name, shares in missed.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trials", type=int, default=100)
    args = parser.parse_args()
    arrays = tables(args.folder)
    print("| Array | Sound: passed | unexplained | blamed | Faulty: mended | doubted | missed |")
    for name, table in arrays.items():
        print(f"| {name} | {wiring_row(*table, args.trials)} |", flush=True)
    print("\n| Array | Left out: median, worst | Ideal elements: median, worst |")
    for name in ANTENNAS:
        print(f"| {name} | {response_row(*arrays[name])} |")
    print(f"\nBluetooth ring, median share missed: {bluetooth(args.folder)}")


if __name__ == "__main__":
    main()
