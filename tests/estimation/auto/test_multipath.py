"""`auto` in multipath, on imperfect arrays and from few snapshots. The benchmark has the figures."""

import numpy as np
import pytest
import scipy.io

from benchmarks.accuracy import antennas, multipath
from benchmarks.support import scenes, trial
from doastream import Array, Estimator, Tuning


def check_multipath(row, right):
    score = trial.run(row, 40)
    assert min(score.surplus) >= 0
    assert score.right >= right
    assert score.covered >= 0.8
    assert trial.p90(score.errors) < 1.3 * trial.p90(score.music)


@pytest.mark.parametrize(
    ("count", "moved", "right"), [(1, 0, 0.95), (1, 7, 0.8), (1, 1.5, 0.7), (2, 0, 0.95), (2, 7, 0.85)]
)
def test_a_ring_in_a_street_is_never_silent(count, moved, right):
    check_multipath(multipath.multipath(None, "ring", count, moved), right)


@pytest.mark.parametrize("name", ["mast", "roof"])
@pytest.mark.parametrize("count", [1, 2])
def test_computed_antennas_on_a_car(recordings, name, count):
    check_multipath(multipath.multipath(recordings.parent, name, count, 7), 0.9)


def test_a_source_15_db_under_another_is_no_echo():
    assert trial.run(multipath.unequal(None, "ring"), 20).right >= 0.95


@pytest.mark.parametrize("phase_deg", [0, 1, 2, 5])
def test_the_error_bar_covers_the_errors_that_a_calibration_leaves(phase_deg):
    score = trial.run(antennas.uncalibrated(1, 10, phase_deg), 60)
    assert score.right == 1
    assert score.covered >= 0.85
    assert np.median(score.bars) < 2 * trial.rms(score.errors)


def test_the_error_bar_of_a_steady_stream_does_not_jump():
    gains = np.exp(1j * np.radians([1.2, -0.8, 0.3, 1.5, -1.0]))
    scene, estimator = (
        scenes.scene([70], 10, array=antennas.RING, noise_covariance=np.eye(5)),
        Estimator(antennas.RING, 1.0),
    )
    windows = scene.sliding(1000, 100, np.random.default_rng(0))
    bars = np.array(
        [estimator.estimate(R * np.outer(gains, gains.conj()), 1000).sources[0].std_deg for R in windows]
    )
    assert np.abs(np.diff(np.log(bars))).max() < np.log(1.6)


@pytest.mark.parametrize("snapshots", [1, 2])
@pytest.mark.parametrize("count", [0, 1, 2])
def test_one_or_two_snapshots_are_enough(snapshots, count):
    score = trial.run(multipath.few(8, snapshots, count), 30)
    assert score.right >= 0.93
    assert not count or score.covered > 0.8


def test_both_reflectors_of_one_radar_snapshot(recordings):
    x = next(
        v for k, v in scipy.io.loadmat(recordings / "radar_ula86" / "snapshot.mat").items() if k[0] != "_"
    )
    result = Estimator(Array.ula(86, 0.5), 1.0).estimate(x.T @ x.conj(), 1)
    assert sorted(source.angle_deg for source in result.sources) == pytest.approx([83, 90], abs=0.5)


def test_a_turntable_in_a_room_has_no_ghost_under_a_good_fit(recordings):
    score = trial.run(multipath.turntable(recordings.parent), 0)
    assert score.surplus.count(0) >= 10
    assert not any(good and surplus for good, surplus in zip(score.good, score.surplus, strict=True))


def test_overstated_snapshots_make_no_source():
    assert trial.run(multipath.overstated(antennas.RING), 40).right >= 0.95


def test_a_near_source_is_never_silent_and_seldom_split():
    score = trial.run(multipath.near(), 25)
    assert score.right >= 0.55
    assert min(score.surplus) >= 0
    assert score.covered > 0.85


def test_a_given_count_places_a_close_pair_as_well_as_the_socp():
    rows = [multipath.close_pair(-5, method) for method in ("auto", "socp")]
    auto, socp = (trial.rms(trial.run(row, 30).errors) for row in rows)
    assert auto < socp


@pytest.mark.parametrize("method", ["auto", "socp", "music"])
def test_silence_gives_only_guesses_and_a_signal_none(method):
    estimator, rng = Estimator(antennas.RING, 1.0, method=method, sources=1), np.random.default_rng(0)
    for angles_deg, guess in ([], True), ([70], False), ([], True):
        R = scenes.scene(angles_deg, array=antennas.RING, noise_covariance=np.eye(5)).draw(1000, rng)
        assert all(source.guess == guess for source in estimator.estimate(R, 1000).sources)


def test_the_spectrum_is_a_curve_with_a_peak_of_each_sources_power():
    result = Estimator(Array.ula(10, 0.5), 1.0).estimate(scenes.scene([60, 105], [10, 3]).covariance, 500)
    angles_deg, power_db = result.spectrum.angles_deg, 10 * np.log10(result.spectrum.power)
    assert np.ptp(power_db) < 40
    assert np.interp([60, 105], angles_deg, power_db) == pytest.approx([10, 3], abs=0.5)
    assert np.interp(82, angles_deg, power_db) < -5


def test_a_search_that_was_cut_short_is_not_followed():
    scene, rng = scenes.scene([60, 100], 10), np.random.default_rng(0)
    estimator = Estimator(scene.array, 1.0, tuning=Tuning(work_limit=1e-6))
    assert all(estimator.estimate(scene.draw(1000, rng), 1000).solver.truncated for _ in range(3))
