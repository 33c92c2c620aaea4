"""`check` and `calibrate` watch their input as `serve` does."""

import numpy as np
import pytest

from doastream.errors import InputError
from doastream.formats.feed import Block, Loss, Notice
from doastream.runtime.ingest import Ingest
from doastream.runtime.observation import Observation
from doastream.settings.processing import Settings

SETTINGS = Settings(array="ula:4:0.5", wavelength=1, remove_impulses=False)


def block(level=1.0, channels=4, **facts):
    rng = np.random.default_rng(0)
    return Block(level * rng.standard_normal((1000, 2 * channels)).view(complex) / np.sqrt(2), **facts)


def observed(items):
    observation = Observation(SETTINGS)
    for n, item in enumerate(items):
        observation.handle(item, 0.01 * n)
    return observation


def test_it_counts_what_the_service_counts():
    items = [block(clipped=(2,)), Loss("gap", "skipped", 3), block(np.nan), block(np.nan, 3), block()]
    observation, ingest = observed(items), Ingest(SETTINGS)
    for n, item in enumerate(items):
        ingest.handle(item, 0.01 * n)
    health, watch = ingest.health(), observation.input
    assert watch.losses == {"gap": 3, "non_finite": 1, "wrong_size": 1}
    assert {"frames": 2, "snapshots": 2000, **watch.losses}.items() <= health.counters.items()
    assert (watch.frames, watch.snapshots, watch.last_loss) == (2, 2000, health.last_loss)
    assert tuple(np.flatnonzero(observation.clipped())) == health.clipped == (2,)


@pytest.mark.parametrize(
    "before",
    [
        [block(10, frequency_hz=1e8)],
        [block(10)],
        [block(10, frequency_hz=2e8), Notice("restarted", "the sender began again"), block(10)],
    ],
    ids=["retuned", "untuned", "restarted"],
)
def test_a_live_feed_starts_afresh_at_a_new_tuning(before):
    heard = observed([*before, block(frequency_hz=2e8)]).heard()
    assert heard.frequency_hz == 2e8
    assert heard.covariances[0].diagonal().real == pytest.approx(1, rel=0.2)


def test_a_retuned_recording_is_refused():
    observation = Observation(SETTINGS)
    observation.add(block(frequency_hz=1e8))
    with pytest.raises(InputError, match=r"retuned from .* --seconds"):
        observation.add(block(frequency_hz=2e8))
