"""The locator over time: repeats, age, ids, limits and bad input."""

import math
import pickle

import numpy as np
import pytest

from doastream.errors import InputError, SetupError
from doastream.locating import Bearing, Locator, Origin, Report
from doastream.locating import locator as limits
from tests.support.places import HOME, at, error_m, reports

STATIONS = [at(-9000, -7000), at(8000, -9000), at(10000, 8000), at(-7000, 9000)]


def step(locator, time, emitters, stations=STATIONS, **scene):
    for report in reports(stations, emitters, time=time, **scene):
        locator.add(report)
    return locator.fixes(time)


def test_repeats_do_not_shrink_the_ellipse():
    locator = Locator()
    first, *_, last = [step(locator, n / 10, [HOME], error_deg=[1, 0, -1, 0.5]) for n in range(20)]
    assert last == [first[0]._replace(time=1.9)]


def test_one_leap_in_a_steady_run_is_doubted_and_a_second_believed():
    locator = Locator()
    errors = [[0, 0]] * 4 + [[20, 0]] * 2
    fixes = [step(locator, n / 10, [HOME], STATIONS[:2], error_deg=e)[0] for n, e in enumerate(errors)]
    assert [error_m(fix, HOME) < 1 for fix in fixes] == [True] * 5 + [False]


def test_bearings_expire_and_dropped_stations_go_at_once():
    locator = Locator(max_age_s=2)
    step(locator, 0, [HOME])
    locator.drop("s0")
    locator.drop("never heard of")
    assert step(locator, 1.9, [])[0].stations == ("s1", "s2", "s3")
    assert step(locator, 2.1, []) == []


def test_an_overtaken_report_is_ignored_but_a_clock_can_be_set_back():
    locator, elsewhere = Locator(), at(3000, 0)
    step(locator, 1000, [HOME])
    assert error_m(step(locator, 999, [elsewhere])[0], HOME) < 1
    assert error_m(step(locator, 10, [elsewhere])[0], elsewhere) < 1


def test_a_scanning_station_adds_up_its_frequencies():
    locator = Locator()
    step(locator, 0, [HOME], frequencies=[145e6])
    fixes = step(locator, 1, [at(3000, 0)], frequencies=[433e6])
    assert [(fix.id, fix.time, fix.frequency_hz) for fix in fixes] == [(1, 0, 145e6), (2, 1, 433e6)]


def test_ids_last_through_motion_and_silence():
    locator, rng, ids = Locator(), np.random.default_rng(0), set()
    for time in [*range(15), *range(35, 45)]:
        truths = [at(-3000 + 60 * time, 2000), at(1000, -3000)]
        fixes = step(locator, time, truths, rng=rng)
        ids.add(tuple(min(fixes, key=lambda fix: error_m(fix, truth)).id for truth in truths))
        if time == 14:
            assert locator.fixes(25) == []
    assert ids in ({(1, 2)}, {(2, 1)})


def test_another_place_or_frequency_or_a_long_silence_is_another_emitter():
    locator = Locator(max_age_s=1)
    scenes = [(0, HOME, 1e8), (2, HOME, 2e8), (4, at(5000, 0), 2e8), (6, HOME, 1e8), (500, HOME, 1e8)]
    assert [step(locator, t, [place], frequencies=[hz])[0].id for t, place, hz in scenes] == [1, 2, 3, 1, 4]


def test_a_bearing_counts_from_where_and_when_it_was_taken():
    locator = Locator()
    for made in reports(STATIONS[:2], [HOME]):
        held = (made.bearings[0]._replace(origin=Origin(*made[1:4])),)
        locator.add(made._replace(time=3, latitude_deg=made.latitude_deg + 0.001, bearings=held))
    (fix,) = locator.fixes(3)
    assert (fix.time, error_m(fix, HOME) < 1, locator.fixes(6)) == (0, True, [])


def test_every_bearing_of_a_long_report_counts():
    frequencies = [433e6 + 25e3 * n for n in range(70)]
    assert len(step(Locator(), 0, [HOME] * 70, STATIONS[:2], frequencies=frequencies)) == 70


def test_past_the_limit_the_stations_with_most_bearings_are_left_out(monkeypatch):
    monkeypatch.setattr(limits, "MAX_NEWEST_BEARINGS", 50)
    locator = Locator()
    locator.add(Report("a flood", 0, *at(0, 9000), tuple(Bearing(7 * n, 1) for n in range(47))))
    (fix,) = step(locator, 0, [HOME])
    assert (len(fix.stations), locator.left_out) == (4, ["a flood"])


def test_memory_stays_flat(monkeypatch):
    monkeypatch.setattr(limits, "MAX_STATIONS", 20)
    monkeypatch.setattr(limits, "MAX_KEPT_BEARINGS", 2000)
    locator, sizes = Locator(history_s=math.inf), []
    for n in range(4000):
        locator.add(Report("car", n, 50 + n * 1e-3, 10, (Bearing(90, 1),)))
        locator.add(Report(f"new {n}", n, 50, 11, (Bearing(0, 1),)))
        if n % 200 == 199:
            sizes.append(len(pickle.dumps(locator)))
    assert max(sizes) < 23_000


@pytest.mark.parametrize(
    "change",
    [
        {"latitude_deg": 91},
        {"longitude_deg": math.nan},
        {"time": math.inf},
        {"heading_std_deg": -1},
        {"bearings": (Bearing(0, 1),) * 257},
        {"bearings": (Bearing(0, 1, origin=Origin(0, 91, 0)),)},
        {"bearings": (Bearing(math.nan, 1),)},
        {"bearings": (Bearing(0, -1),)},
        {"bearings": (Bearing(0, 1, frequency_hz=math.inf),)},
    ],
)
def test_an_impossible_report_is_refused_and_changes_nothing(change):
    locator = Locator()
    before = step(locator, 0, [HOME])
    with pytest.raises(InputError, match="station 's0' needs"):
        locator.add(reports(STATIONS, [HOME])[0]._replace(**change))
    assert locator.fixes(0) == before


@pytest.mark.parametrize("name", ["heading_std_deg", "max_age_s", "history_s", "max_range_m"])
@pytest.mark.parametrize("value", [-1, math.nan])
def test_an_impossible_setting_is_refused(name, value):
    with pytest.raises(SetupError, match=name):
        Locator(**{name: value})
