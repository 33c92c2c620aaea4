"""`auto` on a stream: following the last window, and the time budget."""

import math

import numpy as np
import pytest

from benchmarks.support import scenes
from doastream import Array, Estimator, Tuning

LINE, RING = Array.ula(10, 0.5), Array.uca(8, 0.6)


def angles(result):
    return sorted(source.angle_deg for source in result.sources)


@pytest.mark.parametrize("array", [LINE, RING], ids=["line", "ring"])
@pytest.mark.parametrize(("before", "after"), [([], [70]), ([70], [70, 120]), ([70, 120], [120])])
def test_a_stream_counts_as_cold_starts_do_while_a_source_comes_or_goes(array, before, after):
    rng = np.random.default_rng(1)
    x = np.vstack([scenes.scene(found, -5, array=array).samples(700, rng) for found in (before, after)])
    warm, cold, counts, held = Estimator(array, 1.0, "band:1"), Estimator(array, 1.0, "band:1"), [], 0
    gaps, differing = [], []
    for at in range(0, 901, 25):
        R = x[at : at + 500].T @ x[at : at + 500].conj() / 500
        cold.reset()
        one, other = warm.estimate(R, 500), cold.estimate(R, 500)
        if len(one.sources) != len(other.sources):
            differing.append(at)
            continue
        bars = [source.std_deg for source in sorted(other.sources, key=lambda source: source.angle_deg)]
        gaps += list(np.abs(np.subtract(angles(one), angles(other))) / bars)
        counts.append(len(one.sources))
        held += one.solver.iterations == 0
    assert (counts[0], counts[-1]) == (len(before), len(after))
    assert len(differing) <= 1  # the window in which a source is at the threshold
    assert held > 25
    assert np.percentile(gaps, 90) < 0.1
    assert max(gaps) < 0.5


def test_a_held_model_gives_way_to_a_dead_channel_and_to_a_bad_covariance():
    estimator, R = Estimator(LINE, 1.0, "band:1"), scenes.paper().draw(500, np.random.default_rng(0))
    estimator.estimate(R, 500)
    with pytest.raises(ValueError, match="semidefinite"):
        estimator.estimate(R + 3 * (np.eye(10, k=4) + np.eye(10, k=-4)), 500)
    R[3] = R[:, 3] = 0
    assert estimator.estimate(R, 500).fit.dead_channels == (3,)


def test_a_spent_budget_gives_the_best_model_so_far_and_says_so():
    R = scenes.scene([60, 100], 10).draw(1000, np.random.default_rng(0))
    hurried = Estimator(LINE, 1.0, tuning=Tuning(time_budget_s=1e-9)).estimate(R, 1000)
    assert hurried.solver.truncated
    assert any("time budget" in note for note in hurried.notes)
    assert angles(hurried) == pytest.approx([60, 100], abs=0.5)
    assert not Estimator(LINE, 1.0, tuning=Tuning(time_budget_s=math.inf)).estimate(R, 1000).solver.truncated


def test_a_noise_support_too_large_for_the_budget_is_fitted_on_fewer_channels():
    array = Array.ula(96, 0.5)
    R = scenes.scene([60, 100], array=array).draw(2000, np.random.default_rng(0))
    result = Estimator(array, 1.0, "band:20").estimate(R, 2000)
    assert angles(result) == pytest.approx([60, 100], abs=0.05)
    assert [source.snr_db for source in result.sources] == pytest.approx([0, 0], abs=1)
    assert (result.solver.truncated, result.fit.dead_channels, result.noise_model) == (True, (), "band:20")
    assert "of the 96 channels" in result.notes[-1]
