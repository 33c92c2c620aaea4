"""`auto` in diffuse noise, echoes and spread. Few trials, so the limits are wide."""

import numpy as np
import pytest

from benchmarks.accuracy import field
from benchmarks.support import scenes, trial
from doastream import Array, Estimator, SetupError

pytestmark = pytest.mark.filterwarnings("ignore::doastream.AliasingWarning")
SHAPES = ["quarter-wave line of 8", "ring of 5"]


@pytest.mark.parametrize("kind", field.BACKGROUNDS)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("count", [0, 2])
def test_a_background_is_named_and_is_no_source(kind, shape, count):
    score = trial.run(field.background(kind, shape, count), 4)
    assert score.right == 1
    assert all(score.good)
    assert {result.noise_model for result in score.results} == {f"diagonal+{kind.split()[0].lower()}"}
    assert np.all(np.array(score.errors) < 4 * np.array(score.bounds))


def test_a_background_is_found_on_top_of_a_declared_support():
    array = Array.ula(10, 0.25)
    W = scenes.banded_noise(10, 0.4j) + np.sinc(2 * array.distances_m)
    R = scenes.scene([60], 0, array=array, noise_covariance=W).draw(2000, np.random.default_rng(0))
    result = Estimator(array, 1.0, "band:1").estimate(R, 2000)
    assert [source.angle_deg for source in result.sources] == pytest.approx([60], abs=0.6)
    assert (result.noise_model, result.fit.good) == ("band:1+isotropic", True)


def test_strong_sources_do_not_hide_a_falling_background():
    array, rng = Array.ula(10, 0.5), np.random.default_rng(0)
    scene = scenes.scene([60, 105], 5, array=array, noise_covariance=0.7 ** (2 * array.distances_m) + 0j)
    results = [Estimator(array, 1.0, "band:1").estimate(scene.draw(500, rng), 500) for _ in range(3)]
    assert {(len(result.sources), result.noise_model) for result in results} == {(2, "band:1+falling")}


def test_a_faint_pair_is_not_taken_for_a_falling_background():
    array, rng = Array.ula(10, 0.5), np.random.default_rng(0)
    scene = scenes.scene([88, 92], -11, array=array, noise_covariance=scenes.banded_noise(10, 0.5j))
    assert all(Estimator(array, 1.0, "band:1").estimate(scene.draw(500, rng), 500).sources for _ in range(15))


def test_the_papers_scene_needs_no_flag():
    score = trial.run(field.paper(0), 6)
    assert score.right == 1
    assert all(score.good)
    assert {result.noise_model for result in score.results} == {"band:1"}
    assert not any(source.spread_deg for result in score.results for source in result.sources)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("count", [0, 1])
def test_a_reference_hides_its_interferer_at_any_level(shape, count):
    score = trial.run(field.referenced(shape, count), 6)
    assert score.right == 1
    assert {result.noise_model for result in score.results} == {"diagonal+reference"}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"noise_reference": np.eye(4)}, "not 5 x 5"),
        ({"noise_reference": np.zeros((5, 5))}, "silent"),
        ({"noise_reference": np.triu(np.ones((5, 5)))}, "not Hermitian"),
        ({"noise_reference": np.eye(5), "reference_snapshots": 3}, "for longer"),
        ({"noise_reference": np.eye(5), "method": "socp"}, "use auto"),
    ],
)
def test_a_reference_that_cannot_work_is_refused(settings, words):
    with pytest.raises(SetupError, match=words):
        Estimator(field.RING, 1.0, **settings)


@pytest.mark.parametrize("array", [field.RING, field.LINE], ids=["ring", "line"])
def test_one_echo_is_marked_and_many_widen_the_bar(array):
    assert field.direct(trial.run(field.echoes(array, 1, (-10, -3)), 6), 1) == 1
    many = trial.run(field.echoes(array, 6, (-15, -15)), 6)
    assert field.direct(many, None) > 0.8
    assert np.nanmedian(many.bars) > 0.3


@pytest.mark.parametrize("array", [field.RING, field.LINE], ids=["ring", "line"])
@pytest.mark.parametrize("width_deg", [2.0, 6.0])
def test_a_spread_source_is_one_with_its_width(array, width_deg):
    score = trial.run(field.spread(array, width_deg, 20), 4)
    assert score.right == 1
    assert [result.sources[0].spread_deg for result in score.results] == pytest.approx(
        [width_deg] * 4, rel=0.3
    )


def test_sources_may_outnumber_the_elements():
    score = trial.run(field.crowd(), 3)
    assert score.right == 1
    assert max(score.errors) < 1
    with pytest.raises(SetupError, match="at most 5"):
        Estimator(field.NESTED, 1.0, method="music", sources=8)


@pytest.mark.parametrize("angles_deg", [[142, 82], [160, 26], [125, 40], [103, 34]])
def test_a_row_of_ghosts_does_not_stand_in_for_diffuse_noise(angles_deg):
    line, rng = Array.ula(8, 0.25), np.random.default_rng(0)
    noise = 0.05 * np.eye(8) + 0.95 * np.sinc(2 * line.distances_m)
    for _ in range(4):
        R = trial.drawn(line.steering(angles_deg, 1.0), 0, noise, 1000, rng)
        assert len(Estimator(line, 1.0).estimate(R, 1000).sources) == 2


def test_an_interferer_in_the_reference_leaves_an_imperfect_rings_bars_honest():
    ring, rng, within = Array.uca(5, 0.3), np.random.default_rng(0), []
    fan = 10 * ring.steering([310], 1.0)
    background = fan @ fan.conj().T + np.eye(5)
    for _ in range(5):
        g = np.exp(0.1 * rng.standard_normal(10).view(complex))
        mixed = np.outer(g, g.conj())
        reference = scenes.draw_covariance(background, 10_000, rng) * mixed
        estimator = Estimator(ring, 1.0, noise_reference=reference, learn_array=False)
        for angle in (40, 165, 100, 225):
            R = trial.drawn(ring.steering([angle], 1.0), 20, background, 1000, rng) * mixed
            source = estimator.estimate(R, 1000).sources[0]
            assert trial.apart(source.angle_deg, angle) < 15
            within.append(trial.apart(source.angle_deg, angle) < 1.96 * source.std_deg)
    assert np.mean(within) >= 0.8
