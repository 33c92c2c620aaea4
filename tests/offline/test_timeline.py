import csv
import json
from pathlib import Path

import numpy as np
import pytest

from doastream.api.schemas import Doa
from doastream.cli.main import main
from tests.support.files import room_for, write_sigmf
from tests.support.scenes import LINE, snapshots

FLAGS = ("--wave-speed", "1e6", "--window", "200", "--update-rate", "5")


@pytest.fixture
def take(tmp_path, monkeypatch):
    """A second from 61 degrees, then a retune and a second from 130. It states its geometry and heading."""
    monkeypatch.chdir(tmp_path)
    stated = {
        "spatial:element_geometry": [{"point": [x, y, 0]} for x, y in LINE.tolist()],
        "spatial:aperture_azimuth": 100,
    }
    x = np.concatenate([snapshots(61, 1000), snapshots(130, 1000, wavelength_m=1.25)])
    captures = [{"core:frequency": 1e6} | stated, {"core:sample_start": 1000, "core:frequency": 8e5} | stated]
    return str(write_sigmf(tmp_path / "$x^$", x, captures))


def test_csv_and_plot_follow_a_retune(take, tmp_path):
    assert main(["estimate", take, *FLAGS, "--output", "a.csv", "--plot", "a.png"]) == 0
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [float(row["angle_deg"]) for row in rows] == pytest.approx([61] * 5 + [130] * 5, abs=0.5)
    assert [float(row["elapsed_s"]) for row in rows] == pytest.approx(0.2 * np.arange(1, 11))
    assert [row["track_id"] for row in rows] == ["1"] * 5 + ["2"] * 5
    assert (rows[0]["version"], float(rows[0]["bearing_deg"])) == ("1", pytest.approx(39, abs=0.5))
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("name", "end"), [("a.csv", b",False\r\n"), ("a.jsonl", b"}\n")])
def test_a_full_disk_leaves_whole_rows(take, tmp_path, capsys, name, end):
    with room_for(2000):
        assert main(["estimate", take, *FLAGS, "--output", name]) == 2
    assert f"cannot write {name}" in capsys.readouterr().err
    assert (tmp_path / name).read_bytes().endswith(end)


def test_json_lines_and_a_flag_that_beats_the_recording(take, tmp_path):
    assert main(["estimate", take, *FLAGS, "--heading", "0", "--output", "a.jsonl"]) == 0
    last = json.loads((tmp_path / "a.jsonl").read_text().splitlines()[-1])
    assert (last["version"], last["snapshot"], last["frequency_hz"]) == (1, 2000, 8e5)
    assert last["sources"][0]["bearing_deg"] == pytest.approx(230, abs=0.5)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ((), "--output"),
        (("--window", "9"), "add --output"),
        (("--array", "mast.csv", "--output", "mast.csv"), "never overwritten"),
        (("--output", "a.xls"), ".csv"),
        (("--output", "nowhere/a.csv", "--plot", "a.png"), "cannot write"),
        (("--output", "a.csv", "--bandwidth", "1e5"), "does not suit"),
        (("--channels", "x"), "--channels"),
        (("--offset", "5"), "needs --bandwidth"),
    ],
)
def test_a_refusal_leaves_the_folder_as_it_was(take, tmp_path, capsys, words, cause):
    np.savetxt("mast.csv", LINE, delimiter=",")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert main(["estimate", take, "--wave-speed", "1e6", *words]) == 2
    assert cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.filterwarnings("error")
def test_a_name_in_another_script_is_plotted_quietly(tmp_path):
    np.save(path := tmp_path / "測定.npy", snapshots(61, 600))
    flags = ["--array", "ula:6:0.5", "--wavelength", "1", "--plot", str(tmp_path / "a.png")]
    assert main(["estimate", str(path), *flags]) == 0


def test_stretches_of_unknown_frequency_are_left_out(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    elsewhere = snapshots(130, 1000, wavelength_m=1.25)
    captures = [
        {},
        {"core:sample_start": 1000, "core:frequency": 1e6},
        {"core:sample_start": 2000, "doastream:after": "restarted"},
    ]
    write_sigmf("take", np.concatenate([elsewhere, snapshots(61, 1000), elsewhere]), captures)
    words = ["take", "--array", "ula:6:0.5", "--wave-speed", "1e6"]

    def answer(*command):
        capsys.readouterr()
        main([*command, *words, "--json"])
        return json.loads(capsys.readouterr().out)

    assert [s["angle_deg"] for s in answer("estimate")["sources"]] == pytest.approx([61], abs=0.2)
    assert answer("estimate", "--frequency", "1e6")["snapshots"] == 3000
    assert answer("check")["findings"][-1]["angles_deg"] == pytest.approx([61], abs=0.2)
    assert main(["estimate", *words, *FLAGS, "--output", "a.csv"]) == 0
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [float(row["angle_deg"]) for row in rows] == pytest.approx([61] * 5, abs=0.5)
    assert float(rows[0]["elapsed_s"]) == pytest.approx(1.2)


def test_a_json_line_is_also_a_doa_object(tmp_path):
    recording, output = Path(__file__).parents[1] / "released/recording.sigmf-meta", tmp_path / "x.jsonl"
    assert main(["estimate", str(recording), "--window", "200", "--output", str(output)]) == 0
    for seq, row in enumerate(map(json.loads, output.read_text().splitlines()), 1):
        doa = Doa.model_validate({name: row[name] for name in Doa.model_fields})
        assert (doa.seq, doa.tuned_hz, doa.fit.good) == (seq, row["frequency_hz"], row["fit_good"])
