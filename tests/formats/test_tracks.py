"""A car goes north at 10 m/s for 30 s, and then east."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest

import doastream
from doastream.cli.main import main
from doastream.errors import InputError
from doastream.formats.tracks.reading import read_track
from doastream.model.navigator import Mounting
from tests.support.drives import sentence
from tests.support.scenes import snapshots
from tests.support.stations import bearing_deg, miss_m

START = datetime(2026, 6, 30, 23, 59, 50, tzinfo=UTC).timestamp()


def place(t):
    return -33 + 10 * min(t, 30) / 111_195, -70 + 10 * max(t - 30, 0) / 93_256


def gpx(step_s=1, seconds=range(61)):
    points = "".join(
        '<trkpt lat="{}" lon="{}"><time>{}</time></trkpt>'.format(
            *place(t), datetime.fromtimestamp(START + t, UTC).isoformat()
        )
        for t in seconds[::step_s]
    )
    return (
        f'<?xml version="1.0"?><gpx version="1.1"><trk><name>Café</name><trkseg>{points}</trkseg></trk></gpx>'
    )


def nmea(kind, compass=None):
    lines = []
    for t in range(61):
        now = datetime.fromtimestamp(START + t, UTC)
        lat, lon = (f"{int(-d):0{n}}{-d % 1 * 60:08.5f}" for d, n in zip(place(t), (2, 3), strict=True))
        start = f"{now:%H%M%S}.00,{lat},S,{lon},W"
        rmc = f"GNRMC,{start.replace(',', ',A,', 1)},19.44,{90 * (t > 30)},{now:%d%m%y},2.0,E,A"
        lines += [f"GPZDA,{now:%H%M%S,%d,%m,%Y},,"] * (t == 0) + [f"GPGGA,{start},1,08,0.9,10,M,0,M,,"]
        lines += [rmc] * (kind == "RMC") + [compass] * bool(compass)
    return b"\xff noise\n" + b"".join(b"logged: " + sentence(each) for each in lines)


def track_of(tmp_path, content, **mounting):
    (path := tmp_path / "track").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_track(str(path), Mounting(**mounting))


@pytest.mark.parametrize(
    "content", [gpx(), gpx(10), gpx().encode("utf-16"), nmea("RMC"), nmea("GGA")], ids=range(5)
)
def test_the_pose_follows_the_track_past_midnight(tmp_path, content):
    trail = track_of(tmp_path, content, lag_s=100, offset_deg=5).trail
    for t in np.arange(0.5, 60, 1.7):
        pose = trail.pose(START - 100 + t, START - 100 + t)
        assert pose[:2] == pytest.approx(place(t), abs=1e-5)
        if abs(t - 30) > 12:
            assert pose.heading_std_deg < 4
        if abs(t - 30) > 1 and pose.heading_deg is not None:
            assert abs(pose.heading_deg - 5 - 90 * (t > 30)) < 2 * pose.heading_std_deg


def test_a_logged_compass_outranks_the_course_and_a_long_gap_is_not_filled(tmp_path):
    pose = track_of(tmp_path, nmea("RMC", "HCHDM,40,M")).trail.pose(START + 5, START + 6)
    assert (pose.heading_deg, pose.heading_source) == (42, "magnetic")
    trail = track_of(tmp_path, gpx(seconds=[0, 1, 2, 58, 59])).trail
    for t in (-5, 30, 70):
        assert "no point then" in trail.pose(START + t, START + t).detail


@pytest.mark.parametrize(
    "content", ["", "lat,lon\n1,2", gpx()[:-40], gpx().replace("time>", "name>")], ids=range(4)
)
def test_what_is_no_track_is_refused(tmp_path, content):
    with pytest.raises(InputError, match="GPX"):
        track_of(tmp_path, content)


def test_estimate_and_the_library_place_a_recording(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    samples = snapshots(90, 1000, positions_m=doastream.Array.uca(5, 0.3).positions_m)
    np.save("a.npy", samples)
    (tmp_path / "a.gpx").write_text(gpx())
    words = ["estimate", "a.npy?rate=500", "--array", "uca:5:0.3", "--wavelength", "1", "--gps", "a.gpx"]
    for more, said in (([], "states no time"), (["--gps-lag", "3600"], "2026-06-30 23:59:50 to")):
        assert main([*words, *more]) == 2
        assert said in capsys.readouterr().err
    assert main([*words, "--gps-lag", "40", "--update-rate", "1", "--output", "a.jsonl"]) == 0
    last = json.loads((tmp_path / "a.jsonl").read_text().splitlines()[-1])
    assert (last["latitude_deg"], last["longitude_deg"]) == pytest.approx(place(41.5), abs=2e-5)
    assert abs((last["sources"][0]["bearing_deg"] + 180) % 360 - 180) < 2
    keywords = {"wavelength_m": 1, "rate_hz": 500, "gps": tmp_path / "a.gpx", "gps_lag_s": 0}
    assert doastream.estimate(samples, "uca:5:0.3", **keywords).sources[0].bearing_deg == pytest.approx(
        270, abs=2
    )


@pytest.mark.parametrize("form", ["table", "times of day", "angles", "estimate's table"])
def test_locate_places_bearings_that_have_only_times(tmp_path, monkeypatch, capsys, form):
    monkeypatch.chdir(tmp_path)
    emitter = (-32.9985, -69.998)
    lines = {
        "angles": [],
        "estimate's table": ["version,elapsed_s,time,angle_deg,bearing_deg,latitude_deg,longitude_deg"],
    }.get(form, ["time,bearing"])
    for t in range(2, 60, 3):
        bearing, time = bearing_deg(place(t), emitter), datetime.fromtimestamp(START + t - 7200, UTC)
        angle = (90 * (t > 30) - bearing) % 360
        result = {"time": time.timestamp(), "state": "ok", "sources": [{"angle_deg": angle, "std_deg": 1}]}
        row = {
            "table": f"{time.isoformat()},{bearing}",
            "times of day": f"{time:%X},{bearing}",
            "angles": json.dumps(result),
        }
        lines.append(row.get(form, f"1,{t},{time.timestamp()},{angle},,,"))
    (tmp_path / "heard").write_text("\n".join(lines))
    (tmp_path / "a.nmea").write_bytes(nmea("RMC"))
    assert main(["locate", "heard", "--gps", "a.nmea"]) == 2
    assert "--gps-lag (if both began together, 7198)" in capsys.readouterr().err
    assert main(["locate", "heard", "--gps", "a.nmea", "--gps-lag", "2h"]) == 0
    (fix,) = json.loads(capsys.readouterr().out)["features"]
    assert miss_m(fix, emitter) < 5
