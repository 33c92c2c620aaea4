"""Every stored format still opens whole, and every report still has each of its keys.

The files beside this one came from release d045e5b, or were read by it. Never regenerate them: add new ones.
All show the scene of scenario.toml, with one source at 40 degrees. settings.json and scenario.json are what
that release made of the TOML files. frames.json lists each frame's topic, header and base64 payload.
"""

import argparse
import base64
import csv
import json
from pathlib import Path

import numpy as np
import pytest

from doastream.cli.config import load_settings
from doastream.cli.main import main
from doastream.feeds import wire
from doastream.feeds.open import recording_array, recording_heading
from doastream.formats.arrays.calibration import read_calibration
from doastream.formats.feed import Block
from doastream_sim import load_scenario
from tests.support.files import items_of

POSITIONS_M = [[0, 0], [0.4, 0], [0.5, 0.35], [0.15, 0.6], [-0.2, 0.3]]
RECORDING = "recording.sigmf-meta"
FLAGS = (RECORDING, "--wave-speed", "3e8", "--noise", "band:1")


@pytest.fixture(autouse=True)
def here(monkeypatch):
    monkeypatch.chdir(Path(__file__).parent)


def stored(name):
    return json.loads(Path(name).read_text())


def samples():
    return np.fromfile("recording.sigmf-data", "<c8").reshape(400, 5)


def assert_keeps(old, new, where="the top"):
    """Each key is still there, and each value that was given still has its type."""
    assert old is None or type(new) is type(old), where
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{key} in {where}"
            assert_keeps(value, new[key], key)
    elif isinstance(old, list):
        for pair in zip(old, new, strict=True):
            assert_keeps(*pair, where)


def test_frames():
    frames = [[a.encode(), b.encode(), base64.b64decode(c)] for a, b, c in stored("frames.json")]
    (first_seq, first), (second_seq, second) = map(wire.decode, frames)
    x = samples()[:100].astype(complex)
    assert (first_seq, first.snapshots, first.time) == (7, None, 1797822000.008)
    assert (second_seq, second.snapshots, second.time) == (8, 100, 1797822000.1)
    assert {(block.sample_rate_hz, block.frequency_hz) for block in (first, second)} == {(1000, 3e8)}
    np.testing.assert_array_equal(first.data, x[:8])
    np.testing.assert_allclose(second.data, x.T @ x.conj() / 100, atol=1e-12)


def test_a_settings_file_and_its_positions():
    settings = load_settings(argparse.Namespace(config="settings.toml"), environ={})
    then, now = stored("settings.json"), settings.model_dump(mode="json")
    assert {name: now[name] for name in then} == then
    np.testing.assert_allclose(settings.geometry.positions_m, POSITIONS_M)  # its 5 mm of z are still scatter


def test_a_scenario():
    scenario, then = load_scenario("scenario.toml"), stored("scenario.json")
    real, imag = np.array(then["covariance_at_6_s"])
    assert {name: scenario.settings()[name] for name in then["settings"]} == then["settings"]
    assert scenario.angles_deg(6) == pytest.approx(then["angles_deg_at_6_s"])
    assert [len(scenario.angles_deg(t_s)) for t_s in (4, 9, 16)] == [1, 1, 2]
    np.testing.assert_allclose(scenario.covariance(6), real + 1j * imag, atol=1e-8)
    np.testing.assert_allclose(next(scenario.frames(400, seed=1)), samples(), atol=1e-5)


def test_a_calibration():
    read = read_calibration("calibration.csv")
    assert 20 * np.log10(abs(read.response)) == pytest.approx([0.0195, 0.0009, 0.0003, -0.0028, -0.0179])
    assert np.angle(read.response, deg=True) == pytest.approx([0, 0.142, 0.156, 0.516, 0.393])
    assert (read.channels, read.swap_iq, read.angle_deg) == ((0, 1, 2, 3, 4), False, 40)
    assert (read.frequency_hz, read.wavelength_m, read.residual_db) == (3e8, 1, -37.6)
    assert read.date == "2026-12-21T17:59:50Z"


def test_a_recording():
    items = items_of(RECORDING, size=100)
    blocks = [item for item in items if isinstance(item, Block)]
    np.testing.assert_array_equal(np.concatenate([block.data for block in blocks]), samples())
    assert [getattr(item, "kind", None) for item in items] == [None, None, None, "calibrating", None]
    assert [block.time - 1797822000 for block in blocks] == pytest.approx([0.1, 0.2, 0.3, 0.4], abs=1e-5)
    assert {(b.sample_rate_hz, b.frequency_hz, b.dc_offset) for b in blocks} == {(1000, 3e8, False)}
    assert recording_array([RECORDING]).positions_m.tolist() == POSITIONS_M
    assert recording_heading([RECORDING]) == 100


def over_time(path):
    assert main(["estimate", *FLAGS, "--window", "100", "--update-rate", "10", "--output", str(path)]) == 0
    return path.read_text().splitlines(), Path(path.name).read_text().splitlines()


def test_directions_over_time_keep_each_column_in_its_place(tmp_path):
    now, then = (list(csv.reader(lines)) for lines in over_time(tmp_path / "directions.csv"))
    assert now[0][: len(then[0])] == then[0]
    for new, old in zip(now[1:], then[1:], strict=True):
        assert new[:8] == old[:8]
        assert [float(new[k]) for k in (8, 10, 12, 14, 15)] == pytest.approx(
            [float(old[k]) for k in (8, 10, 12, 14, 15)], abs=0.3
        )


def test_directions_over_time_as_json_lines(tmp_path):
    now, then = (list(map(json.loads, lines)) for lines in over_time(tmp_path / "directions.jsonl"))
    assert_keeps(then, now)
    assert {record["version"] for record in now} == {1}
    assert [record["sources"][0]["bearing_deg"] for record in now] == pytest.approx([60] * 4, abs=0.5)


def test_the_report_of_check(capsys):
    assert main(["check", *FLAGS, "--angle", "40", "--json"]) == 0
    then, now = stored("check.json"), json.loads(capsys.readouterr().out)
    assert (now["version"], now["verdict"]) == (1, "ok")
    assert_keeps(*({finding["topic"]: finding for finding in report["findings"]} for report in (then, now)))
