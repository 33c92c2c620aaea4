"""Reports that are all in hand, and the reasons for no fix."""

import numpy as np
import pytest

from doastream.locating import Bearing, Locator, Report
from doastream.locating.saved import locate_saved
from tests.support.places import HOME, at, bearing, drive, error_m, reports, road

SPOTS = [at(-900, -500), at(1000, -300), at(100, 1100)]


def outcome(made, **settings):
    made = sorted(made, key=lambda report: report.time)
    return locate_saved({None: made}, lambda: Locator(history_s=0, **settings))


def sight(place, emitter=HOME, time=0.0, name="me", turn_deg=0.0, hz=None):
    return Report(name, time, *place, (Bearing(bearing(place, emitter) + turn_deg, 1.0, None, hz),))


@pytest.mark.parametrize("gap_s", [0, 1, 600, 1e7])
@pytest.mark.parametrize("size_m", [15, 3000])
@pytest.mark.parametrize("names", ["aa", "ab"])
def test_two_spots_are_enough(gap_s, size_m, names):
    places = at(-size_m, 0), at(0, -size_m)
    (fix,) = outcome([sight(places[n], time=1e9 + n * gap_s, name=names[n]) for n in (0, 1)]).fixes
    assert error_m(fix, HOME) < 1


def test_an_array_that_stood_at_two_spots():
    path = np.repeat([(-900, -500), (1000, -300)], 60, axis=0)
    (fix,) = outcome(drive(np.random.default_rng(0), path, [HOME])).fixes
    assert error_m(fix, HOME) < 25


@pytest.mark.parametrize("gps_m", [3, 15, 50])
def test_a_parked_station_with_wild_bearings_gives_no_fix(gps_m):
    rng = np.random.default_rng(0)
    made = drive(rng, np.zeros((200, 2)), [at(0, 3000)], gps_m=gps_m)
    made[::9] = [each.turned(rng.uniform(0, 360)) for each in made[::9]]
    assert outcome(made).fixes == []


def test_a_station_that_listened_later_adds_to_the_others():
    made = [sight(SPOTS[n], time=t, name="ab"[n]) for t in (1, 2, 3) for n in (0, 1)]
    (fix,) = outcome([*made, sight(SPOTS[2], time=900, name="c")]).fixes
    assert fix.stations == ("a", "b", "c")


def test_a_moving_emitter_has_its_last_fix():
    made = [each for t in range(1, 40) for each in reports(SPOTS, [at(10 * t, 0)], time=t)]
    (fix,) = outcome(made).fixes
    assert error_m(fix, at(390, 0)) < 1


def test_a_car_and_a_fixed_station_take_one_solve():
    made = drive(np.random.default_rng(0), road((-900, -500), (900, -500), 100), [HOME])
    found = outcome(made + [sight(SPOTS[2], time=t, name="mast") for t in range(100)])
    assert ([fix.stations for fix in found.fixes], found.solves) == ([("car", "mast")], 1)


@pytest.mark.parametrize(
    ("made", "cause"),
    [
        ([sight(SPOTS[0])], "needs a second place"),
        ([sight(at(0, -3000 + 20 * t), time=t) for t in range(60)], "move sideways"),
        ([sight(at(x, -90e3)) for x in (0, 300)], "nearly parallel"),
        ([sight(place, turn_deg=180) for place in SPOTS], "behind the stations"),
        ([sight(SPOTS[0], hz=1e8), sight(SPOTS[1], hz=2e8)], "no frequency is heard from two places"),
        ([sight(at(x, -9e3)) for x in (0, 5000)], "raise --max-range"),
        ([sight(SPOTS[0], turn_deg=60), sight(SPOTS[1], turn_deg=60)], "do not meet"),
        (reports(SPOTS[:2], [at(-200, 500), at(300, 900)]), "several places"),
    ],
)
def test_the_reason_for_no_fix(made, cause):
    found = outcome(made, max_range_m=5e3)
    assert found.fixes == []
    assert cause in found.obstacle
