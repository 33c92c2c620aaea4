import io
import json

import numpy as np
import pytest

from doastream import Array
from doastream.cli.main import main
from doastream.formats.arrays.response import read_response
from tests.offline.test_calibrate import receiver, scratch_folder  # noqa: F401
from tests.support.raised import heard, phases

RING = Array.uca(5, 0.35).positions_m
TETRAHEDRON = np.array([[0, 0, 0], [0.4, 0, 0], [0.2, 0.35, 0], [0.2, 0.1, 0.3], [-0.1, 0.2, 0.2]])
TURN = range(0, 360, 30)
EACH = ("turn_{angle}.npy", "--angles", "0:330:30")


def bent(angle_deg, positions_m=RING, elevation_deg=0.0):
    """Each element hears a share of its neighbour, through an unequal receiver."""
    a = phases(np.pad(positions_m, ((0, 0), (0, 3 - positions_m.shape[1]))), angle_deg, elevation_deg)
    return (a + 0.3j * np.roll(a, 1)) * receiver(len(a))


def record(response=bent, angles_deg=TURN):
    for angle in angles_deg:
        np.save(f"turn_{angle}.npy", heard(response(angle), seed=angle))


def run(command, *words, positions_m=RING):
    return main([command, *map(str, words), "--array", str(positions_m.tolist()), "--wavelength", "1"])


def later_angle(capsys, vector, *flags, positions_m=RING):
    np.save("later.npy", heard(vector))
    capsys.readouterr()
    assert run("estimate", "later.npy", "--json", *flags, positions_m=positions_m) == 0
    (source,) = json.loads(capsys.readouterr().out)["sources"]
    return source["angle_deg"]


def advised(capsys):
    return capsys.readouterr().out.split("Use it with: ")[1].split()


@pytest.mark.parametrize(("positions_m", "up_deg", "name"), [(RING, 0, "r.csv"), (TETRAHEDRON, 30, "r.npz")])
def test_a_dozen_angles_place_a_source_between_them(capsys, positions_m, up_deg, name):
    record(lambda angle: bent(angle, positions_m, up_deg))
    assert run("calibrate", *EACH, "--elevation", up_deg, "--output", name, positions_m=positions_m) == 0
    found = later_angle(capsys, bent(137, positions_m, up_deg), *advised(capsys), positions_m=positions_m)
    assert found == pytest.approx(137, abs=0.5)


@pytest.mark.parametrize("name", ["dipole_ring5", "dipole_ring5_on_mast", "whips5_on_roof", "dipole_line4"])
def test_computed_antennas(recordings, capsys, name):
    with np.load(recordings.parent / f"antennas/{name}.npz") as file:
        positions_m, rows = file["positions_m"], file["response"][:, 0]
    rows = rows / np.abs(rows).mean() * receiver(len(positions_m))
    record(lambda angle: rows[angle // 2])
    assert run("calibrate", *EACH, positions_m=positions_m) == 0
    assert float(capsys.readouterr().out.split("left out: median ")[1].split()[0]) < 0.3
    found = later_angle(capsys, rows[52], "--response", "response.npz", positions_m=positions_m)
    assert found == pytest.approx(104, abs=0.3)


def test_the_error_is_that_of_a_reading_left_out(capsys):
    record(lambda angle: bent(angle + 8 * (angle == 90)))
    assert run("calibrate", *EACH) == 0
    angle, error, _ = capsys.readouterr().out.splitlines()[4].split()
    assert (angle, float(error)) == ("90", pytest.approx(8, abs=1))


def test_the_ends_of_an_arc_are_not_tried(capsys):
    record(angles_deg=[300, 330, 0, 20, 60])
    names = [f"turn_{angle}.npy" for angle in (300, 330, 0, 20, 60)]
    assert run("calibrate", *names, "--angles", "-60:0:30,20,60") == 0
    rows = capsys.readouterr().out.splitlines()[1:6]
    assert [row.endswith("-") for row in rows] == [True, False, False, False, True]
    assert read_response("response.npz").sector_deg == (-60, 60)


def test_a_response_and_a_calibration_are_measured_through_each_other(capsys):
    np.save("split.npy", heard(receiver(5)))
    assert run("calibrate", "split.npy", "--splitter") == 0
    record()
    capsys.readouterr()
    assert run("calibrate", *EACH, "--calibration", "calibration.csv") == 0
    assert later_angle(capsys, bent(200), *advised(capsys)) == pytest.approx(200, abs=0.5)
    restarted = receiver(5, seed=9)
    np.save("one.npy", heard(bent(70) * restarted))
    assert run("calibrate", "one.npy", "--angle", 70, "--response", "response.npz", "--force") == 0
    assert later_angle(capsys, bent(200) * restarted, *advised(capsys)) == pytest.approx(200, abs=0.5)


@pytest.mark.parametrize(
    ("true_deg", "cause"),
    [
        (lambda angle: -angle, "reversed"),
        (lambda angle: {60: 240, 240: 60}.get(angle, angle), "order of the"),
    ],
)
def test_mislabelled_readings_are_not_advised(capsys, true_deg, cause):
    record(lambda angle: bent(true_deg(angle)))
    assert run("calibrate", *EACH) == 1
    out, err = capsys.readouterr()
    assert cause in err and "Use it" not in out


def test_a_turntable_in_a_room_is_saved_with_the_size_of_its_echoes(recordings, capsys):
    folder = recordings / "ble_turntable"
    flags = ["--angles", "0:330:30", "--array", str(folder / "positions.csv"), "--frequency", "2.44e9"]
    assert main(["calibrate", str(folder / "turn_{angle}.npy"), *flags]) == 0
    assert "hold echoes or another source, at -11 dB and up to -8 dB" in capsys.readouterr().err
    assert len(read_response("response.npz").azimuth_deg) == 12


def test_a_second_source_as_strong_as_the_first_is_no_echo(capsys):
    np.save("turn_0.npy", heard(bent(0), seed=1) + heard(bent(110), seed=2))
    assert run("calibrate", *EACH) == 2
    assert "at most -6 dB will do" in capsys.readouterr().err


def test_a_live_feed_waits_for_a_line_at_each_angle(publisher, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n\n"))
    flags = ["--input", publisher.url, "--seconds", 0.1, "--wait", 60, "--angles", "0:330:30"]
    with publisher.streaming(heard(bent(0)).astype(np.complex64)):
        assert run("calibrate", *flags) == 2
    assert "ended before 60 degrees" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("turn_0.npy", "--angles", "0:330:30"), "12 angles and 1 file"),
        (("turn_{angle}.npy", "--angles", "0:360:30"), "given twice"),
        (("turn_{angle}.npy", "--angles", "0:330:0"), "FIRST:LAST:STEP"),
        (("turn_{angle}.npy", "--angles", "0,30,60"), "3 angles are given"),
        (("turn_{angle}.npy", "--angles", "0:330:15"), "at 15 degrees: "),
        (("--input", "turn_0.npy", "--angles", "0:330:30"), "needs a live feed"),
        ((*EACH, "--response", "old.npz"), "only with --angle"),
        (EACH, "at 120 degrees: there is no single dominant source"),
    ],
)
def test_a_poor_measurement_is_refused_and_nothing_is_saved(tmp_path, capsys, words, cause):
    record(lambda angle: bent(angle) * (angle != 120))
    assert run("calibrate", *words) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "response.npz").exists()
