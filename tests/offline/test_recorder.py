import errno
import json
import os
import signal
import subprocess

import numpy as np
import pytest
import sigmf

from doastream.cli.main import main
from doastream.feeds import open as feeds
from doastream.formats.feed import Block, Loss, Notice
from doastream.offline import recorder
from tests.support.files import items_of, load
from tests.support.publisher import Publisher
from tests.support.scenes import LINE, snapshots
from tests.support.service import COMMAND, clean_environment
from tests.support.waiting import DEADLINE_S, wait_for

X = snapshots(61, 100)


class Script:
    """A feed that yields the given items, calls the given functions, and ends."""

    def __init__(self, steps):
        self._steps = iter(steps)

    def read(self, timeout_s):
        step = next(self._steps, Notice("ended", "the script has ended"))
        return step() if callable(step) else step

    def close(self):
        pass


@pytest.fixture
def record(tmp_path, monkeypatch, capsys):
    """Records a script as tmp_path/take. Gives the exit status and the last line of stderr."""

    def run(steps, *flags):
        monkeypatch.setattr("doastream.offline.inputs.open_feed", lambda url, **_: Script(steps))
        status = main(["record", "--input", "script", str(tmp_path / "take"), *flags])
        return status, capsys.readouterr().err.splitlines()[-1]

    return run


def theirs(stem):
    opened = sigmf.fromfile(f"{stem}.sigmf-meta")
    opened.validate()
    return opened


def block(time=None, frequency_hz=3e8, rate_hz=1000.0):
    return Block(X, None, time, rate_hz, frequency_hz)


