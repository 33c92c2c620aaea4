"""An array that calibrates itself, beside MUSIC: python -m benchmarks.accuracy.learning FOLDER

FOLDER holds antennas/. Prints the table of docs/methods/learning.md. Each trial is another array, with gains
1 dB and phases 10 to 20 degrees off, that hears one source at a time at 20 dB.
"""

import argparse
import re
import warnings
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.accuracy import multipath
from benchmarks.accuracy.antennas import RING, SNAPSHOTS
from benchmarks.accuracy.multipath import DIRECT_DB, Steer, street
from benchmarks.support.scenes import draw_covariance
from benchmarks.support.trial import (
    UNSEEN_DEG,
    Music,
    Rng,
    apart,
    drawn,
    p90,
    print_head,
    print_row,
    random_angles,
)
from doastream import AliasingWarning, Array, Estimator, cramer_rao_bound
from doastream.model.types import Complexes, Floats

Heard = tuple[Complexes, Complexes, float]
"""A window as a calibrated array would have it, the channels' gains, and the source's angle."""
Stream = Callable[[Rng], Iterator[Heard]]


@dataclass(frozen=True)
class Row:
    name: str
    array: Array
    stream: Stream
    scored_from: int
    share: float = 1.0
    """Of the trials, for a long stream."""


def antenna(folder: Path | None, name: str) -> tuple[Array, Steer]:
    return multipath.antenna(folder, None if name == "ideal ring" else name)


def channels(M: int, rng: Rng, scrambled: bool = False) -> Complexes:
    phases = rng.uniform(-180, 180, M) if scrambled else rng.normal(0, rng.uniform(10, 20), M)
    return 10 ** (rng.normal(0, 1, M) / 20) * np.exp(1j * np.radians(phases))


def directions(array: Array, steer: Steer, count: int, gains: Complexes, rng: Rng) -> Iterator[Heard]:
    for _ in range(count):
        angle = random_angles(array, 1, rng, np.arange(0.0, 360, 2))
        yield drawn(steer(angle), 20, np.eye(array.size), SNAPSHOTS, rng), gains, angle[0]


def after(folder: Path | None, name: str, count: int, scrambled: bool = False) -> Row:
    array, steer = antenna(folder, name)
    return Row(
        f"{name}{', random phases' * scrambled}, after {count} directions",
        array,
        lambda rng: directions(array, steer, count + 1, channels(array.size, rng, scrambled), rng),
        count,
    )


def band(folder: Path | None) -> Row:
    """Sixteen signals, as `--signals` hears them in turn. The second round is scored."""
    array, steer = antenna(folder, "dipole_ring5_on_mast")

    def stream(rng: Rng) -> Iterator[Heard]:
        gains, angles = channels(5, rng), 2.0 * rng.integers(0, 180, (16, 1))
        return ((drawn(steer(a), 20, np.eye(5), SNAPSHOTS, rng), gains, a[0]) for a in [*angles, *angles])

    return Row("16 signals in a band, on the mast, each one's second window", array, stream, 16, 0.1)


def perfect() -> Row:
    steer = partial(RING.steering, wavelength_m=1.0)
    return Row("A perfect ring, after 30", RING, partial(directions, RING, steer, 40, np.ones(5)), 30, 0.2)


def changed(folder: Path | None, scrambled: bool, since: int, until: int) -> Row:
    """The phases change after 12 directions. Windows `since` to `until` after that are scored."""
    array, steer = antenna(folder, "dipole_ring5")

    def stream(rng: Rng) -> Iterator[Heard]:
        gains = channels(5, rng)
        yield from directions(array, steer, 12, gains, rng)
        yield from directions(
            array, steer, until, np.abs(gains) * np.exp(1j * np.angle(channels(5, rng, scrambled))), rng
        )

    return Row(
        f"New{' random' * scrambled} phases, windows {since} to {until}", array, stream, 11 + since, 0.5
    )


def drive(folder: Path | None, name: str, echoes_db: float = -10) -> Row:
    """The bearing wanders by some 10 degrees a window, and every window has other echoes."""
    array, steer = antenna(folder, name)

    def stream(rng: Rng) -> Iterator[Heard]:
        gains = channels(5, rng)
        for angle in 2.0 * np.round(np.cumsum(rng.normal(0, 5, 200)) + rng.uniform(0, 180)) % 360:
            R = street(steer, np.array([angle]), echoes_db, 0, rng) * 10 ** (2 - DIRECT_DB / 10)
            yield draw_covariance(R + np.eye(5), SNAPSHOTS, rng), gains, angle

    return Row(
        f"A drive with echoes at {echoes_db:g} dB, {name}, the last 50 of 200", array, stream, 150, 0.1
    )


def wall(folder: Path | None, name: str, echo_db: float) -> Row:
    """The source circles, and its one echo always comes from the same place with the same phase."""
    array, steer = antenna(folder, name)

    def stream(rng: Rng) -> Iterator[Heard]:
        gains, (start, there) = channels(5, rng), 2.0 * rng.integers(0, 180, 2)
        mix = np.array([[1], [10 ** (echo_db / 20) * np.exp(2j * np.pi * rng.random())]])
        for angle in (start + 6 * np.arange(90)) % 360:
            yield drawn(steer(np.array([angle, there])) @ mix, 20, np.eye(5), SNAPSHOTS, rng), gains, angle

    return Row(f"A fixed echo at {echo_db:g} dB, {name}, after one circle", array, stream, 60, 0.2)


