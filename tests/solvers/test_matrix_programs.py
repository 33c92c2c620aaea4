import numpy as np
import pytest

from benchmarks.support import scenes
from doastream import Array
from doastream.model.noise import noise_support
from doastream.solvers import matrix_reference as reference
from doastream.solvers.low_rank import Completion, Decomposition
from doastream.solvers.proximal import PositivePart, at_most, positive_part
from doastream.solvers.source_fit import SourceFit
from doastream.solvers.splitting import Budget

ARRAY = Array.ula(6, 0.5)
SUPPORT = noise_support("band:1", 6)
R = scenes.scene([70, 103], [0, -3], 0.99j, ARRAY).draw(500, np.random.default_rng(0))
L = Completion(SUPPORT, 6).solve(R)[0]
GRIDS = {"wide": np.arange(15, 180, 15), "close": [66, 68, 70, 72, 101, 103, 105], "short": [70, 103]}


def is_semidefinite(X):
    return np.allclose(X, X.conj().T, atol=1e-6) and np.linalg.eigvalsh(X)[0] > -1e-6


def assert_optimal(status, objective, expected):
    assert status.converged
    assert expected.converged
    assert status.objective == pytest.approx(objective, rel=1e-5)
    assert status.objective == pytest.approx(expected.objective, rel=1e-3)


@pytest.mark.parametrize("lam", [1.5, 6])
def test_completion_matches_cvxpy(lam):
    low_rank, _, status = Completion(SUPPORT, lam).solve(R)
    objective = low_rank.trace().real + lam * np.linalg.norm((low_rank - R)[~SUPPORT])
    assert is_semidefinite(low_rank)
    assert_optimal(status, objective, reference.CompletionReference(SUPPORT, lam).solve(R)[2])


@pytest.mark.parametrize(("gamma", "lam"), [(0.4, 3), (0.3, 1.2)])
def test_decomposition_matches_cvxpy(gamma, lam):
    low_rank, S, status = Decomposition(6, gamma, lam).solve(R)
    objective = low_rank.trace().real + gamma * np.abs(S).sum() + lam * np.linalg.norm(R - low_rank - S)
    assert is_semidefinite(low_rank)
    assert is_semidefinite(S)
    assert_optimal(status, objective, reference.DecompositionReference(6, gamma, lam).solve(R)[2])


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(("target", "lam", "support", "trace"), [(L, 5, None, 0), (R, 4, SUPPORT, 1)])
def test_source_fit_and_joint_program_match_cvxpy(grid, target, lam, support, trace):
    A = ARRAY.steering(GRIDS[grid], 1.0)
    P, status = SourceFit(lam, support, trace).solve(target, A)
    X = A @ P @ A.conj().T
    misfit = target - X if support is None else (target - X)[~support]
    objective = np.abs(P).sum() + lam * np.linalg.norm(misfit) + trace * X.trace().real
    assert is_semidefinite(P)
    assert_optimal(status, objective, reference.SourceFitReference(lam, support, trace).solve(target, A)[1])


@pytest.mark.parametrize("tolerance", [0.3, 0.03])
def test_a_loose_tolerance_still_bounds_the_objective(tolerance):
    A = ARRAY.steering(GRIDS["wide"], 1.0)
    best = SourceFit(5).solve(L, A)[1].objective
    assert SourceFit(5, tolerance=tolerance).solve(L, A)[1].objective * (1 - tolerance) <= best


def test_the_joint_program_stops_sooner_at_a_looser_tolerance():
    A = ARRAY.steering(np.arange(0, 180, 5), 1.0)
    loose, tight = (SourceFit(4, SUPPORT, 1, tolerance).solve(R, A)[1] for tolerance in (0.3, 0.02))
    assert loose.iterations < tight.iterations
    assert loose.objective * 0.7 <= tight.objective


@pytest.mark.parametrize(
    "make",
    [
        lambda: (Completion(SUPPORT, 6, 1e-3), (R,)),
        lambda: (Decomposition(6, 0.4, 3, 1e-3), (R,)),
        lambda: (SourceFit(5, tolerance=1e-2), (L, ARRAY.steering(GRIDS["close"], 1.0), None)),
    ],
)
def test_a_solve_cut_short_says_so_and_carries_on(make):
    program, arguments = make()
    budget, statuses = Budget(1e-9), []
    while len(statuses) < 2000 and not (statuses and statuses[-1].converged):
        with budget.running():
            statuses.append(program.solve(*arguments, budget)[-1])
    assert statuses[0].truncated
    assert not statuses[0].converged
    assert "time budget" in statuses[0].detail
    assert statuses[-1].converged
    assert not statuses[-1].truncated


def test_a_share_of_the_budget_ends_without_ending_the_whole():
    budget = Budget(1000)
    with budget.running():
        with budget.running(0):
            assert budget.spent
        assert not budget.spent


def test_the_tracked_positive_part_settles_on_the_exact_one():
    rng = np.random.default_rng(1)
    basis = np.linalg.qr(rng.standard_normal((60, 120)).view(complex))[0]
    X = (basis * np.r_[3, 1, -rng.uniform(0.5, 2, 58)]) @ basis.conj().T
    moved = X + 0.2 * np.diag(rng.standard_normal(60))
    project = PositivePart()
    results = [project(each.astype(np.complex64)) for each in [X] + 15 * [moved]]
    assert np.allclose(results[-1], positive_part(moved), atol=1e-4)
    assert at_most(X, 3.001)
    assert not at_most(X, 2.999)
