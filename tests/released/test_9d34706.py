"""The formats that release 9d34706 added still open whole.

That release's own code wrote the files in 9d34706/. Never regenerate them. The recordings hold the first 200
snapshots of recording.sigmf-data, and mqtt.txt is what its service published while it replayed `mast`.
"""

from pathlib import Path

import numpy as np
import pytest

import doastream
from doastream.formats.arrays.response import read_response
from doastream.formats.bearings.message import decode, presence_of
from doastream.formats.bearings.saved import read_reports
from tests.released.test_released import POSITIONS_M, assert_keeps
from tests.support.files import items_of, load

HERE = Path(__file__).parent / "9d34706"


@pytest.mark.parametrize("name", ["response.npz", "response.csv"])
def test_a_response(name):
    read = read_response(HERE / name)
    assert (read.azimuth_deg.tolist(), read.elevation_deg.tolist()) == ([*range(0, 360, 60)], [0, 30])
    assert (read.wavelength_m, read.positions_m.tolist()) == (1, POSITIONS_M)
    azimuth, elevation = np.radians(np.meshgrid(read.azimuth_deg, read.elevation_deg, indexing="ij"))
    towards = np.stack([np.cos(azimuth), np.sin(azimuth)], -1) * np.cos(elevation)[..., None]
    written = np.exp(2j * np.pi * towards @ np.transpose(POSITIONS_M)) * (1 + np.arange(5) / 10)
    np.testing.assert_allclose(read.values, written, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "latitudes_deg", "std_deg"), [("mast", [59.35, 59.35], 1.5), ("drive", [59.35015, 59.35025], 2)]
)
def test_a_recording_with_its_pose(name, latitudes_deg, std_deg):
    path = HERE / f"{name}.sigmf-meta"
    np.testing.assert_array_equal(load(path), load(HERE.parent / "recording.sigmf-meta")[:200])
    assert [block.time - 1797822000 for block in items_of(path, size=100)] == pytest.approx([1, 2], abs=1e-5)
    rows = [
        each.to_dict() for each in doastream.stream(path, wave_speed_m_s=3e8, window=100, update_rate_hz=1)
    ]
    assert [row["latitude_deg"] for row in rows] == pytest.approx(latitudes_deg, abs=1e-5)
    for row in rows:
        assert (row["longitude_deg"], row["heading_deg"], row["tuned_hz"]) == pytest.approx((18.07, 100, 3e8))
        assert row["heading_std_deg"] == pytest.approx(std_deg, rel=0.1)
        assert row["sources"][0]["bearing_deg"] == pytest.approx(60, abs=0.5)


def test_the_messages_on_a_broker():
    online, then, offline = (
        decode(line.split(" ", 1)[1]) for line in (HERE / "mqtt.txt").read_text().splitlines()
    )
    assert (presence_of(online), presence_of(offline)) == (("mast", True), ("mast", False))
    (report,) = read_reports([str(HERE / "mqtt.txt")], lambda *skipped: pytest.fail(str(skipped)))
    assert (*report[:4], report.heading_std_deg) == ("mast", 1797822001, 59.35, 18.07, 1.5)
    ((bearing_deg, std_deg, _, frequency_hz, _, track_id, _),) = report.bearings
    assert (bearing_deg, std_deg, frequency_hz, track_id) == pytest.approx(
        (59.7998, 0.1121, 3e8, 1), abs=1e-4
    )
    now = next(doastream.stream(HERE / "mast.sigmf-meta", wave_speed_m_s=3e8, window=100)).to_dict()
    assert_keeps(then, now | {"station": "mast", "age_s": 0.0})
