"""The recipes in docs/guide/recordings.md, run as they are written."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.io import savemat

from doastream.cli.main import main
from tests.support.files import iqf_frame, write_sigmf
from tests.support.scenes import snapshots

PAGE = (Path(__file__).parents[2] / "docs/guide/recordings.md").read_text()
RECIPES = re.findall(r"`doastream (estimate [^`]+)` \|", PAGE)
ANGLE_DEG = 205
RING = 0.2 * np.exp(2j * np.pi * np.arange(5) / 5)


def write_sound(folder, rate_hz=8000):
    rng = np.random.default_rng(0)
    delays_s = np.abs(1e4 * np.exp(1j * np.radians(ANGLE_DEG)) - RING) / 343
    turns = np.fft.rfftfreq(rate_hz, 1 / rate_hz)[:, None] * delays_s
    heard = np.fft.irfft(
        np.fft.rfft(rng.normal(0, 0.1, rate_hz))[:, None] * np.exp(-2j * np.pi * turns), axis=0
    )
    heard += rng.normal(0, 0.01, heard.shape)
    soundfile.write(folder / "room.flac", heard, rate_hz)
    for k in range(5):
        soundfile.write(folder / f"mic{k + 1}.wav", heard[:, k], rate_hz)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recipes")
    positions_m = np.column_stack([RING.real, RING.imag])
    x = snapshots(ANGLE_DEG, 2000, positions_m=positions_m, wavelength_m=299_792_458 / 433e6)
    write_sigmf(folder / "take1", x, [{"core:frequency": 433e6}])
    (folder / "frames").mkdir()
    for k in range(5):
        (folder / f"frames/frame_{k}.iqf").write_bytes(iqf_frame(x[k::5], k))
        x[:, k].tofile(folder / f"ch{k}.cf32")
    (x.view(np.float32) * 1000).astype("<i2").tofile(folder / "dump.bin")
    savemat(folder / "trial.mat", {"X": x.T, "Y": x.conj()})
    write_sound(folder)
    return folder


def test_every_format_has_a_recipe():
    assert len(RECIPES) == 7


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda recipe: recipe.split()[1])
def test_recipe(folder, recipe, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    assert main([*shlex.split(recipe), "--json"]) == 0, capsys.readouterr().err
    strongest = json.loads(capsys.readouterr().out)["sources"][0]
    assert strongest["angle_deg"] == pytest.approx(ANGLE_DEG, abs=1)
