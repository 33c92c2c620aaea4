import math

import numpy as np
import pytest
import scipy.io

from benchmarks.accuracy import auto as auto_accuracy
from benchmarks.support import scenes, trial
from doastream import Array, Estimator, Tuning

ULA = Array.ula(10, 0.5)
PAIR = scenes.scene([60, 105], 10)


def estimate(R, snapshots=500, array=ULA, noise="band:1", **settings):
    return Estimator(array, 1.0, noise, **settings).estimate(R, snapshots)


def angles(result):
    return sorted(source.angle_deg for source in result.sources)


def draw(scene, snapshots=500, seed=0):
    return scene.draw(snapshots, np.random.default_rng(seed))


def with_gains(R, gains):
    return R * np.outer(gains, np.conj(gains))


@pytest.mark.parametrize(
    "case", list(auto_accuracy.ordinary()), ids=lambda case: f"{case.name}-{case.snapshots}"
)
def test_counts_and_nears_the_bound(case):
    """Few trials, so the limits are wide. The benchmark gives the figures."""
    score = auto_accuracy.run(case, 20)
    assert score.right >= 0.9
    if len(case.scene(np.random.default_rng(0)).angles_deg):
        assert score.rmse_deg < 1.7 * score.bound_deg
        assert score.covered > 0.8


@pytest.mark.parametrize("case", list(auto_accuracy.gain_errors()), ids=lambda case: case.name)
def test_gain_errors_widen_the_error_bars_and_raise_no_ghosts(case):
    score = auto_accuracy.run(case, 12)
    assert score.right > 0.9
    assert score.covered > 0.8
    assert score.flagged == 1


def test_the_error_bar_is_the_bound_on_an_exact_covariance():
    result = estimate(scenes.paper().covariance)
    bars = [source.std_deg for source in sorted(result.sources, key=lambda source: source.angle_deg)]
    assert bars == pytest.approx([0.161, 0.191], rel=0.02)
    assert [source.snr_db for source in result.sources] == pytest.approx([0, 0], abs=0.05)
    assert result.noise_covariance == pytest.approx(scenes.banded_noise(10), abs=2e-3)  # the prior shrinks it
    assert result.fit.good


def test_correlation_is_reported_only_where_it_is():
    assert estimate(draw(scenes.paper())).correlation[0, 1] == 0
    assert abs(estimate(draw(scenes.coherent(), 1000), 1000).correlation[0, 1]) > 0.95


def test_a_warm_start_does_not_change_the_answer():
    warm = Estimator(ULA, 1.0, "band:1")
    for R in scenes.paper().sliding(500, 20, np.random.default_rng(0)):
        cold = estimate(R)
        tolerance = min(source.std_deg for source in cold.sources) / 10
        assert angles(warm.estimate(R, 500)) == pytest.approx(angles(cold), abs=tolerance)


@pytest.mark.parametrize("method", ["auto", "socp", "two-step", "music"])
@pytest.mark.parametrize("snapshots", [5, 50, 100_000])
def test_every_method_reports_nothing_in_noise(method, snapshots):
    """On its usual grids, the two-step program takes many seconds to fit five snapshots of noise."""
    coarse = Tuning(coarse_step_deg=10, fine_step_deg=5, fine_span_deg=5, time_budget_s=math.inf)
    for seed in range(3):
        R = draw(scenes.scene([]), snapshots, seed)
        assert estimate(R, snapshots, method=method, tuning=coarse).sources == ()


@pytest.mark.parametrize("count", [1, 2, 4])
def test_a_given_count_overrides_detection(count):
    sources = estimate(draw(scenes.scene([60, 105], [10, 5])), sources=count).sources
    assert len(sources) == count
    assert [source.angle_deg for source in sources[:2]] == pytest.approx([60, 105][:count], abs=0.2)
    assert all(source.std_deg > 1 for source in sources[2:])


