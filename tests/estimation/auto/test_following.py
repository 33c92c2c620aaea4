"""A coupled array's fit is carried between windows, and gives what a full search would."""

import numpy as np
import pytest

from doastream import Array, Estimator
from doastream.estimation.auto.search import Search
from doastream.model.coupling import Coupling

RING = Array.uca(5, 0.3)
BLOCK, BLOCKS = 100, 10
COUPLING = np.array([0.2, -0.15, 0.03, 0.02])


def block(rng, angles_deg, snr_db=15.0, coupled=1.0):
    A = Coupling(RING.distances_m).matrix(coupled * COUPLING) @ RING.steering(np.array(angles_deg), 1.0)
    z = rng.standard_normal((A.shape[1] + 5, BLOCK, 2)).view(complex)[..., 0] / np.sqrt(2)
    x = A * 10 ** (np.array(snr_db) / 20) @ z[5:] + z[:5]
    return x @ x.conj().T / BLOCK


def sliding(blocks):
    return [np.mean(blocks[k : k + BLOCKS], axis=0) for k in range(len(blocks) - BLOCKS + 1)]


@pytest.fixture
def searches(monkeypatch):
    """Each full search."""
    made, afresh = [], Search.afresh
    monkeypatch.setattr(Search, "afresh", lambda self, *args: made.append(self) or afresh(self, *args))
    return made


def agreed(windows, searches):
    """The warm results, each checked against a cold start's, and how many needed a full search."""
    warm = Estimator(RING, 1.0)
    results = [warm.estimate(R, BLOCK * BLOCKS) for R in windows]
    searched = len(searches)
    for R, result in zip(windows, results, strict=True):
        cold = Estimator(RING, 1.0).estimate(R, BLOCK * BLOCKS)
        assert len(result.sources) == len(cold.sources)
        assert (result.fit.coupling_db is None) == (cold.fit.coupling_db is None)
        for source in cold.sources:
            nearest = min(abs(other.angle_deg - source.angle_deg) for other in result.sources)
            assert nearest < 0.1 * source.std_deg
    return results, searched


def test_a_steady_scene_is_searched_once(searches):
    rng = np.random.default_rng(0)
    results, searched = agreed(sliding([block(rng, [40, 170]) for _ in range(17)]), searches)
    assert searched == 1
    assert all(len(result.sources) == 2 for result in results)


@pytest.mark.parametrize("snr_db", [-8, 15])
@pytest.mark.parametrize("order", [1, -1])
def test_a_source_comes_or_goes_in_the_same_window_as_for_a_cold_start(searches, snr_db, order):
    rng = np.random.default_rng(1)
    blocks = [block(rng, [40]) for _ in range(12)] + [block(rng, [40, 170], [15, snr_db]) for _ in range(5)]
    warm, cold, counts = Estimator(RING, 1.0), Estimator(RING, 1.0), []
    for R in sliding(blocks)[::order]:
        cold.reset()
        counts.append([len(each.estimate(R, BLOCK * BLOCKS).sources) for each in (warm, cold)])
    assert all(one == other for one, other in counts)
    assert (counts[0][0], counts[-1][0]) == (1, 2)[::order]
    assert len(searches) < 2 * len(counts)


def test_an_array_that_becomes_ideal_is_reported_so(searches):
    rng = np.random.default_rng(2)
    windows = [np.mean([block(rng, [40, 170], coupled=c) for _ in range(BLOCKS)], axis=0) for c in (1, 1, 0)]
    results, _ = agreed(windows, searches)
    assert [result.fit.coupling_db is None for result in results] == [False, False, True]


def test_a_jump_is_followed_and_a_reset_brings_a_full_search(searches):
    rng, estimator, searched = np.random.default_rng(3), Estimator(RING, 1.0), []
    for angle_deg, reset in [(170, False), (171, False), (280, False), (280, False), (280, True)]:
        if reset:
            estimator.reset()
        R = np.mean([block(rng, [40, angle_deg]) for _ in range(BLOCKS)], axis=0)
        found = sorted(source.angle_deg for source in estimator.estimate(R, BLOCK * BLOCKS).sources)
        assert found == pytest.approx([40, angle_deg], abs=1)
        searched.append(len(searches))
    assert (searched[:2], searched[4]) == ([1, 1], searched[3] + 1)
