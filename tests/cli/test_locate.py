import json

import numpy as np
import pytest

from doastream.cli.config import load_locate_settings, load_settings
from doastream.cli.main import main, parse
from tests.support.scenes import snapshots
from tests.support.stations import EMITTER, PLACES, bearing_deg, message, miss_m, write_lines


def located(capsys, *words):
    assert main(["locate", *map(str, words)]) == 0
    printed = capsys.readouterr()
    return json.loads(printed.out)["features"], printed.err


def test_flags_variables_and_a_file_take_units_and_pass_over_a_stations_variables(tmp_path):
    (path := tmp_path / "locate.toml").write_text('max_range = "40km"\nhistory = "5min"\nport = 1\n')
    environ = {"DOASTREAM_HISTORY": "10min", "DOASTREAM_HEADING": "90", "DOASTREAM_MQTT": "mqtt://localhost"}
    settings = load_locate_settings(parse(["locate", "--config", str(path), "--port", "2"]), environ)
    assert (settings.max_range, settings.history, settings.port, settings.broker.port) == (4e4, 600, 2, 1883)
    station = parse(["serve", "--array", "ula:4:0.5", "--wavelength", "1"])
    assert load_settings(station, environ={"DOASTREAM_MAX_STATIONS": "3"}).station is None


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("", "give --mqtt"),
        ("mqtt://localhost", "give a broker as --mqtt"),
        ("a.jsonl --mqtt mqtt://localhost", "--mqtt is for live stations"),
        ("a.jsonl --port 1", "add --map"),
        ("a.jsonl --max-age 5Hz", "--max-age is '5Hz'"),
        ("--tiles http://localhost/{z}/{x}.png", "--tiles is not an address"),
        ("--tiles http://localhost/{z}/{x}/{y}?key={key}", "--tiles is not an address"),
        ("--tiles http://localhost;script-src/{z}/{x}/{y}", "--tiles is not an address"),
        ("--tiles-attribution me", "give --tiles too"),
        (__file__, "no usable result"),
    ],
)
def test_refusals_name_the_remedy(capsys, words, complaint):
    assert main(["locate", *words.split()]) == 2
    assert complaint in capsys.readouterr().err


def test_a_drive_that_is_over_gives_one_point(tmp_path, capsys):
    way = [(59.351, 18.08 + k * 1e-3) for k in range(60)]
    drive = [message("car", place, time=1e9 + 4 * k) for k, place in enumerate(way)]
    (fix,), warnings = located(capsys, write_lines(tmp_path / "drive.jsonl", [*drive, {"state": "ok"}]))
    assert miss_m(fix) < 20
    assert fix["properties"]["stations"] == ["car"]
    assert "skipped 1 of 61 results" in warnings


def test_two_drives_on_different_days_keep_both_emitters(tmp_path, capsys):
    other, lines = (59.342, 18.1), []
    for day, (name, emitter) in enumerate([("car", EMITTER), ("van", other)]):
        way = [(59.351, 18.08 + k * 2e-3) for k in range(30)]
        lines += [
            message(name, place, emitter, time=1e9 + 86400 * day + 8 * k) for k, place in enumerate(way)
        ]
    (first, second), _ = located(capsys, write_lines(tmp_path / "drives.jsonl", lines))
    assert max(miss_m(first), miss_m(second, other)) < 20


def test_one_fixed_station_gives_no_point_and_says_why(tmp_path, capsys):
    features, warnings = located(capsys, write_lines(tmp_path / "one.jsonl", [message("north")]))
    assert features == []
    assert "only north has a bearing" in warnings


def test_it_reads_both_forms_that_estimate_writes(tmp_path, capsys):
    positions_m = np.array([[0, 0], [0.4, 0], [0, 0.4], [0.4, 0.4]])
    outputs = [tmp_path / name for name in ("north.csv", "west.jsonl")]
    for output in outputs:
        place = PLACES[output.stem]
        angle_deg = (90 - bearing_deg(place, EMITTER)) % 360
        np.save(recording := output.with_suffix(".npy"), snapshots([angle_deg], 600, positions_m=positions_m))
        flags = ["--array", json.dumps(positions_m.tolist()), "--wavelength", "1", "--heading", "90"]
        flags += ["--latitude", str(place[0]), "--longitude", str(place[1]), "--window", "300"]
        assert main(["estimate", f"{recording}?rate=1000", *flags, "--output", str(output)]) == 0
    capsys.readouterr()
    (fix,), _ = located(capsys, *outputs)
    assert miss_m(fix) < 60
    assert fix["properties"]["stations"] == ["north", "west"]
