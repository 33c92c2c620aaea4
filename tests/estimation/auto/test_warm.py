"""`auto` on a stream: the held model, the compiled fit, and the time budget."""

import math

import numpy as np
import pytest

from benchmarks import scenes
from doastream import Array, Estimator, Tuning
from doastream.estimation.auto.detector import Detector
from doastream.estimation.auto.fitting import compiled_fit, scores
from doastream.estimation.auto.fitting.likelihood import Point, climb, rough, start
from doastream.estimation.auto.sample import Sample
from doastream.estimation.setup import Setup

LINE, RING = Array.ula(10, 0.5), Array.uca(8, 0.6)


def angles(result):
    return sorted(source.angle_deg for source in result.sources)


@pytest.mark.parametrize("array", [LINE, RING], ids=["line", "ring"])
@pytest.mark.parametrize(("before", "after"), [([], [70]), ([70], [70, 120]), ([70, 120], [120])])
def test_a_stream_counts_as_cold_starts_do_while_a_source_comes_or_goes(array, before, after):
    rng = np.random.default_rng(1)
    x = np.vstack([scenes.scene(found, -5, array=array).samples(700, rng) for found in (before, after)])
    warm, cold, counts, held = Estimator(array, 1.0, "band:1"), Estimator(array, 1.0, "band:1"), [], 0
    gaps = []
    for at in range(0, 901, 25):
        R = x[at : at + 500].T @ x[at : at + 500].conj() / 500
        cold.reset()
        one, other = warm.estimate(R, 500), cold.estimate(R, 500)
        assert len(one.sources) == len(other.sources)
        bars = [source.std_deg for source in sorted(other.sources, key=lambda source: source.angle_deg)]
        gaps += list(np.abs(np.subtract(angles(one), angles(other))) / bars)
        counts.append(len(one.sources))
        held += one.solver.iterations == 0
    assert (counts[0], counts[-1]) == (len(before), len(after))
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


@pytest.mark.skipif(compiled_fit._CORE is None, reason="the compiled core was not built")
@pytest.mark.parametrize("seed", range(40))
def test_the_compiled_fit_is_the_numpy_one(seed):
    rng = np.random.default_rng(seed)
    largest = 40 if seed < 16 else 14  # NumPy is slow on 40 elements, and a few such cases will do
    M, K, line = int(rng.choice([7, 9, 12, largest])), seed % 4, bool(rng.integers(2))
    array = Array.ula(M, rng.choice([0.4, 0.5])) if line else Array(rng.uniform(0, M**0.5 / 2, (M, 2)))
    truth = np.array([40, 75, 110, 145]) + rng.uniform(-5, 5, 4)
    scene = scenes.scene(truth[: K + 1], [5] * K + [-14], array=array)  # the last is for the scan to find
    setup = Setup(array, 1.0, "band:1", None, None, None)
    rules, R = Detector(setup, np.arange(M), True, ())._rules, scene.draw(3000, rng)
    correlated, raised = K > 1 and bool(rng.integers(2)), K > 0 and not line and bool(rng.integers(2))
    model, sample = (
        rules.empty.but(sources=K, correlated=correlated, raised=raised),
        Sample(R / R[0, 0].real, 3000),
    )
    powers = np.full(K, 0.2)
    x = rough(model, sample, rules.manifold.places(truth[:K] + 0.2), powers, np.zeros(K), np.zeros(0))
    expected = climb(start(model, sample, x.copy(), powers), 0.01)
    found = rules.compiled.fit(model, sample, x, 0.01, True, True)
    assert found.deviance == pytest.approx(expected.deviance, rel=1e-4)
    assert found.x == pytest.approx(expected.x, abs=1e-4)
    twin = Point(model, sample, found.x)
    assert found.inverse == pytest.approx(twin.inverse, rel=1e-4, abs=1e-7)
    assert pytest.approx(twin.W) == found.W
    ours, theirs = scores.further_source(found), scores.further_source(twin)
    assert (*ours.place, ours.power, ours.gain) == pytest.approx((*theirs.place, *theirs[1:]), rel=1e-3)
    if K:
        shape = rules.shapes[0]
        assert scores.widths(found, shape)[0] == pytest.approx(
            scores.widths(twin, shape)[0], rel=0.01, abs=0.01
        )
    if K > 1 and not correlated:
        assert scores.correlation(found) == pytest.approx(scores.correlation(twin), rel=1e-4)
    if K and not line and not raised:
        assert np.hstack(scores.heights(found)) == pytest.approx(np.hstack(scores.heights(twin)), rel=1e-3)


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
