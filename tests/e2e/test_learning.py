"""The `learning` scenario through the running service, the files that it gives, and `estimate`."""

import json

import numpy as np
import pytest

from doastream.cli.main import main
from doastream.formats.arrays.calibration import parse_calibration
from doastream_sim import load_scenario
from tests.support.publisher import Publisher
from tests.support.service import ServiceProcess

SCENE = load_scenario("learning")
FLAGS = ("--array", "kraken:0.21", "--wavelength", "0.6909")
# The scenario's receiver, about its mean. The service starts with a file that is partly wrong.
PHASES_DEG = np.array([14, -19, 4, 18, -15]) - 0.4
PARTIAL = "gain_db,phase_deg\n1,10\n0,-10\n0,10\n0,0\n-1,-10\n"


def visit(number):
    """The true angle, and one window of the scenario's source at that stop."""
    time_s, rng = 3 * number + 1.0, np.random.default_rng(number)
    white = rng.standard_normal((SCENE.window, 10)).view(complex) / np.sqrt(2)
    samples = white @ np.linalg.cholesky(SCENE.covariance(time_s)).T
    return float(SCENE.angles_deg(time_s)[0]), samples.astype(np.complex64)


def test_the_bars_shrink_and_the_files_keep_what_was_learnt(tmp_path, capsys):
    (partial := tmp_path / "partial.csv").write_text(PARTIAL)
    words = (*FLAGS, "--window", SCENE.window, "--update-rate", 0, "--calibration", partial)
    with Publisher() as feed, ServiceProcess("serve", "--input", feed.url, *words) as service:
        assert service.get("/calibration")["learnt"] is None
        assert "nothing is learnt yet" in service.request("/calibration/learnt.csv").json()["detail"]
        feed.await_subscriber()
        bars_deg = []
        for angle_deg, samples in map(visit, range(6)):
            feed.send(samples)
            source = service.until_angle(angle_deg, within_deg=25)["sources"][0]
            assert source["angle_deg"] == pytest.approx(angle_deg, abs=4 * source["std_deg"])
            bars_deg.append(source["std_deg"])
        assert bars_deg[-1] < min(0.3, bars_deg[0] / 10)
        service.patch({"noise": "diagonal"}).raise_for_status()
        service.until("/calibration", lambda now: now["learnt"] and now["learnt"]["directions"] == 6)
        saved = parse_calibration(service.request("/calibration/learnt.csv").text).response
        (tmp_path / "learnt.npz").write_bytes(service.request("/calibration/learnt.npz").content)
        assert service.send("DELETE", "/calibration").is_success
        service.until("/calibration", lambda now: now["learnt"] is None or now["learnt"]["directions"] < 2)

    assert np.angle(saved, deg=True) == pytest.approx(PHASES_DEG - PHASES_DEG[0], abs=1.5)
    angle_deg, samples = visit(9)
    np.save(take := tmp_path / "later.npy", samples)
    fixed = ["--response", str(tmp_path / "learnt.npz"), "--no-learn-array"]
    assert main(["estimate", str(take), *FLAGS, *fixed, "--json"]) == 0
    doa = json.loads(capsys.readouterr().out)
    assert (doa["sources"][0]["angle_deg"], doa["learnt"]) == (pytest.approx(angle_deg, abs=0.4), None)


def test_estimate_tells_what_a_recordings_windows_teach(tmp_path, capsys):
    np.save(take := tmp_path / "walk.npy", np.concatenate([visit(number)[1] for number in range(5)]))
    over_time = ["--window", "1000", "--update-rate", "10", "--output", str(table := tmp_path / "a.jsonl")]
    assert main(["estimate", f"{take}?rate=10000", *FLAGS, *over_time]) == 0
    learnt = json.loads(table.read_text().splitlines()[-1])["learnt"]
    assert learnt["phase_deg"] == pytest.approx(PHASES_DEG, abs=3)
    text = capsys.readouterr().out
    assert "learnt from 5 directions" in text and learnt["advice"][:30] in text