@pytest.mark.parametrize("snapshots", [1, 5, 9])
def test_fewer_snapshots_than_elements(snapshots):
    result = estimate(draw(PAIR if snapshots > 1 else scenes.scene([60, 105], 25), snapshots), snapshots)
    assert angles(result) == pytest.approx([60, 105], abs=1)
    assert "fewer than two snapshots per element" in result.notes[0]


@pytest.mark.parametrize("hiss", [0, 1, 20])
def test_a_dead_channel_is_named_and_left_out(hiss):
    R = draw(PAIR)
    R[3] = R[:, 3] = 0
    R[3, 3] = hiss
    result = estimate(R)
    assert angles(result) == pytest.approx([60, 105], abs=0.1)
    assert result.fit.dead_channels == (3,)
    assert not result.fit.good


def test_one_live_channel_gives_a_reason():
    result = estimate(np.diag(np.eye(10)[0]))
    assert result.sources == ()
    assert "too few are left" in result.notes[0]


@pytest.mark.parametrize("correlation", [0, 1])
def test_noise_free_input(correlation):
    scene = scenes.scene([88.05, 91.95], 0, correlation, noise_covariance=np.zeros((10, 10)))
    result = estimate(draw(scene))
    assert angles(result) == pytest.approx([88.05, 91.95], abs=0.01)
    assert all(0 < source.std_deg < 0.01 for source in result.sources)


def test_without_the_snapshot_count_there_are_no_error_bars():
    result = estimate(draw(scenes.paper()), None)
    assert angles(result) == pytest.approx([88.05, 91.95], abs=0.6)
    assert [source.std_deg for source in result.sources] == [None, None]
    assert result.fit.good


def test_a_source_outside_the_sector_leaves_no_ghost_inside():
    result = estimate(draw(PAIR), sector_deg=(80, 130))
    assert angles(result) == pytest.approx([105], abs=0.1)
    assert "outside the sector" in result.notes[0]


@pytest.mark.parametrize("snr_db", [20, 35])
@pytest.mark.parametrize(("sweep_deg", "bandwidth"), [(1.2, 0), (0, 0.01)])
def test_a_source_that_moves_or_has_bandwidth_stays_one(snr_db, sweep_deg, bandwidth):
    parts = [ULA.steering([40 + sweep_deg * u], 1 + bandwidth * u) for u in np.linspace(-0.5, 0.5, 11)]
    R = 10 ** (snr_db / 10) * np.mean([a @ a.conj().T for a in parts], axis=0) + np.eye(10)
    R = scenes.draw_covariance(R, 5000, np.random.default_rng(0))
    result = estimate(R, 5000, noise="diagonal")
    (source,) = result.sources
    assert (source.angle_deg, source.power_db) == pytest.approx((40, snr_db), abs=0.2)
    assert source.spread_deg == pytest.approx(0.38 if sweep_deg else 0.216, rel=0.1)
    assert abs(source.angle_deg - 40) < 3 * source.std_deg
    assert "spread over an arc" in result.notes[0]
    assert len(estimate(R, 5000, noise="diagonal", sources=2).sources) == 2


@pytest.mark.filterwarnings("ignore::doastream.AliasingWarning")
@pytest.mark.parametrize(("elements", "noise"), [(4, "band:2"), (5, "band:3")])
def test_a_wide_support_leaves_no_alias_since_noise_is_no_stronger_between_elements(elements, noise):
    array = Array.ula(elements, 0.5)
    for angle_deg in range(30, 150, 7):
        R = draw(scenes.scene([angle_deg], 10, array=array), seed=angle_deg)
        result = estimate(R, array=array, noise=noise)
        assert abs(result.sources[0].angle_deg - angle_deg) < min(3 * result.sources[0].std_deg, 1)


def test_at_endfire_the_error_bar_reaches_the_other_end():
    for seed in range(5):
        (source,) = estimate(draw(scenes.scene([1], 5), seed=seed)).sources
        assert abs(source.angle_deg - 1) < 3 * source.std_deg


