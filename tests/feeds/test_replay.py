from contextlib import closing

import pytest

from doastream.dsp.windows.cumulative import CumulativeWindow
from doastream.feeds.replay import ReplayFeed
from doastream.formats.samples.reading import ArrayRecording
from doastream.runtime.ingest import Ingest
from doastream.runtime.state import Latest
from doastream.settings.processing import Settings
from tests.support.scenes import snapshots


# At 150, half of the snapshots count twice: 150^2 / (50 * 2^2 + 50) is 90.
@pytest.mark.parametrize(("window", "distinct"), [(100, 100), (150, 90), (8000, 100)])
def test_a_loops_repeats_are_not_new_snapshots(window, distinct, monkeypatch):
    monkeypatch.setattr("doastream.feeds.replay.time.sleep", lambda _: None)
    settings = Settings(array="ula:6:0.5", wavelength=1, window=window)
    ingest, total = Ingest(settings), CumulativeWindow(settings)
    with closing(ReplayFeed(ArrayRecording(snapshots(61, 100)), loop=True, rate_hz=2500)) as feed:
        for _ in range(window // 50):
            ingest.handle(block := feed.read(60), 1.0)
            total.add(block)
    for heard in (ingest.take(1.0), total.window()):
        assert (heard.snapshots, heard.notes) == (distinct, ())


@pytest.mark.parametrize(("source", "blamed"), [("a.wav", False), ("tcp://127.0.0.1:5555", True)])
def test_only_a_live_feed_has_a_sender_to_check(source, blamed):
    assert ("sender" in Latest(Settings(array="ula:6:0.5", input=source)).verdict(1.0).detail) == blamed