def fixed(folder: Path | None, windows: int) -> Row:
    array, steer = antenna(folder, "dipole_ring5_on_mast")

    def stream(rng: Rng) -> Iterator[Heard]:
        gains, angle = channels(5, rng), 2.0 * rng.integers(0, 180, 1)
        R = street(steer, angle, -10, 0, rng) * 10 ** (2 - DIRECT_DB / 10) + np.eye(5)
        return ((draw_covariance(R, SNAPSHOTS, rng), gains, angle[0]) for _ in range(windows))

    return Row(
        f"One fixed source with echoes, {windows:,} windows", array, stream, windows // 2, 100 / windows
    )


def raised(folder: Path | None, name: str) -> Row:
    data = dict(np.load(folder / "antennas" / f"{name}.npz")) if folder and name != "ideal ring" else None
    array = Array(data["positions_m"]) if data else RING

    def stream(rng: Rng) -> Iterator[Heard]:
        gains = channels(5, rng)
        for k, up in zip(rng.integers(0, 180, 24), rng.integers(0, 7, 24), strict=True):
            a = data["response"][k, up, :, None] if data else RING.steering([2.0 * k], 1.0, [10.0 * up])
            yield drawn(a, 20, np.eye(5), SNAPSHOTS, rng), gains, 2.0 * k

    return Row(f"Sources up to 60° high, {name}, after 12", array, stream, 12, 0.25)


def scores(estimator: Estimator, windows: list[tuple[Complexes, float]]) -> Floats:
    """For each window, the error of the strongest source and its bar."""
    found = []
    for R, angle in windows:
        sources = estimator.estimate(R, SNAPSHOTS).sources
        best = max(sources, key=lambda source: source.power_db, default=None)
        found.append((apart(best.angle_deg, angle), best.std_deg) if best else (UNSEEN_DEG, np.nan))
    return np.array(found, dtype=float)


def run(row: Row, trials: int, baselines: bool = True) -> dict[str, Floats]:
    """Errors and bars, by trial and window. The baselines have only the scored windows."""
    rng, music = np.random.default_rng(zlib.crc32(row.name.encode())), Music(row.array, 1.0)
    found: dict[str, list[Floats]] = {"on": [], "off": [], "calibrated": [], "music": []}
    for _ in range(max(round(trials * row.share), 1)):
        heard = list(row.stream(rng))
        windows = [(R * np.outer(g, g.conj()), angle) for R, g, angle in heard]
        found["on"].append(scores(Estimator(row.array, 1.0), windows))
        if baselines:
            plain, late = partial(Estimator, row.array, 1.0, learn_array=False), slice(row.scored_from, None)
            found["off"].append(scores(plain(), windows[late]))
            found["calibrated"].append(scores(plain(), [(R, angle) for R, _, angle in heard[late]][:50]))
            found["music"].append(np.array([apart(music(R, 1)[0], angle) for R, angle in windows[late][:50]]))
    return {name: np.array(each) for name, each in found.items()}


def covered(found: Floats) -> float:
    return float(np.mean(found[..., 0] <= 1.96 * found[..., 1]))


def rows(folder: Path) -> list[Row]:
    rings = "dipole_ring5", "dipole_ring5_on_mast"
    return [
        *(after(folder, name, 6) for name in (*rings, "dipole_line4")),
        after(folder, "whips5_on_roof", 12),
        *(after(folder, name, 12, scrambled=True) for name in rings),
        band(folder),
        *(drive(folder, name) for name in ("ideal ring", rings[1])),
        drive(folder, rings[1], -5),
        *(wall(folder, rings[1], echo_db) for echo_db in (-25, -15)),
        fixed(folder, 10_000),
        *(raised(folder, name) for name in ("ideal ring", *rings)),
        perfect(),
        *(changed(folder, False, *span) for span in ((1, 2), (3, 6), (7, 8))),
        *(changed(folder, True, *span) for span in ((3, 12), (13, 14))),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--rows", default="", help="only those whose name matches this")
    args = parser.parse_args()
    warnings.simplefilter("ignore", AliasingWarning)
    errors = "Error (°)", "Not learning (°)", "True gains given (°)", "MUSIC (°)"
    print_head("Scene", *errors, "Within 0.3°", "Bar (°)", "Covered", "Covered before")
    for row in (row for row in rows(args.folder) if re.search(args.rows, row.name)):
        found = run(row, args.trials)
        early, late = np.split(found["on"], [row.scored_from], axis=1)
        errors = late[..., 0], found["off"][..., 0], found["calibrated"][..., 0], found["music"]
        cells = [*(f"{p90(each):.2f}" for each in errors), f"{np.mean(late[..., 0] <= 0.3):.0%}"]
        print_row(
            row.name,
            *cells,
            f"{np.nanmedian(late[..., 1]):.3f}",
            f"{covered(late):.0%}",
            f"{covered(early):.0%}",
        )
    bound = cramer_rao_bound(RING, 1.0, [0.0], 100.0, 1.0, SNAPSHOTS)[0]
    print(f"\nThe perfect ring's bound is {bound:.3f}°.")


if __name__ == "__main__":
    main()
