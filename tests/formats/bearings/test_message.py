import json

import pytest

from doastream.formats.bearings.message import MAX_MESSAGE_BYTES, MAX_SOURCES, Skipped, decode, report_of
from doastream.locating import Bearing, Origin, Report

LEAST = {
    "station": "north",
    "time": 1797822000.125,
    "state": "ok",
    "latitude_deg": 59.35,
    "longitude_deg": 18.07,
    "sources": [{"bearing_deg": 120.4, "std_deg": 1.2}],
}


def parsed(**changes):
    return report_of(decode(json.dumps(LEAST | changes).encode()), "topic")


def test_the_least_message():
    assert parsed() == Report("north", 1797822000.125, 59.35, 18.07, (Bearing(120.4, 1.2),))


def test_a_whole_result_loses_its_echoes_and_guesses_and_gains_the_tuned_frequency():
    sources = [
        {"bearing_deg": -10, "std_deg": None, "mirror_bearing_deg": 190, "track_id": 4, "echo_of": None},
        {"bearing_deg": 50, "std_deg": 1, "echo_of": 0},
        {"bearing_deg": 60, "std_deg": 1, "guess": True},
        {"bearing_deg": 70, "std_deg": 1, "frequency_hz": 145e6, "bandwidth_hz": 12e3},
    ]
    report = parsed(station=None, sources=sources, tuned_hz=433e6, heading_std_deg=2, seq=7)
    assert report.bearings == (Bearing(350, None, 190, 433e6, None, 4), Bearing(70, 1, None, 145e6, 12e3))
    assert (report.station, report.heading_std_deg) == ("topic", 2)


@pytest.mark.parametrize(
    ("changes", "cause", "words"),
    [
        ({"state": "stale", "detail": "no frames"}, "not_ok", "no frames"),
        ({"sources": [{"bearing_deg": 1, "guess": "no"}]}, "invalid", "guess is 'no'"),
        ({"state": None}, "invalid", "state is missing"),
        ({"latitude_deg": None, "pose_detail": "no GPS fix"}, "no_position", "no GPS fix"),
        ({"latitude_deg": 0, "longitude_deg": 0}, "no_position", "--gps"),
        ({"latitude_deg": 91}, "invalid", "latitude_deg is 91"),
        ({"longitude_deg": "18"}, "invalid", "longitude_deg is '18'"),
        ({"latitude_deg": True}, "invalid", "latitude_deg is True"),
        ({"latitude_deg": float("nan")}, "malformed", "NaN"),
        ({"time": 1797822000125}, "invalid", "Unix seconds"),
        ({"time": None}, "invalid", "time is missing"),
        ({"station": "x" * 65}, "invalid", "64 characters"),
        ({"station": ["north"]}, "invalid", "station is a list"),
        ({"sources": [3]}, "invalid", "list of objects"),
        ({"sources": [{"angle_deg": 3}]}, "no_bearing", "--heading"),
        ({"sources": [{"bearing_deg": 1e300}]}, "invalid", "bearing_deg"),
        ({"sources": [{"bearing_deg": 1, "std_deg": -1}]}, "invalid", "std_deg is -1"),
        ({"sources": [{"bearing_deg": 1}] * (MAX_SOURCES + 1)}, "oversized", "sources"),
        ({"padding": "x" * MAX_MESSAGE_BYTES}, "oversized", "256 KiB"),
    ],
)
def test_each_fault_has_its_cause_and_is_named(changes, cause, words):
    with pytest.raises(Skipped, match=words) as caught:
        parsed(**changes)
    assert caught.value.cause == cause


@pytest.mark.parametrize("payload", [b"", b"\xff\xfe", b"[]", b"null", b'{"a":', b"[" * 100_000], ids=len)
def test_what_is_no_object_is_malformed(payload):
    with pytest.raises(Skipped) as caught:
        decode(payload)
    assert caught.value.cause == "malformed"


def test_a_signals_own_pose_outranks_the_messages():
    signals = [
        {"id": 1, "age_s": 2, "latitude_deg": 59, "longitude_deg": 18, "heading_std_deg": 7},
        {"id": 2, "latitude_deg": None, "longitude_deg": None},
        {"id": 3},
    ]
    report = parsed(signals=signals, sources=[{"bearing_deg": n, "signal_id": n} for n in (1, 2, 3, 4)])
    own = Origin(LEAST["time"] - 2, 59, 18, 7)
    assert [(b.bearing_deg, b.origin) for b in report.bearings] == [(1, own), (3, None), (4, None)]
    assert report.at_time(10).bearings[0].origin.time == 8
