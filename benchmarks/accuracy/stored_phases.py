"""How often stored phases pass their check: python -m benchmarks.accuracy.stored_phases FOLDER

FOLDER holds antennas/ and recordings/. Each array was calibrated, with a splitter unless an angle is named.
The receiver then keeps its phases, and should pass, or takes random ones, and should not.
"""

import argparse
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from benchmarks.accuracy.multipath import antenna, street
from benchmarks.support.scenes import draw_covariance
from benchmarks.support.trial import Rng, print_head, print_row
from doastream import Array
from doastream.dsp.windows.window import Window
from doastream.errors import InputError
from doastream.formats.arrays.calibration import CalibrationTable
from doastream.formats.arrays.shapes import parse_shape
from doastream.model.types import Complexes
from doastream.runtime.solving.learning import Learning
from doastream.settings.processing import Settings

SNAPSHOTS, SCENES = 1000, 10
Scene = Callable[[Rng], Complexes]


def passes(array: Array, angle_deg: float | None, before: list[Complexes], after: list[Complexes]) -> bool:
    """The wavelength is 1 m."""
    settings = Settings(array=array.positions_m.tolist(), wavelength=1)
    settings = settings.with_calibration(
        "live 1", CalibrationTable(np.ones(array.size, complex), angle_deg=angle_deg)
    )
    a = (
        np.ones((array.size, 1))
        if angle_deg is None
        else array.steering(np.array([angle_deg]), wavelength_m=1.0)
    )
    reference, saved = a @ a.conj().T + 0.01 * np.eye(array.size), dict[str, bytes]()
    for covariances in ([reference, *before], after):
        learning, passed = Learning(settings, saved), False
        for R in covariances:
            learning.follow(window := Window(R, SNAPSHOTS, None))
            with suppress(InputError):
                learning.check(window, 1.0)
                passed = True
            learning.refresh()
        saved = learning.saved or {}
    return passed


def row(name: str, array: Array, scene: Scene, trials: int, angle_deg: float | None = None) -> None:
    rng, counts = np.random.default_rng(0), np.zeros(5)
    for _ in range(trials):
        scenes, turn = [scene(rng) for _ in range(SCENES)], np.exp(2j * np.pi * rng.random(array.size))
        turned = [R * np.outer(turn, turn.conj()) for R in scenes]
        cases = (
            (scenes[:1], scenes[:1]),
            ([], scenes[:1]),
            ([], scenes),
            (scenes[:1], turned[:1]),
            ([], turned),
        )
        heard = ([[draw_covariance(R, SNAPSHOTS, rng) for R in each] for each in case] for case in cases)
        counts += [passes(array, angle_deg, *each) for each in heard]
    print_row(name, *(f"{count / trials:.0%}" for count in counts))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trials", type=int, default=100)
    args = parser.parse_args()
    kept, new = ("Kept: a source heard before", "a new one", "ten"), ("Random: one source", "ten")
    print_head("Array", *kept, *new)
    mast, roof, line = "dipole_ring5_on_mast", "whips5_on_roof", "dipole_line4"
    for name, echoes_db, angle_deg in (
        (mast, -30, None), (mast, -10, None), (mast, -30, 100), (roof, -10, None), (line, -10, None)
    ):  # fmt: skip
        array, steer = antenna(args.folder, name)
        at = np.array([angle_deg or 0.0])
        correction = array.steering(at, wavelength_m=1.0) / steer(at) if angle_deg else 1

        def scene(rng: Rng, steer=steer, echoes_db=echoes_db, correction=correction) -> Complexes:
            R = street(
                lambda angles: correction * steer(angles), 2.0 * rng.integers(0, 180, 1), echoes_db, 0, rng
            )
            return R + np.eye(len(R))

        row(
            f"{name}, echoes at {echoes_db} dB{', from one angle' * bool(angle_deg)}",
            array,
            scene,
            args.trials,
            angle_deg,
        )
    folder = args.folder / "recordings" / "ble_uca8"
    beacons = [x.T @ x.conj() / len(x) for x in map(np.load, sorted(folder.glob("*.npy")))]
    ring = parse_shape(f"uca:8:{0.0596 * 2.44e9 / 299_792_458}")
    row("ble_uca8, measured", ring, lambda rng: beacons[rng.integers(len(beacons))], args.trials)


if __name__ == "__main__":
    main()
