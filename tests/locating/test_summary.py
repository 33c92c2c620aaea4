from doastream.locating import Bearing, Fix, Report
from doastream.locating.summary import FixSummary
from tests.support.stations import EMITTER, PLACES, bearing_deg

FIX = Fix(1, 0, *EMITTER, 100, 50, 0, ("north", "west"), None)


def after(*stretches):
    """Each stretch is its number of solves, the stations that report, whether they point, and the fixes."""
    summary, time = FixSummary(5), 0
    for solves, names, pointing, fixes in stretches:
        for _ in range(solves):
            time += 6
            heard = {name: (Bearing(bearing_deg(PLACES[name], EMITTER), 1),) * pointing for name in names}
            summary.add_reports([Report(name, time, *PLACES[name], heard[name]) for name in names])
            summary.add(fixes, time)
    return summary.emitters()


def test_an_emitter_that_fell_silent_stays_but_a_flicker_does_not():
    assert after((2, PLACES, True, [FIX]), (9, PLACES, False, [])) == [FIX]
    assert after((1, PLACES, True, [FIX]), (9, PLACES, False, [])) == []


def test_a_crossing_that_the_locator_gave_up_is_left_out():
    assert after((3, PLACES, True, [FIX]), (9, PLACES, True, [])) == []


def test_a_vehicles_fix_outlasts_its_file_but_not_its_second_thoughts():
    alone = FIX._replace(stations=("north",))
    assert after((3, ["north"], True, [alone]), (9, ["west"], False, [])) == [alone]
    assert after((3, ["north"], True, [alone]), (9, ["north"], False, [])) == []


def test_an_emitter_that_returns_under_a_new_id_is_one():
    again = FIX._replace(id=2)
    assert after((3, PLACES, True, [FIX]), (3, PLACES, False, []), (1, PLACES, True, [again])) == [again]


def test_the_last_stations_do_not_replace_a_better_fix():
    best = FIX._replace(stations=tuple(PLACES), semi_major_m=60)
    assert after((3, PLACES, True, [best]), (3, FIX.stations, True, [FIX])) == [best]
