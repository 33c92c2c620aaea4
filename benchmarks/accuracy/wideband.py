"""Wideband accuracy beside pyroomacoustics' NormMUSIC and SRP, which are told the count.

    python -m benchmarks.accuracy.wideband [ROOMS]

ROOMS are simulated for each array (default 40). Set DOASTREAM_RECORDINGS to add the measured files.
"""

import os
import sys
from collections.abc import Callable
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyroomacoustics as pra
from scipy import fft
from scipy.optimize import linear_sum_assignment
from threadpoolctl import threadpool_limits

from benchmarks.support.rooms import LAYOUTS, SOUND_M_S, Scene, recorded, simulated
from doastream import Array
from doastream.dsp.stft import Stft
from doastream.estimation.wideband import WidebandEstimator

WITHIN_DEG = 10


class Reading(NamedTuple):
    angle_deg: float
    std_deg: float | None = None
    elevation_deg: float | None = None
    elevation_std_deg: float | None = None


Readings = list[Reading]


@cache
def _ours(array: Array, rate_hz: float, band_hz: tuple[float, float], count: int | None) -> Any:
    stft = Stft(array, rate_hz, band_hz, SOUND_M_S)
    return stft, WidebandEstimator(array, stft.wavelengths_m, sources=count)


@lru_cache(8)
def _theirs(name: str, array: Array, rate_hz: float, frame: int, count: int, raised: bool) -> Any:
    locator = partial(pra.doa.algorithms[name], array.xyz_m.T, rate_hz, frame, c=SOUND_M_S, num_src=count)
    if not raised:
        return locator(azimuth=np.radians(np.arange(*array.range_deg, 0.5)))
    # An even spiral over the sphere, about three degrees apart, of which a plane keeps the side it reports.
    points = pra.doa.GridSphere(n_points=4000)
    seen = np.ones(points.n_points, bool) if array.normal is None else array.normal @ points.cartesian > 0
    locator = locator(dim=3, n_grid=int(seen.sum()))
    locator.grid = pra.doa.GridSphere(spherical_points=points.spherical[:, seen])
    locator.mode_vec = pra.doa.ModeVector(locator.L, rate_hz, frame, SOUND_M_S, locator.grid)
    return locator


def ours(scene: Scene, told: bool = False, cells: bool = True) -> Readings:
    stft, estimator = _ours(
        scene.array, scene.rate_hz, scene.band_hz, len(scene.angles_deg) if told else None
    )
    stft.reset()
    sums = stft.push(scene.samples)
    result = estimator.estimate(
        sums.covariances, sums.snapshots, unweighted=sums.unweighted, cells=sums.cells if cells else None
    )
    return [Reading(s.angle_deg, s.std_deg, s.elevation_deg, s.elevation_std_deg) for s in result.sources]


