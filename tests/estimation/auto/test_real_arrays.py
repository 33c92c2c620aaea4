"""`auto` on arrays that are not ideal. Few trials, so the limits are wide; the benchmark has the figures."""

import numpy as np
import pytest

from benchmarks.accuracy import antennas
from benchmarks.accuracy.antennas import RING
from benchmarks.support import trial
from doastream import Array, Estimator
from doastream_sim.dipoles import coupling_matrix

pytestmark = pytest.mark.filterwarnings("ignore::doastream.AliasingWarning")


def coupled(angles_deg, snr_db=20, seed=0, snapshots=1000):
    """From the dipoles' mutual impedances, which is not the model that is fitted."""
    A = coupling_matrix(RING, 1.0, 50) @ RING.steering(angles_deg, 1.0)
    return trial.drawn(A, snr_db, np.eye(5), snapshots, np.random.default_rng(seed))


def angles(result):
    return sorted(source.angle_deg for source in result.sources)


@pytest.mark.parametrize("truth", [[8], [131], [40, 150], [200, 265]])
def test_coupling_is_fitted_and_its_strength_given(truth):
    result = Estimator(RING, 1.0).estimate(coupled(truth), 1000)
    assert angles(result) == pytest.approx(truth, abs=0.3)
    assert result.fit.good
    assert -15 < result.fit.coupling_db < -5


def test_an_ideal_array_shows_no_coupling():
    R = trial.drawn(RING.steering([70], 1.0), 20, np.eye(5), 1000, np.random.default_rng(0))
    assert Estimator(RING, 1.0).estimate(R, 1000).fit.coupling_db is None


def test_a_source_that_moves_past_a_coupled_array_stays_one():
    for start in range(0, 72, 9):
        R = coupled([start + 10, start + 12], 17, start, 60_000)
        (source,) = Estimator(RING, 1.0).estimate(R, 60_000).sources
        assert abs(source.angle_deg - start - 11) < 3 * source.std_deg


@pytest.mark.parametrize("noise_too", [False, True])
def test_a_channel_24_db_down_does_not_silence_a_clear_signal(noise_too):
    line, gains = Array.ula(4, 0.4), np.array([0.063, 1, 1, 1])
    A, noise = gains[:, None] * line.steering([50], 1.0), np.diag(gains ** (2 * noise_too))
    result = Estimator(line, 1.0).estimate(trial.drawn(A, 50, noise, 1000, np.random.default_rng(0)), 1000)
    assert angles(result) == pytest.approx([50], abs=0.1)
    assert result.sources[0].std_deg < 5


@pytest.mark.parametrize("count", [1, 2])
def test_receiver_gains_cost_nothing(count):
    score = trial.run(antennas.uncalibrated(count, 10, gains_db=30), 10)
    assert score.right == 1
    assert trial.p90(score.errors) < 0.5
    assert np.mean(score.good) >= 0.9


@pytest.mark.parametrize("count", [1, 2])
def test_phase_errors_raise_no_ghost_and_name_three_causes_at_most(count):
    score = trial.run(antennas.uncalibrated(count, 20, phase_deg=10), 12)
    assert score.right == 1
    assert trial.p90(score.errors) < 1.1 * trial.p90(score.music)
    assert all(1 <= len(result.fit.causes) <= 3 for result in score.results)


@pytest.mark.parametrize("count", [1, 2])
def test_raised_sources_near_the_bound(count):
    score = trial.run(antennas.raised(count, 15), 15)
    up, error, bar, _ = np.array(score.heights).T
    assert score.right == 1
    assert trial.rms(score.errors) < 1.6 * trial.rms(score.bounds)
    assert np.mean(error < 1.96 * bar) > 0.8
    assert error[up > 20].max() < 2


def test_random_phases_seldom_give_a_narrow_bar():
    rng, estimator, bars = np.random.default_rng(0), Estimator(Array.uca(8, 0.5), 1.0), []
    for _ in range(30):
        R = trial.drawn(np.exp(2j * np.pi * rng.random((8, 1))), 20, np.eye(8), 1000, rng)
        result = estimator.estimate(R, 1000)
        assert not result.fit.good
        bars.append(result.sources[0].std_deg)
    assert sum(bar < 20 for bar in bars) <= 3


@pytest.mark.parametrize("name", antennas.ANTENNAS)
@pytest.mark.parametrize("count", [1, 2])
def test_computed_antennas_beat_music(recordings, name, count):
    score = trial.run(antennas.antenna(recordings.parent, name, [20] * count), 8)
    assert score.right == 1
    assert trial.p90(score.errors) < (1.5 if "roof" in name else 0.5) * trial.p90(score.music)


@pytest.mark.parametrize("count", [1, 2])
def test_bluetooth_beacons_are_counted(recordings, count):
    score = trial.run(antennas.beacons(recordings.parent, count), 0)
    assert score.right >= 0.9
    assert trial.p90(score.errors) < 10
    assert score.covered > 0.85
