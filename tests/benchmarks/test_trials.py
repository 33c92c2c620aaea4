"""The trials' judges must be able to say no."""

import numpy as np
import pytest

from benchmarks.reliability.trials import __main__ as trials
from benchmarks.reliability.trials.bad_frames import bad_frames
from benchmarks.reliability.trials.rig import Finding
from benchmarks.reliability.trials.witness import Scene, Sighting, Witness
from doastream.formats.wire import FrameError, decode
from tests.support.scenes import snapshots


@pytest.mark.parametrize(
    ("seen_at", "stamp", "angles_deg", "old"),
    [
        (9.5, 9.4, [50], False),
        (10.1, 9.9, [50], False),
        (11.1, 11.0, [70], False),
        (11.1, 11.0, [70, 120], False),
        (10.5, 9.9, [50], True),
        (11.1, 11.0, [50], True),
        (11.1, 11.0, [50, 70], True),
        (11.1, 11.0, [], True),
        (15.0, 11.0, [70], True),
    ],
)
def test_the_witness_knows_an_old_result(seen_at, stamp, angles_deg, old):
    witness = Witness([Scene(0, [50]), Scene(10, [70], earlier_void_at=10.25)])
    doa = {"state": "ok", "time": stamp, "sources": [{"angle_deg": angle} for angle in angles_deg]}
    assert witness.is_old(Sighting(seen_at, doa)) == old


def test_each_bad_frame_is_of_its_kind():
    for kind, make in bad_frames(snapshots(60, 40)):
        try:
            found = None if np.isfinite(decode(make(7), channels=6)[1].data).all() else "non_finite"
        except FrameError as error:
            found = error.kind
        assert found == kind


@pytest.mark.parametrize(
    ("trial", "status", "verdict"),
    [
        (lambda _: [Finding("soak", "1", {"flat": True})], 0, "| yes |"),
        (lambda _: [Finding("soak", "1", {"flat": False})], 1, "| **no**: flat |"),
        (lambda _: 1 / 0, 1, "| **no**: ran to the end |"),
    ],
)
def test_a_miss_sets_the_exit_status(monkeypatch, capsys, trial, status, verdict):
    monkeypatch.setattr(trials, "TRIALS", {"soak": trial})
    monkeypatch.setattr("sys.argv", ["trials"])
    monkeypatch.setattr("signal.signal", lambda *_: None)
    assert trials.main() == status
    assert capsys.readouterr().out.strip().endswith(verdict)
