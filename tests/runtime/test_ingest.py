import threading

import numpy as np
import pytest

from doastream.dsp.conditioning import selection
from doastream.formats.feed import Block, Loss, Notice
from doastream.runtime.ingest import Ingest
from doastream.settings.processing import Settings
from tests.support.waiting import DEADLINE_S


def make(**settings):
    return Ingest(Settings(array="ula:3:0.5", **settings))


def level(value, count=10, **header):
    return Block(np.full((count, 3), value, np.complex64), **header)


def test_only_a_full_window_is_offered_and_only_once():
    ingest = make(window=20)
    assert not ingest.handle(level(1), 1.0)
    assert ingest.take(1.0) is None
    assert ingest.handle(level(1), 1.1)
    assert ingest.take(1.1).snapshots == 20
    assert ingest.take(1.2) is None


def test_a_window_in_seconds_fills_by_the_clock():
    ingest = make(window_seconds=1)
    assert [ingest.handle(level(1), now_s) for now_s in (1.0, 1.5, 2.1)] == [False, False, True]


def test_a_window_in_seconds_fills_by_the_stated_rate():
    assert make(window_seconds=1).handle(level(1, sample_rate_hz=10), 1.0)


@pytest.mark.parametrize(
    ("notice", "frequency_hz", "now_s"),
    [(Notice("restarted", "seq went back"), 1e6, 1.1), (None, 2e6, 1.1), (None, 1e6, 9.0)],
    ids=["restart", "retune", "silence"],
)
def test_an_interruption_clears_the_window(notice, frequency_hz, now_s):
    ingest = make(window=20)
    ingest.handle(level(100, 20, frequency_hz=1e6), 1.0)
    before = ingest.take(1.0)
    if notice:
        ingest.handle(notice, now_s)
    assert not ingest.handle(level(1, frequency_hz=frequency_hz), now_s)
    ingest.handle(level(1), now_s)
    after = ingest.take(now_s)
    assert (after.covariance[0, 0], after.frequency_hz) == (1, frequency_hz)
    assert after.epoch > before.epoch


def test_frequency_wander_is_not_a_retune():
    ingest = make(window=20)
    ingest.handle(level(1, frequency_hz=1e9), 1.0)
    assert ingest.handle(level(1, frequency_hz=1e9 + 50), 1.0)


def test_a_recording_shorter_than_the_window_is_solved_at_its_end():
    ingest = make(window=500)
    ingest.handle(level(1), 1.0)
    assert ingest.handle(Notice("ended", "the end"), 1.0)
    assert ingest.take(1.0).snapshots == 10


def test_calibration_lasts_until_the_next_block():
    ingest = make()
    ingest.handle(Notice("calibrating", "the noise source is on"), 1.0)
    assert ingest.health().state == "calibrating"
    ingest.handle(level(1), 1.1)
    assert ingest.health().state == "waiting"


def test_channels_pick_rows_and_columns_of_a_covariance():
    ingest = make(window=5, channels=(3, 0, 1))
    ingest.handle(Block(np.diag([1.0, 2, 3, 4]), snapshots=5), 1.0)
    assert ingest.take(1.0).covariance.diagonal().tolist() == [4, 1, 2]
    ingest.handle(level(1), 1.0)
    assert ingest.health().counters["wrong_size"] == 1


def test_a_restarted_sender_does_not_inherit_the_old_tuning():
    ingest = make(window=10)
    ingest.handle(level(1, frequency_hz=1e6, sample_rate_hz=1e3), 1.0)
    ingest.handle(Notice("restarted", "seq went back"), 1.1)
    ingest.handle(level(1), 1.2)
    assert (ingest.take(1.2).frequency_hz, ingest.health().sample_rate_hz) == (None, None)


def test_samples_from_before_the_first_stated_frequency_are_dropped():
    ingest = make(window=20)
    ingest.handle(level(100, 20), 1.0)
    assert not ingest.handle(level(1, frequency_hz=1e6), 1.1)
    ingest.handle(level(1), 1.2)
    assert ingest.take(1.2).covariance[0, 0] == 1


def test_a_window_does_not_outlive_losses_that_keep_the_filter_empty():
    ingest = make(window=20, bandwidth=100)
    ingest.handle(level(100, 1000, sample_rate_hz=1e3), 1.0)
    assert ingest.take(1.0) is not None
    for now_s in np.arange(1.1, 4.0, 0.1):
        ingest.handle(Loss("gap", "a frame is missing"), now_s)
        ingest.handle(level(1, 100), now_s)
    assert "lost too often" in ingest.health().detail
    assert not ingest.handle(level(1, 400), 4.0)
    ingest.handle(level(1, 200), 4.1)
    assert ingest.take(4.1).covariance[0, 0] == pytest.approx(1, abs=0.01)


def test_a_very_short_window_waits_for_the_solver():
    ingest = make(window_seconds=1e-4)
    ingest.handle(level(1), 1.0)
    ingest.handle(level(1), 1.1)
    assert ingest.take(1.11).snapshots == 10


def test_a_cleared_window_says_that_it_is_filling():
    ingest = make(window=10)
    ingest.handle(level(1), 1.0)
    ingest.reconfigure(Settings(array="ula:3:0.5", window=30))
    assert "0 of 30" in ingest.health().detail


def test_frames_are_taken_in_while_a_new_filter_is_designed(monkeypatch):
    ingest, design = make(), selection._low_pass

    def design_while_a_frame_arrives(*arguments):
        arrival = threading.Thread(target=ingest.handle, args=(level(1), 1.1), daemon=True)
        arrival.start()
        arrival.join(DEADLINE_S)
        assert not arrival.is_alive()
        return design(*arguments)

    monkeypatch.setattr(selection, "_low_pass", design_while_a_frame_arrives)
    ingest.handle(level(1, sample_rate_hz=1e3), 1.0)
    ingest.reconfigure(Settings(array="ula:3:0.5", bandwidth=100))
    assert ingest.health().counters["frames"] == 2
