import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.support import scenes
from doastream import Array
from doastream.errors import SetupError
from doastream.estimation.programs.correlated import CorrelatedFit
from doastream.estimation.setup import Setup
from doastream.estimation.tuning import Tuning
from doastream.solvers import splitting
from doastream.solvers.scaled_fit import CompiledFit, ScaledFit

LINE = Array.ula(10, 0.5)
SUBARRAYS = Array([[start + k / 2, 0] for start in (0, 3.7, 8.9) for k in range(4)])


def make(array=LINE, noise="band:1", method="two-step", sector=None, solver="native", **tuning):
    setup = Setup(array, 1.0, noise, None, sector, None)
    return CorrelatedFit(setup, method, Tuning(**{"time_budget_s": math.inf, **tuning}), solver)


def unit(R):
    return R / R.diagonal().real.mean()


def draw(scene, seed=0, snapshots=1000):
    return unit(scene.draw(snapshots, np.random.default_rng(seed)))


def error_deg(solution, truth):
    """The worst distance from a true direction to the nearest of as many strongest peaks."""
    found = solution.sources.angles_deg[: len(truth), None]
    return np.abs((found - np.asarray(truth) + 180) % 360 - 180).min(axis=0).max()


def test_defaults_are_the_papers_at_its_set_up():
    t = make().tuning
    assert (t.lam1, t.lam2, t.coarse_step_deg, t.fine_step_deg, t.fine_span_deg) == (10, 5, 2.5, 0.5, 3)


def test_the_second_experiment_has_little_bias():
    fit, scene = make(), scenes.coherent()
    found = [np.sort(fit.fit(draw(scene, seed)).sources.angles_deg[:2]) for seed in range(20)]
    assert np.abs(np.mean(found, axis=0) - scene.angles_deg).max() < 0.3


@pytest.mark.parametrize(
    ("noise", "method"), [("band:1", "two-step"), ("unknown", "two-step"), ("band:1", "joint")]
)
def test_angles_powers_correlation_and_noise(noise, method):
    scene = scenes.scene([61.3, 104.8], [0, -3], 0.9 * np.exp(1j))
    R = scene.draw(20_000, np.random.default_rng(0))
    scale = R.diagonal().real.mean()
    solution = make(noise=noise, method=method).fit(R / scale)
    assert solution.status.converged
    assert solution.sources.angles_deg[:2] == pytest.approx(scene.angles_deg, abs=0.3)
    assert np.abs(solution.source_covariance[:2, :2] * scale - scene.source_covariance).max() < 0.15
    assert solution.source_covariance.diagonal().real == pytest.approx(solution.sources.power)
    assert np.abs(solution.noise_covariance * scale - scene.noise_covariance).max() < 0.25
    assert np.linalg.eigvalsh(solution.noise_covariance)[0] > -1e-9


@pytest.mark.parametrize(
    ("array", "noise", "angles", "sector", "limit_deg"),
    [
        (Array.ula(5, 0.5), "diagonal", [70, 110], None, 1),
        (Array.ula(32, 0.5), "band:1", [80, 86], None, 0.1),
        (Array.uca(8, 0.6), "diagonal", [359.6, 70], None, 1),
        (Array.uca(8, 0.6), "diagonal", [350, 40], (320, 60), 1),
        (SUBARRAYS, "blocks:4,4,4", [80, 95], None, 0.2),
        (LINE, "band:1", [40, 75, 110, 140], None, 0.5),
        (LINE, "band:1", [60, 119.5], (60, 120), 0.5),
        (LINE, "band:1", [9, 100], None, 2),
    ],
)
@pytest.mark.parametrize("correlation", [0, 0.99j])
def test_arrays_and_placements(array, noise, angles, sector, limit_deg, correlation):
    scene = scenes.scene(angles, 0, correlation, array, np.eye(array.size))
    solution = make(array, noise, sector=sector).fit(draw(scene))
    assert solution.status.converged
    assert error_deg(solution, angles) < limit_deg
    assert (np.diff(solution.grid_deg) > 0).all()
    assert solution.spectrum.shape == solution.grid_deg.shape


@pytest.mark.parametrize(("noise", "method"), [("unknown", "two-step"), ("band:1", "joint")])
@pytest.mark.parametrize(
    ("array", "angles", "sector", "limit_deg"),
    [
        (Array.ula(5, 0.5), [70, 110], None, 1),
        (Array.ula(32, 0.5), [80, 86], (60, 120), 0.1),
        (Array.uca(8, 0.6), [359.6, 70], None, 1),
        (LINE, [40, 75, 110, 140], None, 0.5),
        (LINE, [60, 119.5], (60, 120), 0.5),
    ],
)
def test_the_other_programs_converge_promptly_with_their_defaults(
    noise, method, array, angles, sector, limit_deg
):
    scene = scenes.scene(angles, 5, 0.99, array)
    solution = make(array, noise, method, sector).fit(draw(scene))
    assert solution.status.converged
    assert solution.status.iterations < 1000
    assert error_deg(solution, angles) < limit_deg
    assert solution.sources.power[len(angles) :].sum() < 0.05


@pytest.mark.parametrize(
    ("array", "noise", "angles"),
    [
        (Array.uca(8, 0.6), "unknown", [359.6, 70]),  # the coarse fit answers this with ghosts
        (Array.ula(5, 0.5), "diagonal", [70, 110]),  # the fine fit splits a source in two
    ],
)
def test_small_arrays_agree_warm_and_cold(array, noise, angles):
    scene = scenes.scene(angles, 0, 0.99, array, np.eye(array.size))
    warm = make(array, noise)
    for R in scene.sliding(1000, 3, np.random.default_rng(2)):
        cold = make(array, noise).fit(unit(R))
        assert error_deg(cold, angles) < 1
        assert error_deg(warm.fit(unit(R)), cold.sources.angles_deg[:2]) < 0.1


