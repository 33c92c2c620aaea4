"""--noise-reference, and the fields for echoes, spread and the noise model."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from doastream import Estimator
from doastream.api import schemas
from doastream.cli.main import main
from doastream.estimation.result import Result, Source, Spectrum
from doastream.runtime.noise_reference import read_reference
from doastream.settings.processing import Settings
from tests.support.scenes import snapshots
from tests.support.signals import sound

LINE = ("--array", "ula:6:0.5", "--wavelength", "1")
SOUND = ("--array", "ula:4:0.05", "--wave-speed", "343", "--band", "500:3000")
TUNED = "?rate=1000&frequency=3e8"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """A fan at 120 degrees, 6 dB louder in the take, where a source at 61 joins it."""
    monkeypatch.chdir(tmp_path)
    np.save("fan.npy", snapshots(120, 10_000, snr_db=10, seed=1))
    np.save("take.npy", 2 * snapshots(120, 2000, snr_db=10, seed=2) + snapshots(61, 2000, snr_db=99))


def angles(capsys, *words):
    assert main(["estimate", *words, "--json"]) == 0
    doa = schemas.Doa.model_validate_json(capsys.readouterr().out)
    return sorted(source.angle_deg for source in doa.sources)


def test_an_interferer_in_the_reference_is_not_reported(capsys):
    assert angles(capsys, "take.npy", *LINE) == pytest.approx([61, 120], abs=0.5)
    assert angles(capsys, "take.npy", *LINE, "--noise-reference", "fan.npy") == pytest.approx([61], abs=0.5)


def test_nor_is_it_over_time():
    assert main(["estimate", "take.npy", *LINE, "--noise-reference", "fan.npy", "--output", "t.jsonl"]) == 0
    with Path("t.jsonl").open() as file:
        found = [[round(s["angle_deg"]) for s in json.loads(line)["sources"]] for line in file]
    assert found
    assert all(each == [61] for each in found)


def test_nor_is_it_in_sound(capsys):
    soundfile.write("fan.wav", sound(120, 3, seed=3), 8000, "FLOAT")
    soundfile.write("take.wav", sound(120, 2, seed=5) + sound(61, 2, seed=7), 8000, "FLOAT")
    assert angles(capsys, "take.wav", *SOUND, "--noise-reference", "fan.wav") == pytest.approx([61], abs=2)


def test_it_is_conditioned_as_the_input_is_but_never_squelched():
    order = (5, 3, 4, 0, 1, 2)
    settings = Settings(
        array="ula:6:0.5", noise_reference="fan.npy", channels=order, swap_iq=True, squelch=20
    )
    x = np.load("fan.npy")[:, order].conj()
    np.testing.assert_allclose(read_reference(settings).covariance, x.T @ x.conj() / len(x), atol=5e-3)


def test_a_settings_file_names_it_from_its_own_folder(capsys, tmp_path, monkeypatch):
    (tmp_path / "s.toml").write_text('noise_reference = "fan.npy"')
    monkeypatch.chdir("/")
    words = (str(tmp_path / "take.npy"), *LINE, "--config", str(tmp_path / "s.toml"))
    assert angles(capsys, *words) == pytest.approx([61], abs=0.5)


@pytest.mark.parametrize("more", [(), ("--output", "t.csv")])
@pytest.mark.parametrize(
    ("reference", "words"),
    [
        ("fan.npy?rate=2000", "has 2000 samples a second and the input has 1000"),
        ("fan.npy?frequency=3.1e8", "tuned to 310000000 Hz and the input is tuned to 300000000 Hz"),
        ("five.npy", "fits 6 channels"),
        ("short.npy", "for longer"),
        ("silent.npy", "silent"),
        ("gone.npy", "gone.npy"),
    ],
)
def test_one_that_does_not_match_is_refused(capsys, reference, words, more):
    fan = np.load("fan.npy")
    for name, x in {"five": fan[:, :5], "short": fan[:9], "silent": 0 * fan}.items():
        np.save(name, x)
    assert main(["estimate", "take.npy" + TUNED, *LINE, "--noise-reference", reference, *more]) != 0
    error = capsys.readouterr().err
    assert f"--noise-reference {reference} cannot be used" in error
    assert words in error


def test_echoes_spread_and_the_noise_model_reach_every_output(capsys, monkeypatch):
    sources = (Source(130.0, 3.0, spread_deg=4.0), Source(61.0, 0.0), Source(20.0, -6.0, echo_of=1))
    spectrum = Spectrum(np.arange(3.0), np.ones(3))
    result = Result(
        method="auto", snapshots=500, sources=sources, spectrum=spectrum, noise_model="diagonal+isotropic"
    )
    monkeypatch.setattr(Estimator, "estimate", lambda *_, **__: result)
    for more in ((), ("--output", "t.csv"), ("--output", "t.jsonl")):
        assert main(["estimate", "take.npy", *LINE, *more]) == 0
    text = capsys.readouterr().out
    for words in ("2 sources and 1 echo", "20.00 is an echo of the one at 61.00", "spread_deg", "+isotropic"):
        assert words in text

    assert main(["estimate", "take.npy", *LINE, "--json"]) == 0
    with Path("t.jsonl").open() as lines, Path("t.csv").open() as table:
        records, rows = (
            [json.loads(capsys.readouterr().out), *map(json.loads, lines)],
            [*csv.DictReader(table)],
        )
    for record in records:
        assert record["noise_model"] == "diagonal+isotropic"
        assert [(s["spread_deg"], s["echo_of"]) for s in record["sources"]] == [
            (4, None),
            (None, None),
            (None, 1),
        ]
    assert [(row["spread_deg"], row["echo_of"]) for row in rows[:3]] == [("4.0", ""), ("", ""), ("", "1")]
    assert rows[0]["noise_model"] == "diagonal+isotropic"
