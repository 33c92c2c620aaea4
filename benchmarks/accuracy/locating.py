"""Accuracy, honesty and cost of the locator, beside a plain unweighted intersection of the lines.

True bearings come from GeographicLib. Networks lie anywhere on the globe and are 2 to 300 km in radius.
"""

import argparse
import time

import numpy as np
from threadpoolctl import threadpool_limits

from doastream.locating import Locator, Report
from tests.support import places
from tests.support.places import at, error_m, locate, offset, radii, reports, road


def intersection(made: list[Report]) -> tuple[float, float]:
    """The point nearest to all the lines, on a map centred on the first station."""
    centre, normals, distances = made[0][2:4], [], []
    for report in made:
        start = offset(centre, report[2:4])
        east, north = offset(centre, places.go(report[2:4], report.bearings[0].bearing_deg, 1.0)) - start
        normals.append([north, -east])
        distances.append(start @ normals[-1])
    return at(*np.linalg.lstsq(np.array(normals), np.array(distances))[0], centre)


def plain_error_m(made: list[Report], truth: tuple[float, float]) -> float:
    return float(np.hypot(*offset(intersection(made), truth)))


def network(rng: np.random.Generator, count: int) -> tuple[list, tuple[float, float], float]:
    centre = rng.uniform(-85, 85), rng.uniform(-180, 180)
    radius_m = float(np.exp(rng.uniform(np.log(2e3), np.log(3e5))))
    return places.ring(rng, count, radius_m, centre), centre, radius_m


def table(*headings: str) -> None:
    print(f"\n| {' | '.join(headings)} |\n" + "|---" * len(headings) + "|")


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def one_emitter(trials: int) -> None:
    """Errors are divided by each scene's bound, which knows the true errors and that no bearing is wild."""
    table("Scene", "Fixed", "Inside ellipse", "RMSE / bound", "Median / bound", "Plain RMSE", "Plain median")
    cases = {
        "3 to 6 stations, 0.5° to 5° mixed": {},
        "3 stations, all 0.5°": {"count": 3, "std": 0.5},
        "3 stations, all 5°": {"count": 3, "std": 5.0},
        "2 stations, 1°, emitter up to 3 radii off": {"count": 2, "std": 1.0, "reach": 3.0},
        "3 to 6 stations, mixed, emitter up to 3 radii off": {"reach": 3.0},
        "5 stations, mixed": {"count": 5},
        "The same with 10% wild": {"count": 5, "wild": 0.1},
        "3 stations, 0.5° stated and 2° more unstated": {"count": 3, "std": 0.5, "unstated": 2.0},
        "6 stations, likewise": {"count": 6, "std": 0.5, "unstated": 2.0},
    }
    for name, case in cases.items():
        rng, scores, plain = np.random.default_rng(1), [], []
        for _ in range(trials):
            count, unstated = case.get("count") or rng.integers(3, 7), case.get("unstated", 0.0)
            stations, centre, radius_m = network(rng, count)
            truth = places.within(rng, case.get("reach", 0.6) * radius_m, centre)
            std = case.get("std") or np.exp(rng.uniform(np.log(0.5), np.log(5), count))
            wild = rng.uniform(0, 360, count) * (rng.uniform(size=count) < case.get("wild", 0))
            made = reports(stations, [truth], std, rng, error_deg=wild + rng.normal(0, unstated, count))
            bound = places.bound_m(stations, np.hypot(std, unstated), truth)
            if fixes := locate(made, max_range_m=3e6):
                worst = max(fixes, key=lambda fix: error_m(fix, truth))
                scores.append((error_m(worst, truth) / bound, radii(worst, truth) <= 1))
                plain.append(plain_error_m(made, truth) / bound)
        errors, inside = np.array(scores).T
        figures = [
            f(e) for e in (errors, plain) for f in (lambda e: np.sqrt(np.mean(np.square(e))), np.median)
        ]
        row(name, f"{len(scores) / trials:.1%}", f"{inside.mean():.1%}", *(f"{x:.2f}" for x in figures))


