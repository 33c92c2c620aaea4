import json

import pytest

from doastream.errors import InputError
from doastream.formats.bearings.message import MAX_MESSAGE_BYTES
from doastream.formats.bearings.saved import read_reports
from doastream.locating import Bearing, Report
from tests.support.stations import message, write_lines

TABLE = """\
version,elapsed_s,time,frequency_hz,angle_deg,std_deg,bearing_deg,echo_of,latitude_deg,longitude_deg
1,0.5,100.5,433000000.0,10,1.5,80.25,,59.5,18.5
1,0.5,100.5,433000000.0,20,1.5,70,0,59.5,18.5
1,1.0,101.0,433000000.0,,,,,59.5,18.5
"""


def read(*paths):
    skipped = []
    return read_reports(list(map(str, paths)), lambda why, place: skipped.append((why.cause, place))), skipped


def timeline(path, *times, **changes):
    record = {"version": 1, "elapsed_s": 1.0, "latitude_deg": 1, "longitude_deg": 2}
    sources = [{"bearing_deg": 5}]
    return write_lines(path, [record | {"time": time, "sources": sources} | changes for time in times])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_what_mosquitto_sub_saves_is_sorted_and_its_bad_lines_are_named(tmp_path, encoding):
    lines = [
        'doastream/north/status {"station": "north", "online": true}',
        "doastream/north/doa " + json.dumps(message("north", time=2)),
        "",
        "doastream/old mill%2F2/doa " + json.dumps(message("west", time=1) | {"station": None}),
        '{"station": "west", "online": false}',
        "x" * 5 * MAX_MESSAGE_BYTES,
        json.dumps(message("south", time=3)),
        'doastream/north/doa {"station": "no',
    ]
    (path := tmp_path / "drive.txt").write_text("\r\n".join(lines), encoding)
    reports, skipped = read(path)
    assert [(each.station, each.time) for each in reports] == [("old mill/2", 1), ("north", 2), ("south", 3)]
    assert skipped == [("oversized", f"{path}, line 6"), ("malformed", f"{path}, line 8")]


@pytest.mark.parametrize(
    "text", [TABLE, TABLE.upper().replace(",", ";").replace(".", ",")], ids=["plain", "spreadsheet"]
)
def test_the_rows_of_one_moment_are_one_report(tmp_path, text):
    (path := tmp_path / "roof.csv").write_text(text)
    first = Report("roof", 100.5, 59.5, 18.5, (Bearing(80.25, 1.5, None, 433e6),))
    assert read(path) == ([first, Report("roof", 101, 59.5, 18.5, ())], [])


def test_a_file_that_names_no_station_is_one(tmp_path):
    early = timeline(tmp_path / "a.jsonl", 10, 11)
    during = timeline(tmp_path / "a.ndjson", 10.5)
    assert [each[:2] for each in read(early, during)[0]] == [("a 1", 10), ("a 2", 10.5), ("a 1", 11)]


def test_whole_files_that_cannot_be_used_are_refused(tmp_path):
    with pytest.raises(InputError, match="has version 2"):
        read(timeline(tmp_path / "new.jsonl", 1, version=2))
    with pytest.raises(InputError, match="cannot read"):
        read(tmp_path)
