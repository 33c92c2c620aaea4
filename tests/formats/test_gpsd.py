import tracemalloc

import numpy as np
import pytest

from doastream.errors import SetupError
from doastream.formats.gpsd import Reports, gpsd_address
from doastream.model.navigator import Mounting
from doastream.settings.processing import Settings
from tests.support.drives import att, line, sentence, tpv


def pose_after(*lines, **mounting):
    reports = Reports(Mounting(**mounting))
    for k, each in enumerate(lines):
        reports.feed(each, k / 4)
    return reports.trail.pose(k / 4, k / 4)


def test_a_compass_outranks_the_course_until_it_falls_silent():
    assert pose_after(att(350), tpv(), offset_deg=30).heading_deg == 20
    assert pose_after(att(350), tpv(speed=0)).heading_deg == 350
    assert pose_after(att(350), *[tpv()] * 20, offset_deg=30).heading_deg == 120


@pytest.mark.parametrize(
    ("said", "magvar", "declination_deg", "heading_deg", "source"),
    [
        (sentence("HEHDT,103.0,T"), 5, 9, 103, "compass"),
        (sentence("GNTHS,105.0,A"), None, None, 105, "compass"),
        (sentence("GNTHS,105.0,V"), None, None, 90, "course"),
        (sentence("HCHDG,101.0,1.0,E,7.0,W"), 5, None, 95, "magnetic"),
        (sentence("HCHDG,101.0,1.0,W,7.0,W"), 5, 0, 100, "magnetic"),
        (sentence("IIHDG,106.0,,,,"), 13, None, 119, "magnetic"),
        (sentence("HCHDM,358.0,M"), 13, 4, 2, "magnetic"),
        (sentence("HCHDM,102.0,M").replace(b"102", b"103"), 13, 4, 90, "course"),
        (sentence("HCHDM,nan,M") + b"$HCHDG,\xff\n$HCHDT,x\n$HCHDT,*\n", 13, 4, 90, "course"),
        (line(**{"class": "ATT", "mheading": 200}), -3, None, 197, "magnetic"),
        (att(10) + sentence("HCHDM,102.0,M"), 13, None, 10, "compass"),
    ],
)
def test_compasses(said, magvar, declination_deg, heading_deg, source):
    pose = pose_after(tpv(magvar=magvar), *[said + tpv(magvar=magvar)] * 4, declination_deg=declination_deg)
    assert (pose.heading_deg, pose.heading_source) == (heading_deg, source)


def test_a_magnetic_compass_is_never_taken_for_a_true_one(caplog):
    pose = pose_after(tpv(), sentence("HCHDM,102.0,M"), tpv(), declination_deg=None)
    assert (pose.heading_deg, pose.heading_source) == (90, "course")
    assert "--declination" in caplog.text


def test_the_heading_is_held_at_a_stop_and_widens_until_it_is_lost_in_a_creep():
    noise = np.random.default_rng(0).normal(0, 0.1, (480, 2)) @ [1, 1j]
    standing = [tpv(speed=float(abs(v)), track=float(np.angle(v, deg=True))) for v in noise]
    held = pose_after(tpv(), *standing, offset_deg=30)
    assert (held.heading_deg, held.heading_source) == (120, "held")
    assert held.heading_std_deg < 5
    one, three, eight = (pose_after(tpv(), *[tpv(speed=1, track=None)] * 4 * s) for s in (1, 3, 8))
    assert 4 < one.heading_std_deg < 14 < three.heading_std_deg < 20
    for pose in (eight, pose_after(tpv(speed=0)), pose_after(tpv(), tpv(mode=1), tpv(speed=0))):
        assert (pose.heading_deg, pose.heading_source) == (None, None)
        assert "below 2 m/s" in pose.detail


def test_the_course_is_less_sure_when_slow_or_rough():
    fast, slow, rough = (pose_after(tpv(**c)).heading_std_deg for c in ({}, {"speed": 2}, {"eph": 100}))
    assert (fast, slow, rough) == pytest.approx((2.3, 6.05, 6.05), abs=0.01)


@pytest.mark.parametrize(
    ("changes", "reason", "has_position"),
    [
        ({"mode": 1}, "no fix", False),
        ({"lat": 0, "lon": 0}, "no fix", False),
        ({"lat": 91}, "no fix", False),
        ({"lon": "18"}, "no fix", False),
        ({"eph": 900}, "200 m off", False),
    ],
)
def test_what_is_lost_is_said(changes, reason, has_position):
    pose = pose_after(tpv(), tpv(**changes))
    assert (pose.heading_deg, pose.latitude_deg is not None) == (None, has_position)
    assert reason in pose.detail


def test_the_parts_of_one_instant_and_other_devices_do_not_undo_a_fix():
    assert pose_after(tpv(5), tpv(5, speed=None, track=None, lat=None)).is_whole
    assert pose_after(tpv(device="a"), tpv(device="b", mode=1)).is_whole


@pytest.mark.parametrize("date_s", [0, 1.8e9, 4e9])
def test_a_report_that_was_held_up_keeps_its_time_whatever_the_date(date_s):
    reports = Reports(Mounting(lag_s=0.5))
    for stamp_s, arrived_at in ((0, 100), (1, 101.4), (2, 108), (-3600 if date_s else 0, 109)):
        reports.feed(tpv(date_s + stamp_s), arrived_at)
    assert [fix.at_s for fix in reports.trail.fixes] == pytest.approx([99.5, 100.5, 101.5, 108.5], abs=1e-5)


def test_bad_and_endless_lines_are_passed_over():
    reports = Reports(Mounting())
    reports.feed(b'\xff\x00\n[1]\n{"class":[]}\n' + b"[" * 5000 + b"\n" + att("x") + tpv(time=7, mode=[]), 0)
    tracemalloc.start()
    for _ in range(200):
        reports.feed(b"x" * 2**14, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    for piece in (b"x\n" + tpv()[:9], tpv()[9:]):
        reports.feed(piece, 1)
    assert peak < 2**19
    assert reports.trail.pose(1, 1)[:3] == (59.35, 18.07, 90)


def test_addresses():
    assert gpsd_address("gpsd://Car") == ("car", 2947)
    assert gpsd_address("gpsd://[::1]:12") == ("::1", 12)
    for url in (
        "",
        "localhost",
        "tcp://car",
        "gpsd://",
        "gpsd://car:0",
        "gpsd://car/dev/tty",
        "gpsd://car?x",
    ):
        with pytest.raises(SetupError, match="gpsd://HOST"):
            gpsd_address(url)
    with pytest.raises(ValueError, match="keep one"):
        Settings(array="ula:4:1", gps="gpsd://car", latitude=1)
