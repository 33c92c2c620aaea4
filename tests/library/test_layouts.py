import json

import numpy as np
import pytest

import doastream
from doastream import Array, Estimator, Response, SetupError
from doastream.cli.main import main


def test_a_ring_has_the_textbook_bound_and_its_measured_phase_sensitivity():
    report = doastream.layout("kraken:0.3", wavelength_m=1.0, snr_db=0, snapshots=100)
    (at,), information = report.at, 2 * 100 * 5 / (5 + 1) * (2 * np.pi * 0.3) ** 2 * 5 / 2
    assert at.bound_deg == pytest.approx(np.degrees(information**-0.5))
    assert not at.warnings and str(report).startswith("This array suits")
    b = report.array.steering([40], 1.0).T * np.exp(1j * np.radians(np.eye(5)))  # a degree on each in turn
    results = Estimator(report.array, 1.0, method="bartlett", sources=1).estimate_many(
        b[:, :, None] * b[:, None].conj()
    )
    moves = [result.sources[0].angle_deg - 40 for result in results]
    assert at.phase_sensitivity == pytest.approx(np.linalg.norm(moves), rel=0.01)


def test_a_lines_band_ends_at_half_a_wavelength_where_its_ends_alias():
    report = doastream.layout(Array.ula(4, 0.1), (200, 1720), wave_speed_m_s=343)
    assert report.usable_hz[1] == pytest.approx(1715, rel=0.002)
    assert report.at[0].phase_sensitivity == pytest.approx(report.usable_hz[0] / 200)
    assert report.at[0].ambiguity is None and report.at[1].ambiguity.height > 0.99
    assert "ambiguous at the top" in report.verdict[0] and "small at the bottom" in report.verdict[0]
    assert json.loads(json.dumps(report.to_dict(), allow_nan=False))["at"][0]["bound_deg"][0] is None


def test_a_response_and_a_sector_through_zero_are_used():
    ring, grid = Array.uca(5, 0.3), np.arange(0, 360.0, 5)
    larger = Response(grid, ring.steering(grid, 0.5).T)
    plain, tabulated = (
        doastream.layout(ring, wavelength_m=1, sector_deg=(330, 30), response=each) for each in (None, larger)
    )
    assert tabulated.at[0].bound_deg == pytest.approx(plain.at[0].bound_deg / 2, rel=0.01)
    with pytest.raises(SetupError, match="one frequency only"):
        doastream.layout(ring, (1e8, 2e8), response=larger)


def test_the_command_names_a_wide_rings_ambiguity(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    plot = tmp_path / "ring.svg"
    assert (
        main(["layout", "--array", "uca:5:1.5", "--frequency", "433MHz", "--json", "--plot", str(plot)]) == 0
    )
    report = json.loads(capsys.readouterr().out)
    assert report["at"][0]["ambiguity"]["height"] == pytest.approx(0.97, abs=0.005)
    assert report["at"][0]["warnings"] and "ambiguous" in report["verdict"][0]
    assert report["usable_hz"][1] < 433e6 and "worst lobe, 0.97" in plot.read_text()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "give a frequency"),
        ("--frequency 1e8 --wavelength 1", "only one"),
        ("--frequency 400MHz:100MHz", "lower first"),
        ("--frequency 433", "in hertz"),
        ("--frequency 1e8 --snr 900", "-60 to 60"),
    ],
)
def test_refusals(flags, cause, capsys):
    assert main(["layout", "--array", "uca:5:0.3", *flags.split()]) == 2
    assert cause in capsys.readouterr().err
