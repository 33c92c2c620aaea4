"""Moving stations."""

import math

import numpy as np
import pytest

from doastream.locating import Locator
from tests.support.places import at, bearing, drive, error_m, locate, radii, reports, road

EMITTER = at(0, 1000)
PASS = road((-2000, 0), (2000, 0), 100)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("bias_deg", [0, 3])
def test_one_pass_locates_an_emitter_despite_a_heading_error(rng, bias_deg):
    (fix,) = locate(drive(rng, PASS, [EMITTER], bias_deg=bias_deg))
    assert error_m(fix, EMITTER) < 50
    assert radii(fix, EMITTER) < 1
    assert fix.stations == ("car",)


def test_errors_that_last_widen_the_ellipse(rng):
    fixes = [locate(drive(rng, PASS, [EMITTER], bias_deg=rng.normal(0, 2), memory=0.95)) for _ in range(12)]
    (independent,) = locate(drive(rng, PASS, [EMITTER]))
    assert np.median([fix.semi_major_m for (fix,) in fixes]) > 1.5 * independent.semi_major_m
    # Twelve drives cannot measure 95%, but an honest ellipse is exceeded by this much once in 2,000.
    assert max(radii(fix, EMITTER) for (fix,) in fixes) < 1.6


def test_two_emitters_and_wild_bearings(rng):
    truths = [EMITTER, at(900, -700)]
    made = drive(rng, PASS, truths)
    for n in range(0, len(made), 7):
        wild = tuple(b._replace(bearing_deg=rng.uniform(0, 360)) for b in made[n].bearings)
        made[n] = made[n]._replace(bearings=wild)
    fixes = sorted(locate(made), key=lambda fix: -fix.latitude_deg)
    assert len(fixes) == 2
    assert max(map(error_m, fixes, truths)) < 50


@pytest.mark.parametrize("gps_m", [3, 15, 50])
def test_a_parked_station_gives_no_fix(rng, gps_m):
    assert locate(drive(rng, np.zeros((300, 2)), [at(0, 3000)], gps_m=gps_m)) == []


def test_driving_straight_at_an_emitter_gives_no_fix(rng):
    assert locate(drive(rng, road((0, -4000), (0, -2000), 80), [EMITTER])) == []


def test_a_line_array_needs_a_bend_to_tell_its_sides(rng):
    def mirrored(path):
        made, ahead = drive(rng, path, [EMITTER]), np.gradient(path, axis=0)
        for report, axis_deg in zip(made, np.degrees(np.arctan2(*ahead.T)), strict=True):
            (b,) = report.bearings
            b = b._replace(bearing_deg=2 * axis_deg - b.bearing_deg, mirror_bearing_deg=b.bearing_deg)
            yield report._replace(bearings=(b,))

    assert locate(list(mirrored(PASS))) == []
    (fix,) = locate(list(mirrored(np.concatenate([PASS, road((2000, 40), (2000, 2000), 50)]))))
    assert error_m(fix, EMITTER) < 50


def test_moving_and_fixed_stations_combine(rng):
    made = drive(rng, road((-300, 0), (300, 0), 30), [EMITTER])
    (alone,) = locate(made)
    (fix,) = locate(made + reports([at(0, 3000)], [EMITTER], 0.5, rng, made[-1].time))
    assert fix.stations == ("car", "s0")
    assert fix.semi_minor_m < alone.semi_minor_m / 2
    assert radii(fix, EMITTER) < 1


def test_fixed_stations_overrule_the_trail_of_a_moving_emitter(rng):
    made = drive(rng, PASS, [EMITTER])
    for n, metres in enumerate(road((1000, 2000), (-1000, 2000), len(made))):
        truth = at(*metres)
        made[n] = made[n]._replace(
            bearings=(made[n].bearings[0]._replace(bearing_deg=bearing(made[n][2:4], truth)),)
        )
    (fix,) = locate(made + reports([at(-4000, 4000), at(3000, 5000)], [truth], time=made[-1].time))
    assert error_m(fix, truth) < 10


def test_a_long_drive_is_thinned_and_still_knows_its_start(rng):
    made = drive(rng, road((-2000, 0), (88e3, 0), 3000), [EMITTER])
    (fix,) = locate(made, history_s=math.inf)
    assert error_m(fix, EMITTER) < 50
    assert locate(made, history_s=600) == []


def test_a_trail_outlasts_a_lost_link_but_not_a_leap_across_the_map(rng):
    locator, made = Locator(), drive(rng, PASS, [EMITTER])
    for report in made:
        locator.add(report)
    (fix,) = locator.fixes(99)
    locator.drop("car")
    assert locator.fixes(99) == []
    locator.add(made[-1]._replace(time=110))
    assert [again.id for again in locator.fixes(110)] == [fix.id]
    locator.add(made[-1]._replace(time=111, latitude_deg=50.0))
    assert locator.fixes(111) == []


@pytest.mark.parametrize("count", [1, 4])
def test_wild_positions_do_not_cost_the_trail(rng, count):
    made = drive(rng, PASS, [EMITTER])
    for n in range(count):
        made[94 + n] = made[94 + n]._replace(latitude_deg=50.0 + n)
    (fix,) = locate(made)
    assert error_m(fix, EMITTER) < 50


@pytest.mark.parametrize("turn", [1, 7, 30])
def test_two_emitters_that_take_turns(rng, turn):
    truths = [EMITTER, at(900, -700)]
    made = [r._replace(bearings=(r.bearings[n // turn % 2],)) for n, r in enumerate(drive(rng, PASS, truths))]
    fixes = sorted(locate(made), key=lambda fix: -fix.latitude_deg)
    assert [radii(fix, truth) < 1 for fix, truth in zip(fixes, truths, strict=True)] == [True, True]


def test_a_building_heard_along_with_the_emitter_is_no_emitter(rng):
    made = drive(rng, PASS, [EMITTER, at(900, -700)])
    (fix,) = locate([r._replace(bearings=r.bearings[: 1 + (n > 50)]) for n, r in enumerate(made)])
    assert error_m(fix, EMITTER) < 50


def test_bearings_from_one_place_are_averaged(rng):
    made = drive(rng, road((-1000, 0), (1000, 0), 2000), [EMITTER], std_deg=8, step_s=0.05)
    (fix,) = locate(made)
    assert error_m(fix, EMITTER) < 20
