"""Heights, elevations and coupling on their way from the estimator to the user."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from doastream import Array, Estimator, Fit, Source
from doastream.api import schemas
from doastream.cli.main import main
from doastream.runtime.solving.beam import Beamformer
from tests.support.raised import MAST, PANEL, RING, heard, phases


@pytest.fixture
def estimate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(positions_m, direction_deg, *words):
        np.save("take.npy", heard(phases(positions_m, *direction_deg)))
        flags = ["--array", json.dumps(positions_m.tolist()), "--wavelength", "1", "--method", "music"]
        assert main(["estimate", "take.npy", *flags, "--sources", "1", *words]) == 0
        return capsys.readouterr()

    return run


@pytest.fixture
def found_raised(monkeypatch):
    real, source = Estimator.estimate, Source(70, 0, 0.25, 20, 50, 0.75)
    found = {"sources": (source,), "fit": Fit(1.0, True, coupling_db=-12.5)}
    monkeypatch.setattr(Estimator, "estimate", lambda *args, **more: replace(real(*args, **more), **found))


def test_the_table_and_the_json(estimate, found_raised):
    _, names, values, coupling = estimate(RING, (70, 50)).out.splitlines()
    row = dict(zip(names.split(), values.split(), strict=True))
    assert (row["angle_deg"], row["elevation_deg"], row["elevation_std_deg"]) == ("70.00", "50.00", "0.75")
    assert "-12.5 dB" in coupling
    doa = schemas.Doa.model_validate_json(estimate(RING, (70, 50), "--json").out)
    assert (doa.sources[0].elevation_deg, doa.sources[0].elevation_std_deg) == (50, 0.75)
    assert (doa.fit.good, doa.fit.coupling_db) == (True, -12.5)


def test_directions_over_time(estimate, found_raised, tmp_path):
    estimate(RING, (70, 50), "--window", "100", "--output", "a.csv", "--plot", "a.svg")
    *_, last = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    names = ("elevation_deg", "elevation_std_deg", "smoothed_elevation_deg", "coupling_db")
    assert [float(last[name]) for name in names] == [50, 0.75, 50, -12.5]
    assert "elevation (degrees)" in (tmp_path / "a.svg").read_text()


def test_an_upright_panel_gives_the_bearing_behind_it_too(estimate):
    (source,) = json.loads(estimate(PANEL, (-25, 0), "--heading", "100", "--json").out)["sources"]
    found = [source[name] for name in ("angle_deg", "bearing_deg", "mirror_bearing_deg")]
    assert found == pytest.approx([335, 125, 255], abs=0.2)


@pytest.mark.parametrize(
    ("sector", "expected"),
    [
        ("0:360", [330.3, 66.8, 30]),
        ("270:90", [330.3, 66.8, 30]),
        ("0:180", [70, 0, 129.7]),
        ("350:170", [70, 0, 129.7]),
    ],
)
def test_a_tilted_board_gives_both_sides_and_a_sector_chooses(estimate, sector, expected):
    rise = np.radians(51)
    board = 0.3 * np.indices((3, 3)).reshape(2, -1).T @ [[1, 0, 0], [0, np.cos(rise), np.sin(rise)]]
    said = estimate(board, (70, 0), "--method", "auto", "--sector", sector, "--heading", "100", "--json")
    (source,) = json.loads(said.out)["sources"]
    found = [source[name] for name in ("angle_deg", "elevation_deg", "mirror_bearing_deg")]
    assert found == pytest.approx(expected, abs=1)


def test_a_mast_gives_an_angle_from_its_top_and_no_bearing(estimate, tmp_path):
    said = estimate(MAST, (200, 30), "--heading", "100", "--output", "a.jsonl")
    (source,) = json.loads((tmp_path / "a.jsonl").read_text().splitlines()[-1])["sources"]
    assert source["angle_deg"] == pytest.approx(60, abs=0.2)
    assert {source[f"{name}bearing_deg"] for name in ("", "mirror_", "smoothed_")} == {None}
    assert "no compass bearing" in said.err


@pytest.mark.parametrize(("positions_m", "elevation_deg"), [(RING, 60), (PANEL, -35)], ids=["ring", "panel"])
def test_the_beam_peaks_on_a_raised_source_at_its_full_power(positions_m, elevation_deg):
    array, a = Array(positions_m), phases(positions_m, 30, elevation_deg)
    beamformer = Beamformer(array, [1.0], array.range_deg)
    power = beamformer.power(np.outer(a, a.conj()), [elevation_deg])
    assert (beamformer.angles_deg[power.argmax()], power.max()) == pytest.approx((30, 1), rel=0.02)
    assert beamformer.power(np.outer(a, a.conj())).max() < 0.5


def test_rows_of_two_lengths_are_refused(capsys):
    assert main(["estimate", "take.npy", "--array", "[[0, 0], [1, 0, 1]]"]) == 2
    assert "[x, y, z] for every element" in capsys.readouterr().err