def theirs(scene: Scene, name: str, raised: bool = False) -> Readings:
    """With half-overlapping Hann frames of about 20 ms, on a half-degree grid or, if raised, a sphere."""
    frame = 2 ** round(np.log2(0.02 * scene.rate_hz))
    frames = np.lib.stride_tricks.sliding_window_view(scene.samples, frame, axis=0)[:: frame // 2]
    locator = _theirs(name, scene.array, scene.rate_hz, frame, len(scene.angles_deg), raised)
    spectra = fft.rfft(frames * np.hanning(frame)).transpose(1, 2, 0)
    # A locator that once finds too few peaks keeps that count, unless it is told again.
    locator.locate_sources(spectra, num_src=len(scene.angles_deg), freq_range=list(scene.band_hz))
    angles = np.degrees(locator.azimuth_recon) % 360
    if not raised:
        return [Reading(angle) for angle in angles]
    elevations = 90 - np.degrees(locator.colatitude_recon)
    return [Reading(angle, elevation_deg=up) for angle, up in zip(angles, elevations, strict=True)]


METHODS: dict[str, Callable[[Scene], Readings]] = {
    "auto": ours,
    "auto, told": partial(ours, told=True),
    "NormMUSIC": partial(theirs, name="NormMUSIC"),
    "SRP": partial(theirs, name="SRP"),
}
RAISED_METHODS: dict[str, Callable[[Scene], Readings]] = {
    "auto": ours,
    "NormMUSIC": partial(theirs, name="NormMUSIC", raised=True),
    "SRP": partial(theirs, name="SRP", raised=True),
}


def matched(scene: Scene, readings: Readings) -> list[tuple[float, Reading, int]]:
    """Each reading that pairs with a true source, between its error in angle and that source's index."""
    angles = np.array([reading.angle_deg for reading in readings])
    apart = np.abs((angles[:, None] - scene.angles_deg + 180) % 360 - 180)
    rows, columns = linear_sum_assignment(np.minimum(apart, 3 * WITHIN_DEG))
    return [(apart[i, j], readings[i], j) for i, j in zip(rows, columns, strict=True)]


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def compare_recordings(scenes: list[Scene]) -> None:
    header("Recording", "Label", *METHODS)
    for scene in scenes:
        found = (", ".join(f"{r.angle_deg:.1f}" for r in sorted(read(scene))) for read in METHODS.values())
        row(scene.name, ", ".join(map(str, scene.angles_deg)), *found)


def compare_recorded_elevations(scenes: list[Scene]) -> None:
    header("Recording", "Label", *RAISED_METHODS)
    for scene in (scene for scene in scenes if scene.elevations_deg):
        labels = [Reading(a, None, e) for a, e in zip(scene.angles_deg, scene.elevations_deg, strict=True)]
        columns = labels, *(sorted(read(scene)) for read in RAISED_METHODS.values())
        row(scene.name, *(", ".join(map(_direction, readings)) for readings in columns))


def _direction(reading: Reading) -> str:
    bar = "" if reading.elevation_std_deg is None else f" ± {reading.elevation_std_deg:.0f}"
    return f"{reading.angle_deg:.0f} at {reading.elevation_deg:.0f}{bar}"


def compare_rooms(rooms: int) -> None:
    """Angles on the level arrays, whose rivals search the plane; then elevations on all but the line."""
    level, raised = [], []
    for layout, (array, _) in LAYOUTS.items():
        everything = [scene for seed in range(rooms) for scene in simulated(layout, seed)]
        for talkers in (1, 2):
            scenes = [scene for scene in everything if len(scene.angles_deg) == talkers]
            if array.level:
                scores = [score(scenes, list(map(read, scenes))) for read in METHODS.values()]
                level.append((layout, talkers, *(accuracy for accuracy, _ in scores), scores[0][1]))
            if array.axis_deg is None:
                raised.append((layout, talkers, *_raised_cells(scenes)))
    header("Array", "Talkers", *METHODS, "Within 1, 2 `std_deg`")
    for cells in level:
        row(*cells)
    header("Array", "Talkers", *RAISED_METHODS, "Elevation RMSE", "Median bar", "Within 1.96 bars")
    for cells in raised:
        row(*cells)


def _raised_cells(scenes: list[Scene]) -> list[str]:
    """Each method's median errors in azimuth and elevation / missed / wrong, then how honest our bars are."""
    cells, honesty = [], []
    for name, read in RAISED_METHODS.items():
        readings = list(map(read, scenes))
        pairs = [
            (abs(r.elevation_deg - scene.elevations_deg[k]), r.elevation_std_deg, error, r.std_deg)
            for scene, found in zip(scenes, readings, strict=True)
            for error, r, k in matched(scene, found)
        ]
        errors, bars, azimuth_errors, azimuth_bars = np.array(pairs, dtype=float).T
        cells.append(score(scenes, readings)[0].replace(" /", f", {np.median(errors):.1f} /", 1))
        if name == "auto":
            covered = np.mean(azimuth_errors <= 1.96 * azimuth_bars), np.mean(errors <= 1.96 * bars)
            honesty = [f"{np.sqrt(np.mean(errors**2)):.1f}", f"{np.median(bars):.1f}"]
            honesty.append(", ".join(f"{share:.0%}" for share in covered))
    return cells + honesty


def score(scenes: list[Scene], readings: list[Readings]) -> tuple[str, str]:
    """Median error / missed / wrong, and the coverage of the error bars over every reading."""
    pairs = [pair for scene, found in zip(scenes, readings, strict=True) for pair in matched(scene, found)]
    errors, reported = np.array([error for error, _, _ in pairs]), sum(map(len, readings))
    hits = int((errors <= WITHIN_DEG).sum())
    missed = sum(len(scene.angles_deg) for scene in scenes) - hits
    covered = (sum(error <= k * (r.std_deg or 0) for error, r, _ in pairs) / reported for k in (1, 2))
    return f"{np.median(errors):.1f} / {missed} / {reported - hits}", ", ".join(f"{c:.0%}" for c in covered)


def main() -> None:
    folder = os.environ.get("DOASTREAM_RECORDINGS")
    files = list(recorded(Path(folder))) if folder else []
    with threadpool_limits(1):
        if files:
            compare_recordings(files)
            compare_recorded_elevations(files)
        compare_rooms(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
    print(f"\nRooms: median error in degrees / talkers missed / readings over {WITHIN_DEG} degrees from any.")


if __name__ == "__main__":
    main()
