"""`--sources 1` on a talker that stops halfway: what follows is a guess, and no bearing."""

import json

import numpy as np
import pytest
import soundfile

from doastream.api import schemas
from doastream.cli.main import main
from doastream.formats.bearings.saved import read_reports
from tests.estimation.wideband.test_wideband import CIRCLE, RATE, hiss, talker, wave

FLAGS = ["--array", "uca:6:0.045", "--wave-speed", "343", "--band", "1000:3700", "--sources", "1"]
OVER_TIME = ["--window-seconds", "1", "--update-rate", "1", "--latitude", "59", "--longitude", "18"]


@pytest.fixture
def estimate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    talk, silence = wave(CIRCLE, talker(1), 70) + hiss(CIRCLE), hiss(CIRCLE, seed=1)
    soundfile.write("silence.wav", silence, RATE, "FLOAT")
    soundfile.write("both.wav", np.vstack([talk, silence, hiss(CIRCLE, seed=2)]), RATE, "FLOAT")

    def run(*words):
        assert main(["estimate", *words, *FLAGS, "--heading", "100"]) == 0
        return capsys.readouterr().out

    return run


def test_the_table_and_the_json_say_so(estimate):
    heading, _, row, *_ = estimate("silence.wav").splitlines()
    assert heading.startswith("No sources and 1 guess in")
    assert row.endswith("  guess")
    (source,) = schemas.Doa.model_validate_json(estimate("silence.wav", "--json")).sources
    assert source.guess


def test_a_guess_has_no_track(estimate, tmp_path):
    estimate("both.wav", *OVER_TIME, "--output", "a.jsonl")
    first, *_, last = (json.loads(row)["sources"] for row in (tmp_path / "a.jsonl").read_text().splitlines())
    assert [(source["guess"], source["track_id"]) for source in first + last] == [(False, 1), (True, None)]
    assert last[0]["smoothed_bearing_deg"] is None


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl"])
def test_locate_reads_a_guess_as_silence(estimate, name):
    estimate("both.wav", *OVER_TIME, "--output", name)
    first, *_, last = read_reports([name], lambda why, place: pytest.fail(f"{place}: {why}"))
    assert [each.bearing_deg for each in first.bearings] == pytest.approx([30], abs=1)
    assert last.bearings == ()


def test_the_service_serves_a_guess_and_the_map_apps_get_none(estimate, start, tmp_path):
    service = start("serve", "--input", tmp_path / "silence.wav", "--loop", *FLAGS, "--heading", "100")
    (source,) = service.until("/doa", lambda doa: doa["sources"])["sources"]
    assert (source["guess"], source["track_id"]) == (True, None)
    assert service.request("/DOA_value.html").text == ""
