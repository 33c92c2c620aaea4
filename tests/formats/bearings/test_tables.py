import sqlite3
from contextlib import closing

import pytest

import doastream
from doastream.errors import InputError
from doastream.formats.bearings.saved import read_saved
from doastream.settings.server import ServerSettings
from tests.support.places import HOME, at, bearing, error_m

SOUTH_WEST = (-33.5, -70.25, 45.0)


def read(tmp_path, text, declination_deg=0.0, encoding="utf-8"):
    (path := tmp_path / "hunt.csv").write_text(text, encoding)
    return read_saved([str(path)], lambda why, place: pytest.fail(f"{place}: {why}"), declination_deg)


def only(saved):
    ((report,),) = saved.targets.values()
    return report


@pytest.mark.parametrize(
    "text",
    [
        "lat,lon,bearing\n-33.5,-70.25,45",
        "-33.5 -70.25 45",
        "date,lat,lon,bearing\n21 Jun 2026 14:05,-33.5,-70.25,45",
        "Fox hunt;;\n\nAzimuth (°);Longitude;Latitude\n45,0;-70,25;-33,5\n;;",
        "Place,Latitude,Longitude,LOB\nPier,33°30.0'S,70°15'00\"W,045°T",
        "lat\tlon\tbearing\nS 33 30.0\tW 070 15.0\tN45E",
        "lat,ns,lon,ew,brg\n3330.00,S,07015.00,W,800 mils",
        "lat deg,lat min,lon deg,lon min,bearing\n-33,30,-70,15,45",
        "Lat (°S),Long (°W),Bearing\n33.5,70.25,45",
        'Coordinates,Direction\n"-33.5, -70.25",45',
        "| lat | lon | bearing |\n|---|---|---|\n| -33.5 | -70.25 | 45 |",
        "lat,lon,heading,relative bearing\n-33.5,-70.25,350,55",
        "lat,lon,bearing (mag),declination\n-33.5,-70.25,48,3W",
        "lat,lon,bearing (mag),bearing (true),accuracy\n-33.5,-70.25,48,45,400",
        '[{"lat": -33.5, "lng": -70.25, "bearing": 45}]',
    ],
)
def test_ways_to_write_one_bearing(tmp_path, text):
    report = only(read(tmp_path, text, encoding="cp1252"))
    assert (*report[2:4], report.bearings[0].bearing_deg) == pytest.approx(SOUTH_WEST)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Time,Error (°),Freq (MHz),Observer", "2026-12-21T03:00:00Z,±2,146.52,Åsa"),
        ("timestamp,bearing_std,frequency,StationID", "1797822000000,2,146520 kHz,Åsa"),
        ("Date,Time,sigma,frequency,name", "21.12.2026,3:00,2°,146.52,Åsa"),
    ],
)
def test_the_optional_columns(tmp_path, header, cells):
    report = only(read(tmp_path, f"lat,lon,bearing,{header}\n1,2,3,{cells}"))
    assert report[:2] + report.bearings[0][:4] == ("Åsa", 1797822000, 3, 2, None, 146.52e6)


def test_a_table_of_events(tmp_path):
    header = "start,end,angle_deg,bearing_deg,std_deg,frequency_hz,snr_db,station,latitude,longitude"
    report = only(read(tmp_path, f"{header}\n2026-12-21T03:00:00+00:00,,10,80,,900,,roof,1,2"))
    assert report[:4] + report.bearings[0][:4] == ("roof", 1797822000, 1, 2, 80, None, None, 900)


def test_only_magnetic_bearings_are_turned(tmp_path):
    saved = read(tmp_path, "lat,lon,bearing\n1,2,10\n1,3,10M\n1,4,10T", 5)
    assert [each.bearings[0].bearing_deg for each in saved.targets[None]] == [15, 15, 10]
    assert "--declination" in read(tmp_path, "lat,lon,magnetic bearing\n1,2,10").notes[0]


@pytest.mark.parametrize("header", ["lat,lon,doa,heading", "easting,northing,bearing", "lat,lon,angle_deg"])
def test_unclear_columns_are_refused(tmp_path, header):
    with pytest.raises(InputError, match="head the"):
        read(tmp_path, f"{header}\n1,2,3")


