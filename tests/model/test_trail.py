import math

import pytest

from doastream.model.trail import Facing, GpsFix, Trail, Void


def test_the_pose_is_that_of_the_middle_across_north_and_the_date_line():
    trail = Trail([GpsFix(0, 10, 179.9), GpsFix(1, 11, -179.7)], [Facing(0, 356, 1), Facing(1, 2, 1)])
    pose = trail.pose(0.7, 0.8)
    assert pose[:3] == pytest.approx((10.75, -179.8, 0.5))
    assert pose.detail is None


def test_after_the_last_fix_the_station_drives_on():
    pose = Trail([GpsFix(0, 60, 18, 20, 90)]).pose(1, 1)
    assert (pose.latitude_deg, (pose.longitude_deg - 18) * 111_195 / 2) == pytest.approx((60, 20), abs=0.01)


def test_a_turn_within_the_window_widens_the_error_and_then_voids_the_heading():
    trail = Trail(facings=[Facing(k / 10, 2 * k % 360, 1) for k in range(200)])
    assert trail.pose(1, 4).heading_std_deg == pytest.approx(math.hypot(60 / math.sqrt(12), 1, 4), abs=0.1)
    circle = trail.pose(0, 18)
    assert circle.heading_deg is None
    assert "turn" in circle.detail


def test_nothing_is_told_before_the_first_report_after_a_loss_or_when_stale():
    trail = Trail([GpsFix(0, 1, 2), Void(1, "lost"), GpsFix(2, 1, 2), GpsFix(60, 5, 6)])
    for at_s, reason in ((-1, "before"), (1.5, "lost"), (30, "older"), (63, "older")):
        assert trail.pose(at_s, at_s).latitude_deg is None
        assert reason in trail.pose(at_s, at_s).detail
    assert trail.pose(3, 3).latitude_deg == 1


def test_memory_is_bounded_and_the_newest_report_is_kept():
    trail = Trail()
    for k in range(1000):
        trail.face(Facing(k / 1000, k % 360, 1))
    assert len(trail.facings) < 12
    assert trail.facings[-1].heading_deg == 999 % 360
    for k in range(1, 2000):
        trail.face(Facing(k, 0, 1))
    assert len(trail.facings) < 700
