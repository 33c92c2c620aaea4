"""The paper's matrix programs in CVXPY, with the native solvers' interfaces. Slow, and used to check them.

On a positive semidefinite matrix the nuclear norm is the trace, and a Hermitian matrix's absolute sum
needs only one triangle. Both save CVXPY work, so both are used.
"""

import math

import cvxpy as cp
import numpy as np

from doastream.model.types import Bools, Complexes
from doastream.solvers.reference import ColdStart, run
from doastream.solvers.status import SolverStatus

# Clarabel is the more accurate, but its time grows as the sixth power of the matrix's side.
_CLARABEL_UP_TO = 12
SCS_TOLERANCE = 1e-4


class CompletionReference(ColdStart):
    """minimise tr L + lam |P(L - R)|_F over L >= 0."""

    def __init__(self, support: Bools, lam: float) -> None:
        self._L = cp.Variable(support.shape, hermitian=True)
        self._R = cp.Parameter(support.shape, complex=True)
        misfit = cp.norm(cp.multiply(~support, self._L - self._R), "fro")
        self._problem = cp.Problem(cp.Minimize(_trace(self._L) + lam * misfit), [self._L >> 0])

    def solve(self, R: Complexes, *_: object) -> tuple[Complexes, Complexes, SolverStatus]:
        self._R.value = R
        status = _run(self._problem, len(R))
        return _value(self._L), R - _value(self._L), status


class DecompositionReference(ColdStart):
    """minimise tr L + gamma |S|_1 + lam |R - L - S|_F over L, S >= 0."""

    def __init__(self, elements: int, gamma: float, lam: float) -> None:
        L = self._L = cp.Variable((elements, elements), hermitian=True)
        S = self._S = cp.Variable((elements, elements), hermitian=True)
        self._R = cp.Parameter((elements, elements), complex=True)
        cost = _trace(L) + gamma * _absolute_sum(S) + lam * cp.norm(self._R - L - S, "fro")
        self._problem = cp.Problem(cp.Minimize(cost), [L >> 0, S >> 0])

    def solve(self, R: Complexes, *_: object) -> tuple[Complexes, Complexes, SolverStatus]:
        self._R.value = R
        status = _run(self._problem, len(R))
        return _value(self._L), _value(self._S), status


class SourceFitReference(ColdStart):
    """minimise |P|_1 + lam |P(T - A P A^H)|_F + trace_weight tr(A P A^H) over P >= 0."""

    def __init__(self, lam: float, support: Bools | None = None, trace_weight: float = 0.0) -> None:
        self._lam, self._support, self._trace_weight = lam, support, trace_weight

    def solve(self, target: Complexes, A: Complexes, *_: object) -> tuple[Complexes, SolverStatus]:
        P = cp.Variable((A.shape[1],) * 2, hermitian=True)
        X = A @ P @ A.conj().T
        kept = np.ones(target.shape, dtype=bool) if self._support is None else ~self._support
        residual = (X - target)[np.nonzero(np.triu(kept, 1))]
        parts = [math.sqrt(2) * cp.real(residual), math.sqrt(2) * cp.imag(residual)]
        if self._support is None:
            parts.append(cp.real(cp.diag(X - target)))
        cost = _absolute_sum(P) + self._lam * cp.norm(cp.hstack(parts)) + self._trace_weight * _trace(X)
        problem = cp.Problem(cp.Minimize(cost), [P >> 0])
        status = _run(problem, A.shape[1])
        return _value(P), status


def _trace(X: cp.Expression) -> cp.Expression:
    return cp.real(cp.trace(X))


def _absolute_sum(X: cp.Expression) -> cp.Expression:
    return _trace(X) + 2 * cp.sum(cp.abs(X[np.triu_indices(X.shape[0], 1)]))


def _run(problem: cp.Problem, side: int) -> SolverStatus:
    if side <= _CLARABEL_UP_TO:
        return run(problem, 1.0, solver=cp.CLARABEL, tol_gap_abs=1e-6, tol_gap_rel=1e-6, tol_feas=1e-6)
    return run(problem, 1.0, solver=cp.SCS, eps=SCS_TOLERANCE, warm_start=False)


def _value(X: cp.Variable) -> Complexes:
    return np.zeros(X.shape, dtype=complex) if X.value is None else np.asarray(X.value, dtype=complex)
