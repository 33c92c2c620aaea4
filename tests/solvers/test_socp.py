import numpy as np
import pytest

from benchmarks.support import scenes
from doastream import Array
from doastream.estimation.wideband.band import Band
from doastream.model.coarray import Coarray
from doastream.model.noise import noise_support
from doastream.solvers.dictionary import Dictionary
from doastream.solvers.reference import SocpReference
from doastream.solvers.socp import SocpSolver, default_lambda


def native(array, support, grid, lam, **options):
    return SocpSolver(Dictionary(Coarray(array, 1.0, support), grid), lam, **options)


def objective(p, A, R, support, lam):
    return p.sum() + lam * np.linalg.norm(((A * p) @ A.conj().T - R)[~support])


def random_problem(seed):
    rng = np.random.default_rng(seed)
    M = int(rng.integers(4, 15))
    array = [Array.ula(M, 0.45), Array.uca(M, M / 16), Array(rng.uniform(0, 1.5, (M, 2)))][seed % 3]
    mask = np.triu(rng.random((M, M)) < 0.15)
    support = noise_support(["diagonal", "band:1", f"blocks:2,{M - 2}", mask | mask.T][seed % 4], M)
    kind = ["sampled", "rank-deficient", "noise-free", "exact", "noise only"][seed % 5]
    angles = [] if kind == "noise only" else rng.uniform(5, 175, rng.integers(1, 4))
    noise = scenes.banded_noise(M) * support * (kind != "noise-free")
    scene = scenes.scene(angles, rng.uniform(-5, 20, len(angles)), array=array, noise_covariance=noise)
    snapshots = 2 if kind == "rank-deficient" else 200
    R = scene.covariance if kind == "exact" else scene.draw(snapshots, rng)
    lam = default_lambda(Coarray(array, 1.0, support)) * rng.choice([0.7, 1, 5])
    return array, support, np.arange(*array.range_deg, 1.5), lam, R * 10 ** rng.uniform(-9, 9)


@pytest.mark.parametrize("seed", range(60))
def test_native_matches_cvxpy(seed):
    array, support, grid, lam, R = random_problem(seed)
    A = array.steering(grid, 1.0)
    p, status = native(array, support, grid, lam).solve(R)
    reference, _ = SocpReference(A, support, lam).solve(R)
    assert status.converged
    assert p.min() >= 0
    assert status.objective == pytest.approx(objective(p, A, R, support, lam), rel=1e-7)
    assert status.objective == pytest.approx(objective(reference, A, R, support, lam), rel=1e-5)


def test_a_warm_start_changes_nothing_but_the_work():
    scene, support, grid = scenes.paper(), noise_support("band:1", 10), np.arange(0, 180, 0.1)
    warm, cold = (native(scene.array, support, grid, 0.54) for _ in range(2))
    rng = np.random.default_rng(0)
    rounds = np.zeros(2)
    for R in [*scene.sliding(500, 30, rng), scenes.scene([20, 150], 10).draw(100, rng)]:
        cold.reset()
        (p, warm_status), (q, cold_status) = warm.solve(R), cold.solve(R)
        np.testing.assert_allclose(p, q, atol=1e-7)
        rounds += warm_status.iterations, cold_status.iterations
    assert rounds[0] < rounds[1]


def test_a_solve_cut_short_says_so():
    scene = scenes.paper(20)
    solver = native(scene.array, noise_support("band:1", 10), np.arange(0, 180, 0.1), 0.54, max_rounds=1)
    p, status = solver.solve(scene.covariance)
    assert not status.converged
    assert "from its optimum" in status.detail
    assert p.sum() > 0


def test_the_papers_array_gets_the_papers_lambda():
    assert default_lambda(Coarray(Array.ula(10, 0.5), 1.0, noise_support("band:1", 10))) == pytest.approx(
        0.54
    )


def test_stacked_frequencies_share_one_solution():
    array, wavelengths, grid = Array.uca(12, 0.5), [1.0, 0.7, 0.45], np.arange(360.0)
    stack = np.array([(a := array.steering([130], w)) @ a.conj().T + np.eye(12) for w in wavelengths])
    coarray = Band(array, wavelengths, "diagonal", None, None, None).coarray
    p, _ = SocpSolver(Dictionary(coarray, grid), default_lambda(coarray)).solve(stack)
    assert p[130] == pytest.approx(1, abs=1e-5)