@pytest.mark.parametrize("column", ["Fox", "name"])
def test_named_targets_are_never_mixed(tmp_path, column):
    foxes, spots = {"Red": HOME, "Blue": at(15, 10)}, [at(-900, -500), at(1000, -300)]
    rows = [f"{name},{s[0]},{s[1]},{bearing(s, fox)}" for s in spots for name, fox in foxes.items()]
    rows[-1] = rows[-1].upper()
    (path := tmp_path / "foxes.csv").write_text(
        "\n".join([f"{column},lat,lon,bearing", *rows, "Lone,59,18,5"])
    )
    assert {fix.target: error_m(fix, foxes[fix.target]) < 1 for fix in doastream.locate(path)} == {
        "Red": True,
        "Blue": True,
    }


@pytest.mark.parametrize("field", [30, 330], ids=["clockwise", "as in early 2024"])
def test_the_kraken_apps_log(tmp_path, field):
    spectrum = ", ".join("9.00" if k == 330 else "0.00" for k in range(360))
    line = f"1797822000500, {field}.0, 4.2, -38.5, 433920000, ULA, 436, NOCALL, 1.5, 2.5, 90.0, 90.0"
    report = only(read(tmp_path, f"{line}, GPS, R, R, R, R, {spectrum} \n"))
    assert report[:4] + report.bearings[0][:4] == ("hunt", 1797822000.5, 1.5, 2.5, 120, None, 240, 433.92e6)


def test_df_aggregators_database_is_read_and_left_alone(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "a hunt?.db")) as database, database:
        database.execute(
            "create table lobs (time, station_id, latitude, longitude, confidence, frequency, lob)"
        )
        database.execute(
            "insert into lobs values (1000, 'A', 1, 2, 80, 433.92, 45), (2000, 'A', 1, 2, 0, 433.92, 0)"
        )
    before = path.read_bytes()
    heard, silent = read_saved([str(path)], print).targets[None]
    assert (heard[:4], heard.bearings[0][:4], silent.bearings) == (
        ("A", 1, 1, 2),
        (45, None, None, 433.92e6),
        (),
    )
    assert path.read_bytes() == before


def test_a_wild_position_is_skipped_and_counted(tmp_path):
    rows = [f"{t},{1.1 if t == 7 else 1},{2 + t * 1e-4},5" for t in range(1, 15)]
    (path := tmp_path / "drive.csv").write_text("\n".join(["time,lat,lon,bearing", *rows]))
    skipped = []
    assert (
        len(read_saved([str(path)], lambda why, place: skipped.append((why.cause, place))).targets[None])
        == 13
    )
    assert skipped == [("wild_position", f"{path}, line 8")]


@pytest.mark.parametrize(
    "text", ["-33.5", "33.5°S", "S 33 30", "33°30'00\"S", "33d30m00s S", "-33:30", "33,5 south"]
)
def test_a_latitude_setting_takes_degrees_and_minutes(text):
    assert ServerSettings(latitude=text).latitude == -33.5


@pytest.mark.parametrize("text", ["33.5E", "-33.5N", "33°75'", "33.5°30'", "91N"])
def test_an_impossible_latitude_is_refused(text):
    with pytest.raises(ValueError, match="latitude"):
        ServerSettings(latitude=text)


@pytest.mark.parametrize(
    ("header", "cells", "time_s"),
    [
        ("time", "45829.5", 1750507200),
        ("date", "45829.5", 1750507200),
        ("date,time", "45829,12:00", 1750507200),
        ("date,time", "45829,0.5", 1750507200),
        ("time (s)", "45829.5", 45829.5),
        ("time", "1750507200", 1750507200),
    ],
)
def test_a_spreadsheets_serial_dates_are_days(tmp_path, header, cells, time_s):
    assert only(read(tmp_path, f"lat,lon,bearing,{header}\n-33.5,-70.25,45,{cells}")).time == time_s


@pytest.mark.parametrize(
    ("cell", "name"), [('"Mast ""B"""', 'Mast "B"'), ("Jonas'", "Jonas'"), ("'=a", "=a")]
)
def test_a_name_keeps_its_quotes(tmp_path, cell, name):
    assert only(read(tmp_path, f"station,lat,lon,bearing\n{cell},-33.5,-70.25,45")).station == name
