import json
import socket
from itertools import islice

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic

from doastream.errors import SetupError
from doastream_sim import load_scenario
from doastream_sim.drive import with_gpsd
from tests.support.publisher import free_port

HEAD = 'version = 1\narray = "uca:5:0.2"\nwavelength_m = 1\n'
DRIVE = "[drive]\nlatitude_deg = 1\nlongitude_deg = 2\nroute_m = [[0, 0], [0, 0]]\n"


def test_the_reports_and_the_angle_point_at_the_transmitter_lap_after_lap():
    scenario, rng = load_scenario("drive"), np.random.default_rng(0)
    reports = {t_s: scenario.drive.report(t_s, rng) for t_s in range(0, 600, 3)}
    assert min(report["speed"] for report in reports.values()) < 0.3
    for t_s, report in reports.items():
        true_deg = Geodesic.WGS84.Inverse(report["lat"], report["lon"], 59.34, 18.06)["azi1"]
        error_deg = (report["track"] - scenario.sources[0].angle_at(t_s) - true_deg + 180) % 360 - 180
        assert abs(error_deg) < 3 or report["speed"] < 8


def test_it_plays_gpsd_and_outlives_a_client():
    scenario, port = load_scenario("drive"), free_port()
    frames = with_gpsd(scenario.frames(400), scenario.drive, scenario.rate_hz, port)
    next(frames)
    for _ in range(2):
        with socket.create_connection(("127.0.0.1", port), 5) as client, client.makefile() as lines:
            list(islice(frames, 10))
            assert json.loads(lines.readline())["track"] == pytest.approx(90, abs=3)
    frames.close()


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        (DRIVE, "a lap must take"),
        ("[[source]]\nposition_m = [1, 2]", "add .drive."),
        ("[[source]]\nposition_m = [1, 2]\nangle_deg = 3", "leave out angle_deg"),
    ],
)
def test_mistakes_are_named(tmp_path, tables, said):
    (path := tmp_path / "a.toml").write_text(HEAD + tables)
    with pytest.raises(SetupError, match=said):
        load_scenario(path)