def test_a_live_feed_replays_to_the_same_angle(tmp_path, capsys, monkeypatch):
    with Publisher() as publisher, publisher.streaming(X, sample_rate_hz=1e4, frequency_hz=299_792_458):
        monkeypatch.setenv("DOASTREAM_INPUT", publisher.url)
        assert main(["record", str(tmp_path / "take"), "--seconds", "0.025"]) == 0
    assert "Saved 250 snapshots" in capsys.readouterr().out
    np.testing.assert_array_equal(theirs(tmp_path / "take").read_samples(), np.tile(X, (3, 1))[:250])
    assert main(["estimate", str(tmp_path / "take"), "--array", "ula:6:0.5", "--method=socp", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["sources"][0]["angle_deg"] == pytest.approx(61, abs=0.3)


@pytest.mark.filterwarnings("error")
def test_gaps_retunes_and_times_become_captures(tmp_path, record):
    steps = [
        Loss("gap", "before the start"),
        block(1e9 + 0.099),
        block(1e9 + 0.199),
        Loss("gap", "lost", 2),
        block(1e9 + 0.499),
        block(1e9 + 0.599, 4e8),
        Notice("calibrating", "busy"),
        block(1e9 + 5.099, 4e8),
        Block(X * np.nan),
        block(None, 4e8),
    ]
    assert record(steps)[0] == 0
    captures = theirs(tmp_path / "take").get_captures()
    assert [c["core:sample_start"] for c in captures] == [0, 200, 300, 400, 500]
    assert [c["core:global_index"] for c in captures] == [0, 400, 500, 600, 800]
    assert captures[1]["core:datetime"] == "2001-09-09T01:46:40.400000Z"
    replayed = [e.frequency_hz if isinstance(e, Block) else e.kind for e in items_of(tmp_path, size=999)]
    assert replayed == [3e8, "gap", 3e8, 4e8, "calibrating", 4e8, "gap", 4e8]


def test_geometry_and_settings_are_stored(tmp_path, record):
    (tmp_path / "site.toml").write_text('array = "ula:3:0.5"\nchannels = [4, 0, 1]\nheading = -20\nport = 1')
    steps = [Block(X.real.astype(float), dc_offset=True)]
    assert record(steps, "--config", str(tmp_path / "site.toml"), "--wavelength", "2")[0] == 0
    paths = [str(tmp_path / "take")]
    np.testing.assert_array_equal(feeds.recording_array(paths, [4, 0, 1]).positions_m, LINE[:3])
    np.testing.assert_array_equal(load(*paths), X.real)
    first = items_of(*paths)[0]
    assert (feeds.recording_heading(paths), first.dc_offset, first.frequency_hz) == (340, True, 149_896_229)
    assert theirs(paths[0]).get_global_field("core:datatype") == "rf64_le"


def test_a_heading_alone_comes_with_the_geometry_that_sigmf_requires(tmp_path, record):
    assert record([Block(X)], "--heading", "30deg")[0] == 0
    paths = [str(tmp_path / "take")]
    (capture,) = theirs(paths[0]).get_captures()
    assert capture["spatial:element_geometry"] == [{"unknown": True}] * X.shape[1]
    assert (feeds.recording_array(paths, None), feeds.recording_heading(paths)) == (None, 30)


@pytest.mark.parametrize(
    ("steps", "flags", "cause"),
    [
        ([Block(np.eye(6), snapshots=9)], [], "covariances"),
        ([block()], ["--array", "ula:4:1"], "do not fit"),
        ([block()], ["--channels", "1,0"], "add --array"),
        ([block()], ["--seconds", "0"], "above zero"),
        ([], [], "nothing was recorded"),
    ],
)
def test_refusals_leave_no_files(tmp_path, record, steps, flags, cause):
    status, line = record(steps, *flags)
    assert (status, cause in line, list(tmp_path.iterdir())) == (2, True, [])


def test_a_timed_recording_gives_up_on_a_silent_feed(record, monkeypatch):
    monkeypatch.setattr(recorder, "PATIENCE_S", 0)
    assert "check --input" in record(iter(lambda: None, "never"), "--seconds", "0.01")[1]


@pytest.mark.parametrize("last", [block(rate_hz=2000.0), Block(X[:, :4]), Block(X.real)])
def test_a_change_of_format_ends_the_recording(tmp_path, record, last):
    status, line = record([block(), last])
    assert (status, "100 snapshots are kept" in line) == (2, True)
    np.testing.assert_array_equal(load(tmp_path / "take"), X)


@pytest.mark.parametrize("name", ["take.sigmf-meta", "take.sigmf-data"])
def test_nothing_is_overwritten_even_if_it_appears_late(tmp_path, record, name):
    def intrude():
        (tmp_path / name).write_text("precious")

    for steps in ([intrude, block()], [block()]):
        status, line = record(steps)
        assert (status, f"{name} exists" in line) == (2, True)
        assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "precious"}


def test_a_full_disk_keeps_what_was_written(tmp_path, record, monkeypatch):
    write = os.write

    def full(descriptor, content):
        write(descriptor, content[:13])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    status, line = record([block(), lambda: monkeypatch.setattr(os, "write", full), block(frequency_hz=4e8)])
    assert (status, "No space left" in line, "100 snapshots are kept" in line) == (2, True, True)
    np.testing.assert_array_equal(theirs(tmp_path / "take").read_samples(), X)
    np.testing.assert_array_equal(load(tmp_path / "take"), X)


def test_a_signal_ends_it_cleanly(tmp_path, record):
    assert record([block(), lambda: signal.raise_signal(signal.SIGTERM), block()])[0] == 0
    np.testing.assert_array_equal(load(tmp_path / "take"), X)


def test_a_killed_recording_stays_readable(tmp_path):
    data = tmp_path / "take.sigmf-data"
    with Publisher() as publisher, publisher.streaming(np.tile(X, (30, 1)), interval_s=0.005):
        words = [*COMMAND, "record", "--input", publisher.url, tmp_path / "take"]
        with subprocess.Popen(words, env=clean_environment(), stderr=subprocess.DEVNULL) as process:
            try:
                wait_for(lambda: data.exists() and data.stat().st_size > 300_000)
            finally:
                process.kill()
            process.wait(DEADLINE_S)
    ours = load(tmp_path / "take")
    np.testing.assert_array_equal(ours[:3000], np.tile(X, (30, 1)))
    np.testing.assert_array_equal(theirs(tmp_path / "take").read_samples(), ours)