def test_only_the_space_near_peaks_is_gridded_finely():
    grid = make().fit(draw(scenes.scene([50, 130]))).grid_deg
    assert (grid[0], grid[-1]) == (0, 177.5)
    assert np.diff(grid[(grid > 60) & (grid < 120)]) == pytest.approx(2.5)
    assert np.diff(grid[np.abs(grid - 130) < 2.5]) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("noise", "method"), [("band:1", "two-step"), ("unknown", "two-step"), ("band:1", "joint")]
)
def test_a_source_20_db_below_a_coherent_pair_is_found(noise, method):
    scene = scenes.scene([60, 110, 140], [20, 20, 0], 0.99)
    assert error_deg(make(noise=noise, method=method).fit(draw(scene)), scene.angles_deg) < 0.5


def test_a_warm_start_keeps_the_answer_as_sources_slide_appear_jump_and_vanish():
    windows = [(unit(R), 2) for R in scenes.coherent().sliding(1000, 6, np.random.default_rng(0))]
    for angles in ([84.75, 95.25, 130], [84.75, 97, 130], [50, 97], [97]):
        windows.append((draw(scenes.scene(angles, -2.5)), len(angles)))
    warm = make()
    for R, count in windows:
        assert error_deg(warm.fit(R), make().fit(R).sources.angles_deg[:count]) < 0.1


@pytest.mark.parametrize("method", ["two-step", "joint"])
def test_native_angles_match_cvxpy(method):
    array = Array.ula(6, 0.5)
    R = draw(scenes.scene([76, 104], 3, 0.99j, array))
    grids = {"sector": (65, 115), "coarse_step_deg": 5, "fine_step_deg": 1.25, "fine_span_deg": 3}
    expected = make(array, method=method, solver="cvxpy", **grids).fit(R)
    assert error_deg(make(array, method=method, **grids).fit(R), expected.sources.angles_deg[:2]) < 0.1


@pytest.mark.parametrize(
    ("noise", "method"), [("band:1", "two-step"), ("unknown", "two-step"), ("band:1", "joint")]
)
def test_degenerate_covariances(noise, method):
    fit = make(noise=noise, method=method, sector=(50, 130))
    clean = scenes.scene([70.2, 110.1], 0, 1, noise_covariance=np.zeros((10, 10)))
    assert error_deg(fit.fit(unit(clean.covariance)), clean.angles_deg) < 0.2
    assert fit.fit(np.eye(10, dtype=complex)).sources.power.sum() < 1e-3
    coarse = make(noise=noise, method=method, sector=(50, 130), coarse_step_deg=5, fine_step_deg=1.5)
    assert np.isfinite(coarse.fit(draw(scenes.coherent(), snapshots=2)).spectrum).all()


@pytest.mark.parametrize("method", ["two-step", "joint"])
def test_counted_work_gives_one_answer_on_any_clock(monkeypatch, method):
    def fit():
        return make(method=method, time_budget_s=None, work_limit=0.005).fit(draw(scenes.coherent()))

    quick = fit()
    monkeypatch.setattr(splitting, "time", SimpleNamespace(monotonic=itertools.count(step=1000).__next__))
    slow = fit()
    assert quick.status.truncated
    assert "work limit" in quick.status.detail
    assert quick.status == slow.status
    np.testing.assert_array_equal(quick.spectrum, slow.spectrum)


def test_a_stall_leaves_no_mark(monkeypatch):
    program, R = make(time_budget_s=100), draw(scenes.coherent())
    with monkeypatch.context() as patch:
        patch.setattr(splitting, "time", SimpleNamespace(monotonic=itertools.count(step=1000).__next__))
        patch.setattr(ScaledFit, "proves", lambda *_: False)
        patch.setattr(CompiledFit, "proves", lambda *_: False)
        assert program.fit(R).status.truncated
    assert (program._last, program._coarse_overran) == (None, False)
    assert program.fit(R).status.converged


def test_a_spent_budget_gives_a_rough_answer_that_says_so():
    solution = make(time_budget_s=1e-9).fit(draw(scenes.coherent()))
    assert solution.status.truncated
    assert not solution.status.converged
    assert "time budget" in solution.status.detail
    assert error_deg(solution, [84.75, 95.25]) < 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"noise": "unknown", "method": "joint"}, "use the method two-step"),
        ({"lam1": -1}, "lam1"),
        ({"lam2": math.inf}, "lam2"),
        ({"beta": "3"}, "beta"),
        ({"time_budget_s": math.nan}, "time_budget_s"),
        ({"tolerance": 1}, "tolerance"),
        ({"lam2": 0.05}, "lone source"),
        ({"noise": "unknown", "gamma": 0.05}, "lone source"),
        ({"coarse_step_deg": 0.01}, "narrow the sector"),
        ({"fine_step_deg": 5}, "fine_step_deg"),
        ({"fine_span_deg": 0.1}, "fine_span_deg"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(SetupError, match=message):
        make(**settings)


@pytest.mark.parametrize("snr_db", [0, 5, 20])
def test_a_source_that_appears_beside_a_steady_pair_is_placed_at_once(snr_db):
    pair, warm = scenes.scene([60, 110], 20, 0.99), make()
    for R in pair.sliding(1000, 2, np.random.default_rng(0)):
        warm.fit(unit(R))
    newcomer = LINE.steering([140], 1.0) * 10 ** (snr_db / 20)
    assert error_deg(warm.fit(unit(R + newcomer @ newcomer.conj().T)), [60, 110, 140]) < 0.5
