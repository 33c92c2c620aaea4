"""--start and --duration."""

import json

import numpy as np
import pytest
import soundfile

from doastream import SetupError
from doastream.cli.main import main
from doastream.feeds.open import open_feed, open_recording
from doastream.formats.feed import Block
from doastream.formats.samples.excerpt import Trim, trimmed
from doastream.formats.samples.file_span import Extent
from tests.support.files import iqf_frame, load, write_sigmf

X = np.random.default_rng(0).standard_normal((300, 8)).astype("f4").view("c8") / 8


def written(kind, folder):
    path = folder / f"x.{kind}"
    if kind == "sigmf":
        captures = [{}, {"core:sample_start": 100, "spatial:calibration": {}}, {"core:sample_start": 120}]
        return write_sigmf(folder / "x", X, captures)
    if kind == "iqf":
        path.write_bytes(b"".join(iqf_frame(part, k) for k, part in enumerate(np.split(X, 3))))
    elif kind == "flac":
        soundfile.write(path, X.real, 1000)
    elif kind == "cf32":
        X.tofile(path)
    elif kind == "h5":
        with pytest.importorskip("h5py").File(path, "w") as file:
            file["x"] = X.T
    elif kind == "npz":
        np.savez(path, I=X.real, Q=X.imag)
    else:
        for k, part in enumerate(np.split(X, 3) if kind == "in turn" else X.T):
            np.save(folder / f"x{k}.npy", part)
        path = folder / "x*.npy"
    return path if kind in ("iqf", "flac") else f"{path}?rate=1000"


@pytest.mark.parametrize("kind", ["sigmf", "iqf", "flac", "cf32", "h5", "npz", "in turn", "side by side"])
def test_every_format_gives_exactly_the_part(kind, tmp_path):
    path = str(written(kind, tmp_path))
    whole, recording = load(path, channels=4), open_recording([path], channels=4)
    for start, count in ((0, 7), (95, 110), (100, 100), (250, 1000)):
        part = trimmed(recording, Trim(start / recording.sample_rate_hz, count / recording.sample_rate_hz))
        data = np.concatenate([item.data for item in part.items(16) if isinstance(item, Block)])
        np.testing.assert_array_equal(data, whole[start : start + count])
        assert part.length == len(data)


def test_what_is_skipped_is_not_read(tmp_path, monkeypatch):
    recording, read, sizes = open_recording([written("cf32", tmp_path)], channels=4), Extent.read, []
    monkeypatch.setattr(Extent, "read", lambda self, at, size: sizes.append(size) or read(self, at, size))
    list(trimmed(recording, Trim(0.2, 0.01)).items(64))
    assert sum(sizes) == X[:10].nbytes


def test_a_replay_is_trimmed_and_a_live_feed_is_not(tmp_path):
    feed = open_feed(written("cf32", tmp_path), channels=4, trim=Trim(0.29))
    np.testing.assert_array_equal(feed.read(1).data, X[290:])
    with pytest.raises(SetupError, match="--start trims a recording"):
        open_feed("tcp://127.0.0.1:5555", channels=4, trim=Trim(1))


def test_the_commands_keep_the_recordings_clock(tmp_path, capsys):
    flags = [written("cf32", tmp_path), "--array", "ula:4:0.5", "--wavelength", "1", "--start", "100ms"]
    rows = tmp_path / "x.jsonl"
    assert main(["estimate", *flags, "--duration", "0.1", "--window", "50", "--output", str(rows)]) == 0
    assert [json.loads(row)["elapsed_s"] for row in rows.read_text().splitlines()] == [0.15, 0.2]
    capsys.readouterr()
    main(["check", *flags, "--json"])
    assert json.loads(capsys.readouterr().out)["findings"][0]["snapshots"] == 200
