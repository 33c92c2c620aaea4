"""The import paths and logger names that the released manual and examples gave."""

from importlib import import_module

import pytest

MOVED = {
    "pipeline.stft": ("dsp.stft", "Stft BinSums"),
    "pipeline.tracker": ("tracking.tracker", "Tracker Tracked"),
    "feeds.wire": ("formats.wire", "encode_snapshots encode_covariance decode FrameError"),
}


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_gives_the_same_objects(old):
    new, names = MOVED[old]
    before, now = import_module(f"doastream.{old}"), import_module(f"doastream.{new}")
    assert all(getattr(before, name) is getattr(now, name) for name in names.split())


def test_the_supervisor_logs_under_its_documented_name():
    supervisor = import_module("doastream.runtime.processes.supervisor")
    assert supervisor._log.name == "doastream.pipeline.supervisor"
