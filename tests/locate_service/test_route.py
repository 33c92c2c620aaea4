import numpy as np
import pytest

from doastream.locate_service.route import MAX_POINTS, Route
from doastream.locating import Report

DEG_M = 111_195


def legs_of(places_m, step_s=1.0, keep_s=np.inf):
    """Places are east + j north, on the equator."""
    route = Route()
    for k, z in enumerate(places_m):
        route.add(Report("car", k * step_s, z.imag / DEG_M, z.real / DEG_M, ()), keep_s)
    return [np.array([DEG_M * complex(p.longitude_deg, p.latitude_deg) for p in leg]) for leg in route.legs()]


def test_a_long_drive_stays_on_the_road_in_few_points():
    turns = np.random.default_rng(0).choice([1, 1j, -1j], 300).cumprod()
    road = (14 * np.repeat(turns, 30)).cumsum()
    (leg,) = legs_of(road)
    assert len(leg) <= MAX_POINTS + 1
    assert leg[[0, -1]] == pytest.approx(road[[0, -1]])
    offsets, chords = road[::20, None] - leg[:-1], np.diff(leg)
    assert abs(offsets - (offsets / chords).real.clip(0, 1) * chords).min(axis=1).max() < 4


@pytest.mark.parametrize("step_s", [0.2, 60])
def test_a_fixed_station_that_wanders_or_is_corrected_has_no_route(step_s):
    wander = np.random.default_rng(0).normal(0, 15, (1000, 2)) @ [1, 1j]
    for places in (wander, wander + np.repeat([0, 400], 500), np.repeat([0j, 300, 5000, 5000j], 20)):
        assert legs_of(places, step_s) == []


def test_wild_positions_and_leaps_are_not_drawn_and_the_old_way_is_forgotten():
    road = 15.0 * np.arange(100) + 0j
    road[40] += 300j
    (leg,) = legs_of(road)
    assert abs(leg.imag).max() == 0
    road[60:] += 9000j
    assert [len(leg) for leg in legs_of(road)] == [59, 40]
    assert [len(leg) for leg in legs_of(road, keep_s=20)] == [22]
