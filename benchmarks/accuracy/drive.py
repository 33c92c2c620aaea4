"""From a car's samples to a fix in simulated towns, beside a Bartlett heat map that knows the true pose.

A ring of five at 433.92 MHz, with unequal channels, drives a street grid for ten minutes. The transmitter is
on for 5 s a minute. Its waves come directly and from reflectors that stay put, each path through its own
shadowing. Every setting is the default. The locator gets the true pose, and again a GPS one with its errors.
"""

import argparse
import pickle
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import doastream
from benchmarks.accuracy.locating import row, table
from doastream.locating import Bearing, Report
from doastream.model.types import Floats
from tests.support.places import at, error_m, radii

FREQUENCY_HZ, RATE_HZ, WINDOW = 433.92e6, 10_000, 500
WAVENUMBER = 2 * np.pi * FREQUENCY_HZ / 299_792_458
RING = 0.21 * np.exp(2j * np.pi * np.arange(5) / 5)  # places are complex: east + j north, or ahead + j left
MINUTES, ON_S, SPEED_M_S, BLOCK_M, HALF_M = 10, 5.0, 10.0, 200.0, 1000.0
QUIET_S = 0.25  # of each silence, only this much is simulated at either end
TOWNS = {  # the reflectors' number, their power over the direct wave's, and the shadowing's spread
    "Village": (8, -12.0, 4.0),
    "Suburb": (30, -6.0, 6.0),
    "A few towers": (4, -6.0, 8.0),
    "City": (60, -1.0, 8.0),
}


class Drive(NamedTuple):
    truth: complex
    reports: list[Report]
    heat_map_error_m: float
    with_true_pose: list[Report]


def route(rng: np.random.Generator) -> Floats:
    """The corners of a random walk along the streets, which never turns back."""
    corners, ahead = [BLOCK_M * complex(*rng.integers(-4, 5, 2))], 1j ** rng.integers(4)
    while len(corners) < 60 * MINUTES * SPEED_M_S / BLOCK_M + 2:
        turned = ahead * rng.choice([1, 1j, -1j], p=[0.7, 0.15, 0.15])
        corner = corners[-1] + BLOCK_M * turned
        if max(abs(corner.real), abs(corner.imag)) <= HALF_M + 1:
            corners, ahead = [*corners, corner], turned
    return np.array(corners)


def along(corners: Floats, time_s: Floats) -> Floats:
    """Corners are rounded, by a mean over 2 s."""
    blocks = (time_s[:, None] + np.linspace(-1, 1, 21)) * SPEED_M_S / BLOCK_M
    return np.interp(blocks, np.arange(len(corners)), corners).mean(axis=1)


class Town:
    def __init__(self, rng: np.random.Generator, count: int, echoes_db: float, shadowing_db: float) -> None:
        self.sources = rng.uniform(-1, 1, (count + 1, 2)) @ [1, 1j] * HALF_M * np.r_[0.7, [1.2] * count]
        # The bistatic radar equation, scaled so that the echoes sum to `echoes_db` at a typical place.
        lit = rng.rayleigh(size=count) / np.maximum(abs(self.sources[1:] - self.sources[0]), 100)
        self._gain = np.r_[1, lit] * np.exp(2j * np.pi * rng.uniform(size=count + 1))
        power = abs(self._spread(rng.uniform(-HALF_M, HALF_M, (500, 2)) @ [1, 1j])) ** 2
        self._gain[1:] *= 10 ** (echoes_db / 20) / np.median(power[:, 1:].sum(axis=1) / power[:, 0]) ** 0.5
        # Log-normal shadowing that stays alike for about 100 m, as a sum of plane waves for each path.
        self._waves = rng.normal(0, 1 / 70, (count + 1, 16, 2)) @ [1, 1j]
        self._phases, self._shadowing_db = rng.uniform(0, 2 * np.pi, (count + 1, 16)), shadowing_db

    def _spread(self, places: Floats) -> Floats:
        return self._gain / np.maximum(abs(self.sources - places[:, None]), 30)

    def field(self, places: Floats, ahead: Floats) -> Floats:
        """At each element, (places, 5). The direct wave is 25 dB over the noise at 1 km."""
        waves = np.cos((places[:, None, None] * self._waves.conj()).real + self._phases).sum(axis=2) / 8**0.5
        amplitude = 18e3 * self._spread(places) * 10 ** (self._shadowing_db * waves / 20)
        elements = places[:, None] + ahead[:, None] * RING
        phase = WAVENUMBER * abs(self.sources - elements[:, :, None])
        return (amplitude[:, None] * np.exp(-1j * phase)).sum(axis=2)


