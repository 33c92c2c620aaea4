"""A direction that cannot be trusted says so, and a sector costs no direction that can."""

import math

import numpy as np
import pytest

from benchmarks.support import scenes
from doastream import Array, Estimator, Tuning

LINE = Array.ula(8, 0.5)
N = 1000
UNHURRIED = Tuning(time_budget_s=math.inf)


def samples(array, angles_deg, snr_db, seed=0):
    """Plane waves of unit wavelength and speed, from their delays, in white noise."""
    rng, a = np.random.default_rng(seed), np.radians(angles_deg)
    delays = -array.positions_m @ np.array([np.cos(a), np.sin(a)])
    signals, noise = (rng.standard_normal((N, 2 * n)).view(complex) for n in (len(a), array.size))
    return signals * 10 ** (np.array(snr_db) / 20) @ np.exp(-2j * np.pi * delays).T + noise


def estimate(array, x, **settings):
    return Estimator(array, 1.0, tuning=UNHURRIED, **settings).estimate(x.T @ x.conj() / N, N)


def says(result, words):
    return any(words in note for note in result.notes)


@pytest.mark.parametrize("array", [LINE, Array.uca(7, 0.5)], ids=["line", "circle"])
def test_a_source_that_was_only_asked_for_is_called_a_guess(array):
    for seed in range(3, 11):
        result = estimate(array, samples(array, [70], 10, seed), sources=2)
        real, guess = result.sources
        assert abs(real.angle_deg - 70) < 3 * real.std_deg
        assert abs((guess.angle_deg - 70 + 180) % 360 - 180) < 3 * guess.std_deg
        assert says(result, "supports 1 of the 2")


def test_the_right_count_draws_no_note():
    assert estimate(LINE, samples(LINE, [70, 100], 0), sources=2).notes == ()


def test_a_method_says_when_it_places_fewer_than_asked_for():
    result = Estimator(LINE, 1.0, method="socp", sources=2).estimate(np.eye(8), N)
    assert says(result, "only 0 of the 2")


@pytest.mark.parametrize("method", ["socp", "music", "bartlett"])
def test_a_peak_on_the_edge_of_the_sector_is_named(method):
    x = samples(LINE, [60], 20)
    assert says(estimate(LINE, x, method=method, sources=1, sector_deg=(65, 120)), "65 degrees is on the")
    assert estimate(LINE, x, method=method, sources=1, sector_deg=(55, 120)).notes == ()


def test_real_samples_are_said_to_mirror():
    assert says(estimate(LINE, samples(LINE, [60], 10).real), "mirror image")


def test_sources_hidden_in_the_noise_support_are_noticed():
    array = Array.ula(7, 0.45)
    result = estimate(array, samples(array, [28, 53, 65, 79, 104, 142], 40), noise="band:1")
    assert says(result, "any more would shift these angles")
    assert not result.fit.good


def test_a_count_at_the_limit_of_the_array_is_said_to_be():
    array = Array.ula(4, 0.4)
    assert says(estimate(array, samples(array, [60, 120], 10), noise="band:1"), "no more than 2")
    assert estimate(array, samples(array, [60], 10), noise="band:1").notes == ()


@pytest.mark.filterwarnings("ignore::doastream.AliasingWarning")
@pytest.mark.parametrize("method", ["socp", "two-step"])
def test_every_counted_method_names_a_twin(method):
    array = Array(np.column_stack([0.5 * np.arange(8), 0.003 * np.array([1, -1, -1, 1, 1, -1, -1, 1])]))
    assert says(estimate(array, samples(array, [300], -5), method=method), "could as well be")


@pytest.mark.parametrize(
    ("array", "angles_deg", "sector_deg"),
    [
        (Array.ula(16, 0.5), [80, 25, 45, 60, 105, 120, 135, 155], (68, 95)),
        (Array.uca(12, 0.6), [5, 70, 140, 200, 280], (350, 20)),
        (Array(np.outer(0.45 * np.arange(10), [0, 1])), [170, 115, 140, 205, 235], (160, 185)),
    ],
    ids=["line", "circle", "back of a line"],
)
def test_many_sources_outside_the_sector_do_not_hide_the_one_inside(array, angles_deg, sector_deg):
    for seed in range(3):
        result = estimate(array, samples(array, angles_deg, 30, seed), sector_deg=sector_deg)
        assert [source.angle_deg for source in result.sources] == pytest.approx(angles_deg[:1], abs=0.1)
        assert result.fit.good


def test_the_sector_still_settles_aliases_beside_an_outside_source():
    array = Array.ula(8, 1.0)
    for seed in range(5):
        result = estimate(array, samples(array, [80, 98, 64], 10, seed), sector_deg=(72, 108))
        assert sorted(source.angle_deg for source in result.sources) == pytest.approx([80, 98], abs=0.1)


@pytest.mark.filterwarnings("ignore::doastream.AliasingWarning")
def test_a_coherent_pair_on_separate_subarrays_is_put_on_the_right_lobes():
    k = np.arange(12)
    array = Array(np.column_stack([0.5 * k + 7.3 * (k // 3), 0 * k]))
    right = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        truth = np.array([80, 100]) + rng.uniform(-3, 3, 2)
        wave = array.steering(truth, 1.0) @ np.exp(2j * np.pi * rng.random(2))
        result = Estimator(array, 1.0, tuning=UNHURRIED).estimate(np.outer(wave, wave.conj()) + np.eye(12), N)
        right += sorted(source.angle_deg for source in result.sources) == pytest.approx(truth, abs=0.1)
    assert right >= 28


@pytest.mark.parametrize("method", ["socp", "two-step"])
@pytest.mark.parametrize("sources", [None, 2])
def test_the_programs_use_the_noise_support_that_auto_finds(method, sources):
    scene = scenes.paper()
    R = scene.draw(5000, np.random.default_rng(0))
    found, told = (
        sorted(
            s.angle_deg for s in Estimator(scene.array, 1.0, noise, method, sources).estimate(R, 5000).sources
        )
        for noise in ("auto", "band:1")
    )
    assert found == pytest.approx(told)
    assert method != "socp" or found == pytest.approx([88.05, 91.95], abs=0.5)
