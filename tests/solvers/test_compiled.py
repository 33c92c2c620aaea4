"""The compiled core against its NumPy twins, on the same random problems."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.support import scenes
from doastream import Array
from doastream.model.coarray import Coarray
from doastream.model.noise import noise_support
from doastream.solvers import socp, splitting
from doastream.solvers.dictionary import Dictionary
from doastream.solvers.first_guess import FirstGuess
from doastream.solvers.low_rank import Completion, Decomposition
from doastream.solvers.proximal import PositivePart, norm, positive_part
from doastream.solvers.scaled_fit import CompiledFit, ScaledFit
from doastream.solvers.source_fit import SourceFit

pytestmark = pytest.mark.skipif(not (socp._CORE and splitting.CORE), reason="the compiled core is not in use")

seeded = settings(max_examples=40, deadline=None, derandomize=True, database=None)
generators = st.integers(0, 2**32).map(np.random.default_rng)


def both(work):
    """What `work` returns with the core, and without it."""
    compiled = work()
    with mock.patch.object(socp, "_CORE", None), mock.patch.object(splitting, "CORE", None):
        return compiled, work()


def assert_close(actual, expected, share):
    assert norm(actual - expected) <= share * norm(expected) + 1e-300


@st.composite
def problems(draw):
    """An array, a noise support, and two windows of a scene at any scale."""
    rng, M = draw(generators), draw(st.integers(4, 14))
    shapes = [Array.ula(M, 0.45), Array.uca(M, M / 16), Array(rng.uniform(0, M / 4, (M, 2)))]
    array, support = (
        draw(st.sampled_from(shapes)),
        noise_support(draw(st.sampled_from(["diagonal", "band:1"])), M),
    )
    K = draw(st.integers(1, 3))
    correlation = draw(st.sampled_from([0, 0.99j])) if K > 1 else 0
    noise = scenes.banded_noise(M) * support * draw(st.sampled_from([1, 1e-4]))
    scene = scenes.scene(rng.uniform(5, 175, K), rng.uniform(-5, 20, K), correlation, array, noise)
    scale = 10.0 ** draw(st.integers(-9, 9))
    return array, support, [R * scale for R in scene.sliding(draw(st.sampled_from([10, 500])), 2, rng)]


def hermitian(values, rng):
    basis = np.linalg.qr(rng.standard_normal((len(values), 2 * len(values))).view(complex))[0]
    return (basis * values) @ basis.conj().T


def unit_fit(problem, points):
    array, _, (R, _) = problem
    A = array.steering(np.linspace(*array.range_deg, points, endpoint=False), 1.0)
    return np.ascontiguousarray(R * len(R) / norm(R)), np.ascontiguousarray(A)


@settings(seeded, max_examples=100)
@given(problems(), st.sampled_from([0.1, 1.5, 20]), st.sampled_from([0.1, 0.7, 1, 5]))
def test_the_socp_reaches_the_same_optimum_cold_and_warm(problem, step_deg, weight):
    array, support, windows = problem
    coarray, grid = Coarray(array, 1.0, support), np.arange(*array.range_deg, step_deg)
    dictionary, A = Dictionary(coarray, grid), array.steering(grid, 1.0)

    def solved():
        solver = socp.SocpSolver(dictionary, weight * socp.default_lambda(coarray))
        return [solver.solve(R) for R in windows]

    for R, (p, status), (q, expected) in zip(windows, *both(solved), strict=True):
        assert status.converged
        assert p.min() >= 0
        assert status.objective == pytest.approx(expected.objective, rel=1e-5, abs=0)
        # Aliases can share a power in many ways, but the fitted covariance is unique.
        assert norm(((A * (p - q)) @ A.conj().T)[~support]) < 1e-3 * norm(R)


@seeded
@given(st.lists(st.sampled_from([-3, -1e-9, 0, 1e-9, 1, 1 + 1e-9, 40]), min_size=1, max_size=70), generators)
def test_the_positive_part_with_repeated_and_vanishing_eigenvalues(values, rng):
    for X in (hermitian(values, rng), np.diag(values).astype(complex)):
        actual, expected = both(lambda X=X: positive_part(X))
        assert norm(actual - expected) <= 1e-12 * norm(X)


@seeded
@given(st.integers(4, 90), st.integers(1, 4), generators)
def test_the_followed_positive_part(n, rank, rng):
    X = hermitian(np.r_[rng.uniform(1, 3, rank), -np.linspace(0.5, 2, n - rank)], rng)
    drift = hermitian(rng.uniform(-0.01, 0.01, n), rng)

    def followed():
        project = PositivePart()
        return np.array([project((X + k * drift).astype(np.complex64)) for k in range(4)])

    assert_close(*both(followed), 1e-3)


@seeded
@given(st.integers(3, 30), st.sampled_from([np.complex64, np.complex128]), st.integers(2, 14), generators)
def test_anderson_mixes_and_backs_off_alike(n, dtype, setback, rng):
    points, moves = rng.standard_normal((2, 16, n, 2 * n)).view(complex).astype(dtype)
    moves *= 0.7 ** np.arange(16)[:, None, None]
    moves[setback] *= 10
    compiled, plain = splitting._CompiledAnderson(splitting.CORE, points[0]), splitting._Anderson(points[0])
    for w, move in zip(points, moves, strict=True):
        assert_close(compiled.advance(w, move), plain.advance(w, move), 1e4 * np.finfo(dtype).eps)


@seeded
@given(problems(), st.integers(1, 80))
def test_the_first_guess(problem, points):
    T, A = unit_fit(problem, points)
    assert_close(*both(lambda: FirstGuess(T, A, None).point().P), 1e-8)


@seeded
@given(problems(), st.integers(2, 80), st.sampled_from([1.0, 5.0]))
def test_each_step_objective_and_proof_of_the_sparse_fit(problem, points, lam):
    T, A = unit_fit(problem, points)
    guess = FirstGuess(T, A, None)
    w = ScaledFit(T, A, guess.power, lam, None, 0.0).pack(guess.point())
    for _ in range(3):
        compiled = CompiledFit(splitting.CORE, T, A, guess.power, lam)
        plain = ScaledFit(T, A, guess.power, lam, None, 0.0)
        with mock.patch.object(splitting, "CORE", None):
            move = plain.step(w)
        assert norm(compiled.step(w) - move) < 1e-3 * norm(w)
        assert compiled.objective() == pytest.approx(plain.objective(), rel=1e-3)
        bounds = plain.objective() * np.array([1e-3, 0.1, 0.5, 0.9, 1.1])
        assert [compiled.proves(bound) for bound in bounds] == [plain.proves(bound) for bound in bounds]
        w = splitting.iterate("the fit", compiled, w, 1e-3, splitting.Budget(), 20)[0]


@settings(seeded, max_examples=15)
@given(problems(), st.sampled_from(["completion", "decomposition", "fit"]))
def test_whole_programs_end_within_their_proven_gap_of_each_other(problem, name):
    _, support, windows = problem
    gap, A = 5e-3, unit_fit(problem, 24)[1]

    def statuses():
        if name == "fit":
            fit = SourceFit(5, tolerance=gap)
            return [fit.solve(R, A)[-1] for R in windows]
        first = Completion(support, 6, gap) if name == "completion" else Decomposition(len(A), 0.4, 3, gap)
        return [first.solve(R)[-1] for R in windows]

    for status, expected in zip(*both(statuses), strict=True):
        assert status.converged
        assert status.objective == pytest.approx(expected.objective, rel=1.01 * gap, abs=0)
