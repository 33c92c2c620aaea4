"""Learning a noise reference from the feed, and when it stops holding."""

import numpy as np
import pytest

from doastream.errors import SetupError
from doastream.formats.feed import Block
from doastream.runtime.ingest import Ingest
from doastream.runtime.solving.solve_stage import SolveStage
from doastream.settings.processing import Settings
from tests.support.scenes import snapshots

SETTINGS = Settings(array="ula:6:0.5", wavelength=1, window=100)
X = snapshots(120, 500)


def feed(ingest, frames=1, x=X, **header):
    for _ in range(frames):
        ingest.handle(Block(x, **{"sample_rate_hz": 1000.0, "frequency_hz": 3e8} | header), 1.0)


@pytest.fixture
def ingest():
    ingest = Ingest(SETTINGS)
    feed(ingest, x=snapshots(10, 500))
    ingest.learn(1.0)
    feed(ingest, 2)
    return ingest


def test_it_is_all_that_was_heard_after_the_order(ingest):
    background = ingest.take(1.0).background
    np.testing.assert_allclose(background.covariance, X.T @ X.conj() / len(X), atol=1e-2)
    assert background.snapshots == pytest.approx(1000, rel=0.1)


def test_forgetting_has_the_window_solved_again(ingest):
    ingest.take(1.0)
    ingest.learn(None)
    assert ingest.take(1.0).background is None


def test_a_feed_with_no_rate_is_timed_by_arrival():
    ingest = Ingest(SETTINGS)
    ingest.learn(1.0)
    states = []
    for now_s in (5.0, 5.5, 6.0):
        ingest.handle(Block(X), now_s)
        states.append(ingest.reference.name)
    assert states == ["learning", "learning", "in_use"]


@pytest.mark.parametrize("header", [{"frequency_hz": 3.1e8}, {"sample_rate_hz": 2000.0}])
def test_a_retune_drops_it(ingest, header):
    feed(ingest, **header)
    assert ingest.take(1.0).background is None
    assert "was dropped" in ingest.reference.trouble


def test_another_selection_drops_it_and_other_changes_do_not(ingest):
    ingest.reconfigure(SETTINGS.model_copy(update={"window": 200, "squelch": 3.0}))
    assert ingest.reference.name == "in_use"
    ingest.reconfigure(SETTINGS.model_copy(update={"bandwidth": 200.0}))
    assert ingest.reference.name == "none"
    assert "other frequencies" in ingest.reference.trouble


def test_learning_that_fails_keeps_the_last_one(ingest):
    before = ingest.reference.background
    ingest.learn(0.001)
    feed(ingest, x=X[:5])
    assert ingest.reference.background is before
    assert "for longer" in ingest.reference.trouble


def test_a_retune_ends_the_learning():
    feed(ingest := Ingest(SETTINGS))
    ingest.learn(9.0)
    feed(ingest, frequency_hz=4e8)
    assert ingest.reference.name == "none"
    assert "retuned" in ingest.reference.trouble


def test_a_method_that_cannot_use_it_is_refused_in_either_order(ingest):
    music = SETTINGS.model_copy(update={"method": "music"})
    for attempt in (
        lambda: ingest.reconfigure(music),
        lambda: Ingest(music).learn(1.0),
        lambda: Ingest(music, reference=ingest.reference),
    ):
        with pytest.raises(SetupError, match="cannot use a noise reference"):
            attempt()
    ingest.learn(None)
    ingest.reconfigure(music)


@pytest.mark.parametrize("frames", [0, 1])
def test_learning_is_given_up_when_no_data_comes(frames):
    (ingest := Ingest(SETTINGS)).learn(1.0)
    feed(ingest, frames)
    ingest.handle(None, 1.0)
    ingest.handle(None, 7.0)
    assert "no data came" in ingest.reference.trouble
    feed(ingest, 3)
    assert ingest.reference.name == "none"


def test_live_results_say_that_it_is_in_use(ingest):
    assert "reference is in use" in SolveStage(SETTINGS, live=True).solve_window(ingest.take(1.0)).notes[-1]