def one_frequency(trials: int) -> None:
    """A fix is a ghost if no emitter of its own lies within twice its ellipse."""
    table("Emitters", "Stations", "Error", "All found, no ghost", "Any ghost", "Emitters found")
    for count, heard_by, std in (
        (3, 4, 0.5),
        (3, 4, 1.0),
        (3, 4, 2.0),
        (3, 3, 1.0),
        (2, 2, 1.0),
        (6, 8, 1.0),
    ):
        rng, scores = np.random.default_rng(2), []
        for _ in range(trials // 2):
            stations, centre, radius_m = network(rng, heard_by)
            truths: list[tuple[float, float]] = []
            while len(truths) < count:
                new = places.within(rng, 0.7 * radius_m, centre)
                truths += [new] * all(np.hypot(*offset(new, old)) > 0.2 * radius_m for old in truths)
            fixes = locate(reports(stations, truths, std, rng))
            nearest = [min((radii(fix, truth), n) for n, truth in enumerate(truths)) for fix in fixes]
            found = len({n for distance, n in nearest if distance <= 2})
            scores.append((found == count == len(fixes), len(fixes) > found, found / count))
        row(count, heard_by, f"{std:g}°", *(f"{x:.1%}" for x in np.mean(scores, axis=0)))


def one_vehicle(trials: int) -> None:
    """It reports every 20 m, with 2 degrees of error, and its GPS is good to 3 m."""
    table("Drive", "Fixed", "Inside ellipse", "Within 50 m", "Median, m", "Semi-major, m", "Plain median, m")
    truth, passing = at(0, 1000), road((-2000, 0), (2000, 0), 200)
    cases = {
        "4 km, passing at 1 km": (passing, 0.0, 0.0),
        "The same with a heading error of 2°": (passing, 2.0, 0.0),
        "The same with errors that last 400 m, too": (passing, 2.0, np.exp(-20 / 400)),
        "1 km, passing at 1 km": (road((-500, 0), (500, 0), 50), 0.0, 0.0),
        "2 km, straight towards it": (road((0, -4000), (0, -2000), 100), 0.0, 0.0),
        "Parked": (np.zeros((100, 2)), 0.0, 0.0),
    }
    for name, (path, bias, memory) in cases.items():
        rng, scores, count = np.random.default_rng(3), [], trials // 5
        for _ in range(count):
            made = places.drive(rng, path, [truth], bias_deg=rng.normal(0, bias), memory=memory)
            if fixes := locate(made):
                fix = max(fixes, key=lambda fix: error_m(fix, truth))
                plain = plain_error_m(made[::2], truth)
                scores.append((radii(fix, truth) <= 1, error_m(fix, truth), fix.semi_major_m, plain))
        cells = [""] * 5
        if scores:
            inside, *metres = np.array(scores).T
            cells = [f"{inside.mean():.0%}", f"{np.mean(metres[0] <= 50):.0%}"]
            cells += [f"{np.median(values):.0f}" for values in metres]
        row(name, f"{len(scores) / count:.0%}", *cells)


def cost(trials: int) -> None:
    """Each station hears three emitters, and a twentieth of the reports are wild."""
    table("200 stations", "`add`, µs", "`fixes`, median ms", "Slowest, ms", "Exactly three fixes")
    cases = {
        "Three frequencies": ([433.1e6, 433.2e6, 433.3e6], 0),
        "No frequency": (None, 0),
        "No frequency, 20 of them moving": (None, 20),
    }
    for name, (frequencies, moving) in cases.items():
        rng, locator = np.random.default_rng(4), Locator()
        stations = [places.within(rng, 30e3) for _ in range(200)]
        truths = [places.within(rng, 20e3) for _ in range(3)]
        adds, asks, right = [], [], []
        for second in range(-100, max(trials // 25, 2)):
            stations[:moving] = [places.go(s, 18 * n, 25) for n, s in enumerate(stations[:moving])]
            heard = stations if second >= 0 else stations[:moving]
            wild = rng.uniform(0, 360, len(heard)) * (rng.uniform(size=len(heard)) < 0.05)
            made = reports(heard, truths, 2.0, rng, second, wild, frequencies)
            start = time.process_time()
            for report in made:
                locator.add(report)
            added = time.process_time()
            if second >= 0:
                right.append(len(locator.fixes(second)) == 3)
                asks.append(1e3 * (time.process_time() - added))
                adds.append(1e6 * (added - start) / len(made))
        row(
            name,
            *(f"{x:.0f}" for x in (np.median(adds), np.median(asks), max(asks))),
            f"{np.mean(right):.0%}",
        )


def main() -> None:
    parts = {part.__name__: part for part in (one_emitter, one_frequency, one_vehicle, cost)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--only", choices=parts)
    args = parser.parse_args()
    for name in [args.only] if args.only else parts:
        parts[name](args.trials)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
