import numpy as np
import pytest

from benchmarks.support import scenes
from doastream import Array, Estimator, InputError

LINE = Array.ula(6, 0.5)


def windows(*truths):
    rng = np.random.default_rng(0)
    drawn = (
        scenes.scene(truth, 8, array=LINE, noise_covariance=np.eye(6)).draw(200, rng) for truth in truths
    )
    return np.array(list(drawn))


def numbers(result):
    fields = [[s.angle_deg, s.power_db, s.std_deg or 0, s.guess] for s in result.sources]
    return np.append(fields, result.spectrum.power)


@pytest.mark.parametrize(
    ("method", "sources"),
    [("auto", None), ("auto", "mdl"), ("socp", None), ("two-step", 2), ("music", None), ("capon", 2),
     ("root-music", "aic"), ("esprit", "mdl")],
)  # fmt: skip
def test_each_result_is_a_fresh_estimators(method, sources):
    stack = np.concatenate(
        [windows([60, 100], [61, 101], [130]), [np.zeros((6, 6)), 1e-200 * windows([40, 80])[0]]]
    )
    counts = [200, 150, 200, 10, 99]

    def fresh():
        return Estimator(LINE, 1.0, method=method, sources=sources, grid_step_deg=1)

    for many, R, count in zip(fresh().estimate_many(stack, counts), stack, counts, strict=True):
        one = fresh().estimate(R, count)
        assert (many.notes, many.snapshots, many.fit) == (one.notes, one.snapshots, one.fit)
        np.testing.assert_allclose(numbers(many), numbers(one), rtol=1e-7)


def test_the_order_holds_across_batches():
    truths = np.linspace(30, 150, 150)
    A = LINE.steering(truths, 1.0).T
    estimator = Estimator(LINE, 1.0, method="music", sources=1)
    results = estimator.estimate_many(A[:, :, None] * A[:, None].conj() + np.eye(6))
    assert [result.sources[0].angle_deg for result in results] == pytest.approx(truths, abs=1e-3)
    assert estimator.estimate_many([], 10) == []


def test_the_stream_is_left_alone():
    first, second, *others = windows([60], [61], [100, 140], [20])
    used, plain = Estimator(LINE, 1.0), Estimator(LINE, 1.0)
    used.estimate_many(others, 200)
    assert used.learnt is None
    used.estimate(first, 200), plain.estimate(first, 200)
    used.estimate_many(others, 200)
    assert used.estimate(second, 200).sources == plain.estimate(second, 200).sources


@pytest.mark.parametrize(
    ("stack", "snapshots", "cause"),
    [
        (np.eye(6), 10, "single one to estimate"),
        ([np.eye(6), np.eye(5)], 10, "one size"),
        ([np.eye(6), np.full((6, 6), np.nan)], 10, "window 1: .*NaN"),
        ([np.eye(6), np.tri(6)], 10, "window 1: .*Hermitian"),
        ([-np.eye(6)], 10, "window 0: .*negative"),
        ([np.eye(6)], [10, 10], "2 counts for 1"),
        ([np.eye(6)], np.zeros(1), "at least one"),
    ],
)
def test_bad_input_is_named(stack, snapshots, cause):
    with pytest.raises(InputError, match=cause):
        Estimator(LINE, 1.0).estimate_many(stack, snapshots)


def test_estimate_points_a_stack_to_estimate_many():
    with pytest.raises(InputError, match="estimate_many"):
        Estimator(LINE, 1.0).estimate(np.zeros((3, 6, 6)))
