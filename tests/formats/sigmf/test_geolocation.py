"""The pose that a recording keeps, from the writer to what `estimate` says."""

import csv
import json
from contextlib import closing

import pytest
import sigmf

from doastream import Array
from doastream.cli.main import main
from doastream.errors import InputError
from doastream.feeds.open import open_recording
from doastream.formats.feed import Block, Loss
from doastream.formats.gpsd import Reports
from doastream.formats.sigmf.output import Output
from doastream.formats.sigmf.writer import Writer
from doastream.model.navigator import Mounting
from doastream.model.pose import Pose
from doastream.model.trail import Placed
from doastream.runtime.ingest import Ingest
from doastream.settings.processing import Settings
from tests.support.drives import corner_deg, tpv
from tests.support.scenes import snapshots

RING = Array.uca(5, 0.3)


def write(stem, pose=None, steps=range(1, 161)):
    """16 s round a corner past a source at 200, unless it has a `pose`. The samples' date is wrong."""
    reports = Reports(Mounting())
    with closing(output := Output(str(stem))):
        writer = Writer(output, RING, None, pose)
        for k in steps:
            if k % 10 == 0 or k == 1:
                at_s = k // 10
                fix = tpv(
                    1.8e9 + at_s, lat=59 + at_s * 1e-4, track=corner_deg(at_s) % 360, mode=1 + 2 * (k < 150)
                )
                reports.feed(fix, 500 + at_s)
            if 60 < k <= 80:
                writer.interrupt(Loss("gap", "lost"))
                continue
            x = snapshots(
                corner_deg(0 if pose else k / 10 - 0.05) - 200, 100, positions_m=RING.positions_m, seed=k
            )
            placed = None if pose else Placed(reports.trail, 500 + k / 10)
            writer.add(Block(x, None, 1e6 + k / 10, 1000.0, 299_792_458, placed=placed))
        writer.save(now=True)
    sigmf.fromfile(output.meta_path).validate()
    return output.meta_path


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    return write(tmp_path_factory.mktemp("journey") / "drive")


def test_a_drive_replays_with_its_pose_across_a_gap_and_a_lost_fix(drive, tmp_path, capsys):
    flags = ["--window", "100", "--update-rate", "2", "--output", str(tmp_path / "a.csv")]
    assert main(["estimate", str(drive), *flags]) == 0
    assert "no fix" in capsys.readouterr().err
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert list(rows[0])[-5:-1] == ["latitude_deg", "longitude_deg", "heading_deg", "heading_std_deg"]
    assert len(rows) > 25
    for row in rows:
        if (at_s := float(row["time"]) - 1e6 - 0.05) > 15:
            assert row["latitude_deg"] == row["bearing_deg"] == ""
        elif at_s < 14:
            assert float(row["latitude_deg"]) == pytest.approx(59 + at_s * 1e-4, abs=2e-6)
            assert float(row["bearing_deg"]) == pytest.approx(200, abs=2.5)


def test_a_whole_drive_has_no_one_bearing(drive, capsys):
    assert main(["estimate", str(drive), "--json", "--method", "music", "--sources", "1"]) == 0
    doa = json.loads(capsys.readouterr().out)
    assert (doa["latitude_deg"], doa["sources"][0]["bearing_deg"]) == (None, None)
    assert "--output" in doa["pose_detail"]


def test_a_window_never_joins_a_drives_end_to_its_start(drive):
    first, *_, last = open_recording([str(drive)], channels=5).items(100)
    ingest = Ingest(Settings(array="uca:5:0.3", window=200))
    assert [ingest.handle(block, 0.0) for block in (last, first)] == [False, False]


def test_a_fixed_pose_is_stored_in_sigmfs_own_keys(tmp_path, capsys):
    path = write(tmp_path / "a", Pose.fixed(59.35, -18.07, 330, 1.5), range(1, 4))
    (capture,) = json.loads(path.read_text())["captures"]
    assert capture["core:geolocation"] == {"type": "Point", "coordinates": [-18.07, 59.35]}
    moved = ["--latitude", "1", "--longitude", "2", "--heading", "3"]
    for flags, pose in (([], [59.35, -18.07, 330, 1.5]), (moved, [1, 2, 3, None])):
        assert main(["estimate", str(path), "--json", *flags]) == 0
        doa = json.loads(capsys.readouterr().out)
        assert [doa[key] for key in (*Pose._fields[:4], "tuned_hz")] == [*pose, 299_792_458]


@pytest.mark.parametrize(
    "damage",
    [
        {"ties": []},
        {"ties": [[0, 1], [9, 0]]},
        {"fixes": [[0, 91, 0, None, None]]},
        {"fixes": [[0, None, 0, None, None]]},
        {"headings": [[1, 0, 1], [0, 0, 1]]},
        {"headings": 3},
    ],
)
def test_a_damaged_trail_is_refused_by_name(tmp_path, drive, damage):
    meta = json.loads(drive.read_text())
    meta["global"]["doastream:trail"] |= damage
    (path := tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
    path.with_suffix(".sigmf-data").symlink_to(drive.with_suffix(".sigmf-data"))
    with pytest.raises(InputError, match=next(iter(damage))):
        open_recording([str(path)], channels=5)
