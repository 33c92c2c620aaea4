import argparse
import json
import os
import signal

import numpy as np
import pytest

from doastream.cli.config import load_settings
from doastream.cli.main import main
from tests.page.rig import Rig
from tests.support.raised import RING, heard, phases

FLAGS = ("--array", "uca:5:0.4", "--wavelength", "1", "--method", "music", "--sources", "1")


def actual(azimuth_deg):
    """The ring is turned by 20 degrees, which only its response can tell."""
    return phases(RING, azimuth_deg - 20)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    azimuths = np.arange(0, 360, 10)
    np.savez("ring.npz", azimuth_deg=azimuths, response=[actual(a) for a in azimuths], wavelength_m=1.0)
    np.save("take.npy", heard(actual(73)))


def angle_deg(capsys, *words):
    assert main(["estimate", "take.npy", *FLAGS, "--json", *words]) == 0
    return json.loads(capsys.readouterr().out)["sources"][0]["angle_deg"]


def test_the_response_replaces_the_ideal_one(capsys):
    found = [angle_deg(capsys), angle_deg(capsys, "--response", "ring.npz")]
    assert found == pytest.approx([53, 73], abs=0.2)


def test_it_describes_the_samples_after_channels_swap_and_calibration(capsys, tmp_path):
    cables_deg = [0, 40, -70, 10, 120]
    rows = "".join(f"{k},0,{phase}\n" for k, phase in enumerate(cables_deg))
    (tmp_path / "cables.csv").write_text(f"element,gain_db,phase_deg\n{rows}")
    np.save("take.npy", heard(actual(73) * np.exp(1j * np.radians(cables_deg))).conj()[:, ::-1])
    words = ("--channels", "4,3,2,1,0", "--swap-iq", "--calibration", "cables.csv", "--response", "ring.npz")
    assert angle_deg(capsys, *words) == pytest.approx(73, abs=0.2)


def test_another_wavelength_is_warned_of(capsys):
    assert main(["estimate", "take.npy", *FLAGS, "--response", "ring.npz", "--wavelength", "1.1"]) == 0
    assert "the response was made at 1 m" in capsys.readouterr().err


def test_a_key_is_relative_to_its_file_and_a_variable_beats_it(tmp_path):
    (tmp_path / "etc").mkdir()
    (tmp_path / "etc/a.toml").write_text('array = "uca:5:0.4"\nresponse = "../ring.npz"')
    args, gone = argparse.Namespace(config="etc/a.toml"), {"DOASTREAM_RESPONSE": "gone.npz"}
    assert load_settings(args, environ={}).response_table.size == 5
    assert load_settings(args, environ={"DOASTREAM_RESPONSE": "ring.npz"}).response == "ring.npz"
    assert load_settings(args, environ=gone, calibrated=False).response is None


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--array", "uca:6:0.4"), "ring.npz has 5 elements and the array has 6"),
        (("--band", "500:900"), "--band and --response"),
        (("--response", "gone.npz"), "cannot read gone.npz"),
    ],
)
def test_the_service_refuses_to_start(capsys, words, cause):
    assert (
        main(["serve", "--input", "take.npy", "--array", "uca:5:0.4", "--response", "ring.npz", *words]) == 2
    )
    assert cause in capsys.readouterr().err


def test_it_outlasts_its_file_through_a_change_and_a_restart(tmp_path):
    path = tmp_path / "ring.npz"
    with Rig(heard(actual(73)), *FLAGS, "--response", path) as rig:
        service = rig.service
        beam = service.until("/spectrum", lambda body: body["beam"]["power"])["beam"]
        assert beam["angles_deg"][np.argmax(beam["power"])] == pytest.approx(73, abs=1.1)
        path.unlink()
        assert service.patch({"response": None}).status_code == 422
        assert service.patch({"method": "capon"}).json()["response"] == str(path)
        os.kill(service.get("/status")["worker"]["pid"], signal.SIGKILL)
        service.until("/status", lambda status: status["worker"]["restarts"] and status["state"] == "ok")
        service.until_angle(73)
