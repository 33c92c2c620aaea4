"""A station that is killed and started again on its folder."""

import os
import signal

import numpy as np
import pytest

from tests.support.scenes import snapshots

RING = 0.35 * np.array([[np.cos(t), np.sin(t)] for t in 2 * np.pi * np.arange(5) / 5])
CABLES, OTHER_CABLES = np.exp(1j * np.radians([[0, 70, -120, 160, 35], [0, -95, 40, 10, 170]])).astype("c8")


def heard(angle_deg, cables=CABLES):
    return cables * snapshots(angle_deg, 2000, positions_m=RING)


def test_what_was_acknowledged_outlives_a_kill_and_is_checked_against_the_data(start, publisher, tmp_path):
    words = (
        "serve",
        "--input",
        publisher.url,
        "--array",
        "uca:5:0.35",
        "--wavelength",
        1,
        "--state",
        tmp_path,
    )
    first = start(*words, "--update-rate", 5)
    with publisher.streaming(heard(100), interval_s=0.05):
        first.until_state("ok")
        first.send("POST", "/calibration?angle=100&seconds=0.1").raise_for_status()
        first.send("POST", "/noise-reference?seconds=0.1").raise_for_status()
        first.until("/noise-reference", lambda reference: reference["state"] == "in_use")
    assert "stored phases" not in first.log  # a fresh calibration is not checked
    assert first.patch({"heading": 30, "sector": "0:300"}).headers["Doastream-Stored"] == "true"
    assert "the calibration is now live 1" in first.log and "heading = 30" in first.log
    downloaded = first.request("/noise-reference.npz").content
    first.close()

    second = start(*words, "--update-rate", 5, "--sector", "0:350")
    config, notes = second.get("/config"), " ".join(second.get("/state")["notes"])
    assert (config["heading"], config["sector"], config["calibration"]) == (30, [0, 350], "live 1")
    assert "restored the calibration" in notes and "--sector has been changed" in notes
    assert "restored the noise reference" in second.log
    assert second.request("/noise-reference.npz").content[-999:-400] == downloaded[-999:-400]
    with publisher.streaming(heard(27), interval_s=0.05):
        assert second.until_angle(27)["sources"][0]["bearing_deg"] == pytest.approx(3, abs=0.5)
    os.kill(second.get("/status")["worker"]["pid"], signal.SIGKILL)
    second.until("/status", lambda status: status["worker"]["restarts"])
    with publisher.streaming(heard(27, OTHER_CABLES), interval_s=0.05):
        doa = second.until("/doa", lambda doa: doa["sources"] or "withheld" in (doa["detail"] or ""))
        assert (doa["state"], doa["sources"]) == ("error", [])
        assert second.send("DELETE", "/state").json() == {"state": "ok", "detail": None, "notes": []}
        status = second.until("/status", lambda status: status["state"] == "ok")
    assert (status["calibration"]["state"], status["noise_reference"]["state"]) == ("none", "none")
    assert second.get("/config")["heading"] is None