@pytest.mark.parametrize("noise", ["diagonal", "unknown"])
def test_noise_wider_than_declared_is_found(noise):
    result = estimate(draw(scenes.paper()), noise=noise)
    assert angles(result) == pytest.approx([88.05, 91.95], abs=0.6)
    assert [cause.partition(":")[0] for cause in result.fit.causes] == ["noise support"] * (
        noise != "unknown"
    )


def test_two_elements_of_unequal_gain_draw_no_warning():
    a = Array.ula(2, 0.45).steering([60], 1.0) * [[1], [0.94]]
    result = estimate(
        trial.drawn(a, 38, np.eye(2), 4096, np.random.default_rng(0)), 4096, Array.ula(2, 0.45), "auto"
    )
    assert angles(result) == pytest.approx([60], abs=0.1)
    assert (result.fit.good, result.notes) == (True, ())


def test_a_miswired_array_gives_a_wide_bar_and_both_causes():
    R = draw(scenes.scene([70], 15), 2000)
    order = [0, 1, 2, 5, 4, 3, 6, 7, 8, 9]
    uncalibrated = with_gains(R, np.exp(2j * np.pi * np.random.default_rng(0).random(10)))
    for wrong in (R[order][:, order], uncalibrated):
        result = estimate(wrong, 2000)
        (source,) = result.sources
        assert abs(source.angle_deg - 70) < 2 * source.std_deg
        assert [c.partition(":")[0] for c in result.fit.causes] == [
            "calibration",
            "channel order",
            "response",
        ]


@pytest.mark.filterwarnings("ignore::doastream.errors.AliasingWarning")
@pytest.mark.parametrize("seed", range(20))
def test_any_covariance_gives_finite_figures(seed):
    rng = np.random.default_rng(seed)
    M, rank, snapshots = rng.integers(3, 9), rng.integers(1, 10), int(10 ** rng.uniform(0, 7))
    array = Array.ula(M, rng.uniform(0.1, 1)) if seed % 2 else Array(rng.uniform(0, 2, (M, 2)))
    root = rng.standard_normal((M, 2 * rank)).view(complex) * 10 ** rng.uniform(-1, 1, (M, 1))
    result = estimate(root @ root.conj().T, snapshots, array, "diagonal")
    figures = [[s.angle_deg, s.power_db, s.std_deg, s.snr_db] for s in result.sources]
    assert np.isfinite(figures).all()
    assert np.isfinite(result.spectrum.power).all()
    assert np.isfinite(result.noise_covariance).all()


def measured(samples, array, wavelength_m, **settings):
    R = samples.T @ samples.conj() / len(samples)
    return Estimator(array, wavelength_m, **settings).estimate(R, len(samples))


@pytest.mark.parametrize(("name", "angle_deg"), [("client1", 78.2), ("client4", 103.1), ("client6", 114.2)])
@pytest.mark.parametrize("parts", [1, 3])
def test_a_measured_emitter_is_one_source_with_a_wide_error_bar(recordings, name, angle_deg, parts):
    for samples in np.split(np.load(recordings / "rf_ula4" / f"{name}.npy"), parts):
        result = measured(samples, Array.ula(4, 0.07935), 299_792_458 / 3.55e9, sector_deg=(58, 122))
        assert angles(result) == pytest.approx([angle_deg], abs=2.5)
        assert result.sources[0].std_deg > 0.3  # the bound would say 0.02
        assert any(cause.startswith("calibration") for cause in result.fit.causes[:2])


def test_the_two_dominant_sources_under_water_come_first(recordings):
    samples = scipy.io.loadmat(recordings / "hydrophone_ula6" / "submarine.mat")["X"].T
    result = measured(samples, Array.ula(6, 0.9), 5.32)
    assert [source.angle_deg for source in result.sources[:2]] == pytest.approx([53.05, 143.95], abs=2.5)