def drive(seed: int, kind: str) -> Drive:
    rng = np.random.default_rng([seed, list(TOWNS).index(kind)])
    town, corners = Town(rng, *TOWNS[kind]), route(rng)
    # The channel is sampled every millisecond, in which the car goes a seventieth of a wavelength.
    burst_s = np.arange(round(1000 * (ON_S + 2 * QUIET_S))) / 1000 - QUIET_S
    time_s = (60 * np.arange(MINUTES)[:, None] + rng.uniform(2, 50) + burst_s).ravel()
    places = along(corners, time_s)
    ahead = np.exp(1j * np.angle(along(corners, time_s + 0.1) - along(corners, time_s - 0.1)))
    field = np.concatenate(list(map(town.field, np.split(places, MINUTES), np.split(ahead, MINUTES))))
    is_on = np.tile((burst_s >= 0) & (burst_s < ON_S), MINUTES)
    channels = 10 ** (rng.normal(0, 0.5, 5) / 20) * np.exp(1j * np.radians(rng.normal(0, 3, 5)))
    x = np.repeat(field * channels * is_on[:, None], RATE_HZ // 1000, axis=0)
    x *= np.exp(1j * np.cumsum(rng.normal(0, 0.8, len(x))))[:, None]  # frequency modulation
    x += rng.normal(0, 0.5**0.5, (*x.shape, 2)) @ [1, 1j]

    # GPS is off by 3 m and its course by 1 degree, anew each burst. The array is mounted 2 degrees off.
    off_m = np.repeat(rng.normal(0, 3, (MINUTES, 2)) @ [1, 1j], len(burst_s))
    off_deg = np.repeat(rng.normal(0, 1, MINUTES), len(burst_s)) + rng.normal(0, 2)
    reports, exact = [], []
    for moment in doastream.stream(x, "uca:5:0.21", frequency_hz=FREQUENCY_HZ, rate_hz=RATE_HZ):
        n = round(1000 * (moment.time_s - WINDOW / RATE_HZ / 2))
        place, heading_deg = places[n] + off_m[n], 90 - np.angle(ahead[n], deg=True) + off_deg[n]
        bearings = tuple(
            Bearing((heading_deg - s.angle_deg) % 360, s.std_deg, None, FREQUENCY_HZ, None, s.track_id)
            for s in moment.sources
            if s.echo_of is None and not s.guess
        )
        reports.append(Report("car", time_s[n], *at(place.real, place.imag), bearings, 2.0))
        exact.append(
            Report("car", time_s[n], *at(places[n].real, places[n].imag), bearings, 0.0).turned(-off_deg[n])
        )
    middles = slice(WINDOW * 500 // RATE_HZ, None, WINDOW * 1000 // RATE_HZ)
    on = is_on[middles]
    peak = heat_map(x.reshape(-1, WINDOW, 5)[on], places[middles][on], ahead[middles][on])
    return Drive(town.sources[0], reports, abs(peak - town.sources[0]), exact)


def heat_map(windows: Floats, places: Floats, ahead: Floats) -> complex:
    """The peak of the sum of each window's Bartlett spectrum, scaled to a peak of 1, laid over the map."""
    angles = np.radians(np.arange(-180, 180.1, 0.5))
    steering = np.exp(1j * WAVENUMBER * (RING[:, None] * np.exp(-1j * angles)).real)
    covariances = windows.transpose(0, 2, 1) @ windows.conj()
    spectra = (steering.conj() * (covariances @ steering)).sum(axis=1).real
    peak = 0j
    for half_m in (1.5 * HALF_M, 100.0):
        steps = np.linspace(-half_m, half_m, 101)
        grid = peak + (steps + 1j * steps[:, None]).ravel()
        heat = sum(
            np.interp(np.angle((grid - place) / nose), angles, spectrum / spectrum.max())
            for spectrum, place, nose in zip(spectra, places, ahead, strict=True)
        )
        peak = grid[np.argmax(heat)]
    return peak


def cached(folder: Path | None, seed: int, kind: str) -> Drive:
    if folder is None:
        return drive(seed, kind)
    if not (path := folder / f"{kind} {seed}.pickle").exists():
        path.write_bytes(pickle.dumps(tuple(drive(seed, kind))))
    return Drive(*pickle.loads(path.read_bytes()))


def score(reports: list[Report], place: complex) -> tuple[float, ...]:
    """The user is taken to go to the smallest ellipse. No fix counts as a miss without end."""
    truth, fixes = at(place.real, place.imag), doastream.locate(reports)
    if fix := min(fixes, key=lambda fix: fix.semi_major_m, default=None):
        return len(fixes), radii(fix, truth) <= 1, error_m(fix, truth), fix.semi_major_m
    return 0, np.nan, np.inf, np.nan


def spread(errors_m: Floats) -> str:
    return ", ".join(f"{m:.0f}" for m in np.percentile(errors_m, [50, 90], method="nearest"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--first", type=int, default=0, help="The first seed.")
    parser.add_argument("--cache", type=Path, help="A folder that keeps each drive's bearings.")
    args = parser.parse_args()
    table(
        "Town",
        "Heat map, m",
        "True pose, m",
        "Inside",
        "GPS, m",
        "Inside",
        "Semi-major, m",
        "Fixed",
        "Second fix",
    )
    seeds = range(args.first, args.first + args.trials)
    drives = {kind: [cached(args.cache, seed, kind) for seed in seeds] for kind in TOWNS}
    scores = {
        kind: [
            (d.heat_map_error_m, *score(d.with_true_pose, d.truth), *score(d.reports, d.truth)) for d in each
        ]
        for kind, each in drives.items()
    }
    for kind, each in (scores | {"All": np.concatenate(list(scores.values()))}).items():
        heat, _, inside_true, errors_true, _, count, inside, errors, major = np.array(each).T
        shares = [f"{np.nanmean(flags):.0%}" for flags in (inside_true, inside, count > 0, count > 1)]
        cells = spread(heat), spread(errors_true), shares[0], spread(errors), shares[1]
        row(kind, *cells, f"{np.nanmedian(major):.0f}", *shares[2:])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
