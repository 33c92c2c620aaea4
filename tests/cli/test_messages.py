"""What a user is told must point at the true cause."""

import csv
import json

import numpy as np
import pytest
import soundfile

from doastream.cli.main import main
from tests.support.scenes import LINE_FLAGS, snapshots

INFRASOUND = ("--array", "uca:4:30m", "--wave-speed", "343m/s", "--band", "1-5Hz", "--update-rate", "0.1")
MICROPHONES = ("--array", "uca:4:4cm", "--wave-speed", "343", "--band", "500-4k")


@pytest.fixture
def estimate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        assert main(["estimate", *map(str, words)]) == 0
        return capsys.readouterr()

    return run


def ring_hears(angle_deg, radius_m, rate_hz, seconds, level=1.0):
    """Noise from one direction, built from each element's lead in time."""
    rng, count = np.random.default_rng(0), rate_hz * seconds
    lead_s = radius_m * np.cos(np.radians(angle_deg - 90 * np.arange(4))) / 343
    turns = np.fft.rfftfreq(count, 1 / rate_hz)[:, None] * lead_s
    wave = np.fft.irfft(np.fft.rfft(rng.normal(size=count))[:, None] * np.exp(2j * np.pi * turns), axis=0)
    return 0.1 * (level * wave + 0.1 * rng.normal(size=wave.shape))


def test_the_default_window_suits_a_low_band(estimate, tmp_path):
    soundfile.write("a.wav", ring_hears(70, 30, 50, 90), 50)
    assert estimate("a.wav", *INFRASOUND, "--output", "a.csv").err == ""
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [float(row["angle_deg"]) for row in rows] == pytest.approx([70] * max(len(rows), 4), abs=1)


@pytest.mark.parametrize(
    ("level", "words", "cause"),
    [(1, ("--window-seconds", "1s"), "holds 1 s, and 48 s suit this band"), (0, (), "above the noise")],
)
def test_a_run_that_finds_nothing_says_why(estimate, level, words, cause):
    soundfile.write("a.wav", ring_hears(70, 30, 50, 60, level), 50)
    said = estimate("a.wav", *INFRASOUND, *words, "--output", "a.csv").err
    assert "no estimate holds a source" in said
    assert cause in said


@pytest.mark.parametrize(("peak", "warns"), [(1, False), (2, True)])
def test_a_normalised_file_does_not_clip(estimate, peak, warns):
    x = ring_hears(70, 0.04, 8000, 1)
    soundfile.write("a.wav", np.clip(peak * x / np.abs(x).max(axis=0), -1, 1), 8000)
    assert ("clipping" in estimate("a.wav", *MICROPHONES).err) == warns


@pytest.mark.parametrize(
    ("dead", "words"), [([2], "channel 2 carries no signal"), ([1, 4], "channels 1 and 4 carry no signal")]
)
def test_a_dead_channel_is_no_count_and_no_misfit(estimate, dead, words):
    x = snapshots(61, 1000)
    x[:, dead] = 0
    np.save("a.npy", x)
    said = estimate("a.npy", *LINE_FLAGS).err
    assert words in said
    assert "misfit" not in said


def test_a_dead_channel_is_also_named_as_on_the_receiver(estimate):
    np.save("a.npy", snapshots(61, 1000) * [1, 0, 1, 1, 1, 1])
    said = estimate("a.npy", *LINE_FLAGS, "--channels", "5-0").err
    assert "the array's channel 4 is the input's channel 1" in said


def test_a_dead_microphone_is_named_alike(estimate):
    soundfile.write("a.wav", ring_hears(70, 0.04, 8000, 1) * [1, 1, 0, 1], 8000)
    assert "channel 2 carries no signal" in estimate("a.wav", *MICROPHONES).err


def test_units_give_the_same_answer(estimate):
    np.save("a.npy", snapshots(61, 1000))
    words = ("--array", "ula:6:50cm", "--frequency", "299.792458MHz", "--channels", "0-5", "--json")
    (source,) = json.loads(estimate("a.npy", *words).out)["sources"]
    assert source["angle_deg"] == pytest.approx(61, abs=0.5)
