"""Coupling and elevation are no faults of the wiring, and hide none."""

import numpy as np
import pytest

from doastream.cli.main import main
from tests.offline.test_calibrate import scratch_folder  # noqa: F401
from tests.offline.test_check import check  # noqa: F401
from tests.support.raised import PANEL, RING, heard, phases

# ruff: noqa: F811

ANTENNAS = ["dipole_ring5", "dipole_ring5_on_mast", "whips5_on_roof", "dipole_line4"]


def take(samples, positions_m, angle_deg):
    np.save("take.npy", samples)
    return ["take.npy", "--array", str(positions_m.tolist()), "--wavelength", "1", "--angle", str(angle_deg)]


def computed(recordings, name, angle_deg, up_deg=0):
    with np.load(recordings.parent / f"antennas/{name}.npz") as file:
        row = file["response"][angle_deg // 2, up_deg // 10]
        return heard(row / np.abs(row).mean()), file["positions_m"], angle_deg


@pytest.mark.parametrize(("positions_m", "up_deg"), [(RING, 50), (RING, 70), (PANEL, -30)])
def test_a_raised_source_passes_and_a_swap_behind_it_is_found(check, positions_m, up_deg):
    samples = heard(phases(positions_m, 63, up_deg))
    status, found = check(*take(samples, positions_m, 63))
    assert (status, found["wiring"]["elevation_deg"]) == (0, pytest.approx(up_deg, abs=4))
    order = [2, 1, 0, *range(3, len(positions_m))]
    status, found = check(*take(samples[:, order], positions_m, 63), "--elevation", up_deg)
    assert (status, found["wiring"]["flags"]) == (1, ["--channels", ",".join(map(str, order))])


@pytest.mark.parametrize("name", ANTENNAS)
@pytest.mark.parametrize(("angle_deg", "up_deg"), [(64, 0), (130, 50)])
def test_coupled_antennas_pass(recordings, check, name, angle_deg, up_deg):
    status, found = check(*take(*computed(recordings, name, angle_deg, up_deg)))
    assert (status, found["wiring"]["flags"]) == (0, None)


@pytest.mark.parametrize("name", ANTENNAS[:3])
def test_faults_are_found_behind_coupling(recordings, check, name):
    samples, *scene = computed(recordings, name, 64)
    assert check(*take(samples.conj(), *scene))[1]["wiring"]["flags"] == ["--swap-iq"]
    assert check(*take(samples[:, [0, 1, 3, 2, 4]], *scene))[1]["wiring"]["flags"] == [
        "--channels",
        "0,1,3,2,4",
    ]


def test_gains_that_differ_by_30_db_are_no_fault(check):
    words = take(heard(phases(RING, 63)) * [1, 1, 10**-1.5, 1, 1], RING, 63)
    assert check(*words)[0] == 0
    assert main(["calibrate", *words]) == 0


def test_one_angle_is_not_advised_for_coupling(recordings, capsys):
    assert main(["calibrate", *take(*computed(recordings, "dipole_ring5_on_mast", 64))]) == 0
    out, err = capsys.readouterr()
    assert "given coupling" in err and "--calibration" not in out


def test_a_raised_reference_needs_its_elevation(capsys):
    words = ["calibrate", *take(heard(phases(RING, 63, 50)), RING, 63), "--force"]
    assert main(words) == 0
    assert "give --elevation" in capsys.readouterr().err
    assert main([*words, "--elevation", "50"]) == 0
    assert not capsys.readouterr().err
    assert np.abs(np.loadtxt("calibration.csv", delimiter=",", skiprows=9, usecols=2)).max() < 1


def test_a_second_angle_rejects_one_angle_on_the_bluetooth_ring(recordings, check):
    ring = ["--array", "uca:8:0.0596", "--frequency", "2.44e9"]
    assert main(["calibrate", str(recordings / "ble_uca8/x1y0_b2.npy"), *ring, "--angle", "71"]) == 0
    second = [recordings / "ble_uca8/x1y0_b4.npy", *ring, "--angle", 142]
    status, found = check(*second, "--calibration", "calibration.csv")
    assert status == 1 and "calibrate --angles" in found["wiring"]["text"]
