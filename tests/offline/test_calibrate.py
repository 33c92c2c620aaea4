import json
from pathlib import Path

import numpy as np
import pytest

from doastream import Array
from doastream.cli.main import main
from doastream.cli.output_file import save
from doastream.errors import SetupError
from doastream.formats.arrays.calibration import read_calibration
from tests.support.files import room_for
from tests.support.scenes import snapshots

LINE, RING = "ula:6:0.5", "uca:5:0.35"


def receiver(elements, seed=5):
    rng = np.random.default_rng(seed)
    return 10 ** (rng.uniform(-3, 3, elements) / 20) * np.exp(2j * np.pi * rng.random(elements))


def heard(array, angles_deg, count=2000, **scene):
    positions_m = Array.parse(array).positions_m
    return snapshots(angles_deg, count, positions_m=positions_m, **scene) * receiver(len(positions_m))


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command, samples, array, *flags):
    np.save("take.npy", samples)
    return main([command, "take.npy", "--array", array, "--wavelength", "1", *map(str, flags)])


def later_angle(capsys, samples, array, *flags):
    capsys.readouterr()
    assert run("estimate", samples, array, "--calibration", "calibration.csv", "--json", *flags) == 0
    (source,) = json.loads(capsys.readouterr().out)["sources"]
    return source["angle_deg"]


@pytest.mark.parametrize(("array", "later_deg"), [(LINE, (25, 131)), (RING, (131, 290))])
@pytest.mark.parametrize("reference", [("--angle", 70), ("--splitter",)])
def test_later_directions_come_within_half_a_degree(capsys, array, later_deg, reference):
    samples = heard(array, 70)
    if reference == ("--splitter",):
        samples = snapshots(0, 2000, positions_m=np.zeros((samples.shape[1], 2))) * receiver(samples.shape[1])
    assert run("calibrate", samples, array, *reference) == 0
    for angle in later_deg:
        assert later_angle(capsys, heard(array, angle, seed=1), array) == pytest.approx(angle, abs=0.5)


def test_it_works_through_channels_swapped_iq_and_a_selection(capsys):
    def wired(angle_deg):
        rng, turn = np.random.default_rng(3), 2j * np.pi * np.arange(20_000)[:, None] / 1e5
        wanted = heard(RING, angle_deg, 1, snr_db=200) * np.exp(20e3 * turn)
        neighbour = 3 * heard(RING, 200, 1, snr_db=200) * np.exp(-20e3 * turn)
        noise = 0.1 * rng.standard_normal((20_000, 12)).view(complex)
        return noise + np.pad(wanted + neighbour, ((0, 0), (1, 0)))[:, ::-1].conj()

    def command(name, angle_deg, *more):
        np.save("take.npy", wired(angle_deg))
        flags = f"--array {RING} --frequency 299792458 --channels 4,3,2,1,0 --swap-iq --offset 20e3"
        return main([name, "take.npy?rate=1e5", *flags.split(), "--bandwidth", "10e3", *more])

    assert command("calibrate", 70, "--angle", "70") == 0
    capsys.readouterr()
    assert command("estimate", 310, "--calibration", "calibration.csv", "--json") == 0
    assert json.loads(capsys.readouterr().out)["sources"][0]["angle_deg"] == pytest.approx(310, abs=0.5)


def test_a_live_feed_is_saved_with_its_frequency_date_and_residual(publisher):
    flags = ["--input", publisher.url, "--array", LINE, "--seconds", "0.2", "--wait", "60", "--angle", "70"]
    with publisher.streaming(heard(LINE, 70).astype(np.complex64), frequency_hz=299792458):
        assert main(["calibrate", *flags, "--output", "live.csv"]) == 0
    saved = read_calibration("live.csv")
    ratio = saved.response / receiver(6)
    np.testing.assert_allclose(ratio, ratio[0], rtol=0.02)
    assert (saved.frequency_hz, saved.angle_deg) == (299792458, 70)
    assert saved.date.endswith("Z") and saved.residual_db < -25


def test_a_moved_frequency_warns(capsys):
    assert run("calibrate", heard(LINE, 70), LINE, "--angle", 70) == 0
    assert (
        run("estimate", heard(LINE, 70), LINE, "--calibration", "calibration.csv", "--wavelength", 1.1) == 0
    )
    assert "the frequency has moved" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("samples", "flags", "cause"),
    [
        (heard(LINE, [70, 120]), (), "no single dominant source"),
        (heard(LINE, []), (), "no single dominant source"),
        (heard(LINE, 70) * [1, 1, 0, 1, 1, 1], (), "dead: input channel 2"),
        (np.where(np.arange(6) == 4, 5 * heard(LINE, []), heard(LINE, 70)), (), "not reach input channel 4"),
        (heard(LINE, 70).view(float).clip(-1, 1).view(complex), (), "clipped"),
        (heard(LINE, 70, 20), (), "too few"),
        (heard(LINE, 70).real, (), "real"),
        (heard(LINE, 70), ("--output", "missing/c.csv"), "cannot write"),
    ],
)
def test_a_poor_reference_is_refused_and_nothing_is_saved(tmp_path, capsys, samples, flags, cause):
    assert run("calibrate", samples, LINE, "--angle", 70, *flags) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "calibration.csv").exists()


def test_a_band_is_refused_with_the_reason(capsys):
    flags = ["--array", "ula:4:0.05", "--wave-speed", "343", "--band", "1000:3000", "--splitter"]
    assert main(["calibrate", "talk.wav", *flags]) == 2
    assert "cannot describe a whole --band" in capsys.readouterr().err


def test_a_file_is_replaced_only_by_force_and_an_old_calibration_plays_no_part(tmp_path, capsys):
    (tmp_path / "array.toml").write_text('calibration = "calibration.csv"')
    flags = (heard(LINE, 70), LINE, "--angle", 70, "--config", "array.toml")
    assert run("calibrate", *flags) == 0
    first = read_calibration("calibration.csv").response
    assert run("calibrate", *flags) == 2
    assert "--force" in capsys.readouterr().err
    assert run("calibrate", *flags, "--force") == 0
    with room_for(20):
        for name in ("calibration.csv", "new.csv"):
            with pytest.raises(SetupError, match="cannot write"):
                save(Path(name), b"x" * 100, force=True)
    assert not [*tmp_path.glob("new.csv"), *tmp_path.glob(".doastream*")]
    np.testing.assert_array_equal(read_calibration("calibration.csv").response, first)
