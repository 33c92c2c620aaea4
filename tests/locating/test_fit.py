"""One emitter and fixed stations: where the fix is, and whether its ellipse can be believed."""

import numpy as np
import pytest

from doastream.locating import Bearing, Report
from tests.support.places import HOME, at, bound_m, error_m, go, locate, radii, reports, ring, within

SQUARE = [at(-5000, 0), at(0, -5000)]


def aimed(*lines):
    return [Report(f"s{n}", 0.0, *at(x, y), (Bearing(deg, 1.0),)) for n, (x, y, deg) in enumerate(lines)]


@pytest.mark.parametrize("centre", [HOME, (0, 0), (-17, 180), (88.5, 40), (-90, 0)])
def test_exact_bearings_meet_on_the_ellipsoid(centre):
    stations = [go(centre, 10, 600e3), go(centre, 100, 250e3), go(centre, 235, 400e3)]
    (fix,) = locate(reports(stations, [centre]))
    assert error_m(fix, centre) < 5
    assert fix.stations == ("s0", "s1", "s2")


def test_the_ellipse_of_a_right_angle_is_the_textbook_one():
    stations = [go(HOME, 30, 5000), go(HOME, 120, 10000)]
    (fix,) = locate(reports(stations, [HOME]))
    expected = 2.448 * np.radians(1) * np.array([10000, 5000])
    assert (fix.semi_major_m, fix.semi_minor_m) == pytest.approx(expected, rel=0.01)
    assert fix.orientation_deg == pytest.approx(30, abs=0.1)


def test_noisy_fixes_reach_the_bound_and_fill_their_ellipses():
    rng, scores = np.random.default_rng(0), []
    for _ in range(150):
        count = rng.integers(3, 7)
        stations, truth, std = ring(rng, count, 20e3), within(rng, 12e3), rng.uniform(0.5, 5, count)
        (fix,) = locate(reports(stations, [truth], std, rng))
        scores.append(((error_m(fix, truth) / bound_m(stations, std, truth)) ** 2, radii(fix, truth) <= 1))
    squared, inside = np.mean(scores, axis=0)
    assert squared < 1.15**2
    assert 0.9 <= inside <= 0.98


def test_heading_errors_add_to_the_stated_ones():
    def size(std_deg, stated=None, **settings):
        made = [r._replace(heading_std_deg=stated) for r in reports(SQUARE, [HOME], std_deg)]
        return pytest.approx(locate(made, **settings)[0].semi_minor_m, rel=0.02)

    assert size(0.6, stated=0.8).expected == size(1.0)
    assert size(0.6, heading_std_deg=0.8).expected == size(1.0)
    assert size(1.0, stated=0.0, heading_std_deg=5.0).expected == size(1.0)
    assert size(0.0).expected == size(0.5)
    assert 5 * size(0.1, stated=0.0).expected == size(0.5)


def test_a_bearing_without_an_error_bar_counts_as_five_degrees_if_nothing_checks_it():
    made = reports(SQUARE, [HOME], 5.0)
    bare = [r._replace(bearings=(r.bearings[0]._replace(std_deg=None),)) for r in made]
    assert locate(bare)[0].semi_major_m == pytest.approx(locate(made)[0].semi_major_m, rel=1e-3)


def test_residuals_correct_an_assumed_error():
    def scores(std_deg, rng):
        for _ in range(25):
            made = reports(ring(rng, 6, 2e3), [HOME], std_deg, rng)
            (fix,) = locate([r._replace(bearings=(r.bearings[0]._replace(std_deg=None),)) for r in made])
            yield fix.semi_major_m, radii(fix, HOME) <= 1

    fine, coarse = (np.mean(list(scores(std, np.random.default_rng(0))), axis=0) for std in (1.0, 10.0))
    assert coarse[0] > 4 * fine[0]
    assert min(fine[1], coarse[1]) >= 0.8


@pytest.mark.parametrize("wrong_deg", [20, 90, 180])
def test_a_wild_bearing_is_left_out(wrong_deg):
    stations = ring(np.random.default_rng(1), 5, 10e3)
    (fix,) = locate(reports(stations, [HOME], error_deg=[0, 0, wrong_deg, 0, 0]))
    assert error_m(fix, HOME) < 1
    assert "s2" not in fix.stations


def test_residuals_reveal_an_error_that_nobody_stated():
    stations = ring(np.random.default_rng(1), 5, 10e3)
    (exact,) = locate(reports(stations, [HOME], 0.5))
    (fix,) = locate(reports(stations, [HOME], 0.5, error_deg=[3, -2, 2.5, 1, -3]))
    assert len(fix.stations) == 5
    assert fix.semi_major_m > 3 * exact.semi_major_m
    assert radii(fix, HOME) < 1


@pytest.mark.parametrize(
    "lines",
    [
        [(0, 0, 0), (1000, 0, 0)],
        [(0, 0, 0.5), (1000, 0, -0.5)],
        [(0, 0, -20), (1000, 0, 20)],
        [(0, 0, 45), (1000, 0, 135)],
        [(0, 0, 90), (1000, 0, 270)],
        [(0, 0, 90), (1000, 0, 90), (2000, 0, 90)],
        [(0, 0, 10), (0, 0, 80)],
        [(0, 0, 10)],
    ],
    ids=["parallel", "nearly", "diverging", "behind", "facing", "in line", "one place", "one station"],
)
def test_lines_that_leave_the_range_open_give_no_fix(lines):
    assert locate(aimed(*lines)) == []


def test_a_narrow_crossing_gives_a_long_ellipse_that_holds_the_truth():
    rng, truth = np.random.default_rng(2), at(0, 12e3)
    fixes = [f for _ in range(80) for f in locate(reports([at(-500, 0), at(500, 0)], [truth], 1.0, rng))]
    assert len(fixes) > 30
    assert min(fix.semi_major_m / fix.semi_minor_m for fix in fixes) > 10
    assert np.mean([radii(fix, truth) <= 1 for fix in fixes]) >= 0.9


def test_nothing_is_located_beyond_the_greatest_range():
    made = reports(SQUARE, [HOME])
    assert (len(locate(made, max_range_m=5100)), len(locate(made, max_range_m=4900))) == (1, 0)
