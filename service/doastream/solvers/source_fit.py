"""The paper's sparse fit of a source covariance P on a grid with steering matrix A:

    minimise  |P|_1 + lam |P(T - A P A^H)|_F + trace_weight tr(A P A^H)   over P >= 0.

The second step fits all of T = L, with no trace. The joint program fits T = R outside the noise support.
The dual maximises <Y, T> over |Y|_F <= lam with A^H (Y - trace_weight I) A <= Z, no |Z_ij| above 1.

P's entries span orders of magnitude, and one step size cannot serve them all. So the splitting runs on
Q_ij = P_ij / (d_i d_j), with d the fourth root of a first guess at the powers.
"""

from dataclasses import replace

import numpy as np

from doastream.model.types import Bools, Complexes, Floats, Indices
from doastream.solvers import splitting
from doastream.solvers.first_guess import FirstGuess
from doastream.solvers.proximal import norm
from doastream.solvers.scaled_fit import CompiledFit, PrimalDual, ScaledFit
from doastream.solvers.splitting import MAX_STEPS, Budget, iterate
from doastream.solvers.status import SolverStatus

TOLERANCE = 5e-4

_FIRST_RESCALE = 40
# A target that moved by more than this share is a new scene, which starts sooner from a fresh guess.
_NEW_SCENE = 0.3


class SourceFit:
    """Solves for one target after another, starting each from the last solution."""

    def __init__(
        self,
        lam: float,
        support: Bools | None = None,
        trace_weight: float = 0.0,
        tolerance: float = TOLERANCE,
    ) -> None:
        self._lam, self._support, self._trace_weight = lam, support, trace_weight
        self._tolerance = tolerance
        self._last: tuple[PrimalDual, Complexes, Indices] | None = None

    def reset(self) -> None:
        self._last = None

    def solve(
        self, target: Complexes, A: Complexes, points: Indices | None = None, budget: Budget | None = None
    ) -> tuple[Complexes, SolverStatus]:
        """P and how the solve ended. `points` numbers A's columns, ascending, where the grid may change."""
        n = A.shape[1]
        points = np.arange(n) if points is None else points
        scale = norm(target if self._support is None else target * ~self._support) / len(target)
        if scale <= 1e-12 * norm(target):
            return np.zeros((n, n), dtype=complex), SolverStatus(True, 0, self._lam * scale * len(target))
        T, A = np.ascontiguousarray(target / scale, complex), np.ascontiguousarray(A, complex)
        guess = FirstGuess(T, A, self._support)
        point = self._start(guess, T, points)
        power = 0.2 * guess.power + 0.8 * point.P.diagonal().real  # the guess shows sources that are new
        steps, done, budget = _FIRST_RESCALE, 0, budget or Budget()
        # Each step factors a Gram matrix of the support's entries, a few times over.
        extra = 0 if self._support is None else 4 * int(self._support.sum()) ** 2 * T.size
        while True:
            program = self._scaled(T, A, power)
            _, status = iterate(
                "the sparse fit", program, program.pack(point), self._tolerance, budget, steps, extra
            )
            point, done = program.unpack(), done + status.iterations
            if status.converged or status.truncated or done >= MAX_STEPS:
                break
            power, steps = point.P.diagonal().real, steps * 3 // 2
        self._last = point, T, points
        P, objective = point.P, status.objective
        if status.truncated and program.cost(first := guess.point().P) < objective:
            P, objective = first, program.cost(first)  # the first steps overshoot
        return P.astype(complex) * scale, replace(status, iterations=done, objective=objective * scale)

    def _scaled(self, T: Complexes, A: Complexes, power: Floats) -> ScaledFit:
        if splitting.CORE and self._support is None and not self._trace_weight:
            return CompiledFit(splitting.CORE, T, A, power, self._lam)
        return ScaledFit(T, A, power, self._lam, self._support, self._trace_weight)

    def _start(self, guess: FirstGuess, T: Complexes, points: Indices) -> PrimalDual:
        """The last solution, moved to this grid, unless the scene has changed too much."""
        if self._last is None or norm(T - self._last[1]) > _NEW_SCENE * len(T):
            return guess.point()
        last, _, before = self._last
        if not np.array_equal(points, before):
            _, here, there = np.intersect1d(points, before, assume_unique=True, return_indices=True)
            if 2 * len(here) < len(points):
                return guess.point()
            fresh = guess.point()
            moved = [np.zeros_like(fresh.P), fresh.Z, fresh.S]
            for new, old in zip(moved, last, strict=True):
                new[np.ix_(here, here)] = old[np.ix_(there, there)]
            last = PrimalDual(*moved)
        return last
