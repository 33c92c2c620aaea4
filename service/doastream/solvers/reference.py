"""The paper's programs as it writes them, in CVXPY. Slow, and used to check the native solvers."""

import warnings

import cvxpy as cp
import numpy as np

from doastream.model.types import Bools, Complexes, Floats
from doastream.solvers.dictionary import LEAST_WEIGHT
from doastream.solvers.status import SolverStatus


class ColdStart:
    def reset(self) -> None:
        """Every solve starts cold already."""


class SocpReference(ColdStart):
    """minimise w . p + lam |P((A* (.) A) p) - P(vec R)|_2 over p >= 0, compiled once.

    w is the rms of each column of P(A* (.) A): one, unless A comes from a response table.
    """

    def __init__(self, steering: Complexes, support: Bools, lam: float) -> None:
        # Real rows from one triangle, counted twice: CVXPY is several times slower on the complex form.
        i, j = self._entries = np.nonzero(np.triu(~support))
        khatri_rao = steering[i] * steering[j].conj()
        self._p = cp.Variable(steering.shape[1], nonneg=True)
        self._r = cp.Parameter(2 * len(i))
        misfit = np.sqrt(2) * cp.norm(np.vstack([khatri_rao.real, khatri_rao.imag]) @ self._p - self._r)
        w = np.maximum(np.sqrt((np.abs(khatri_rao) ** 2).mean(axis=0)).round(12), LEAST_WEIGHT)
        self._problem = cp.Problem(cp.Minimize(w @ self._p + lam * misfit))

    def solve(self, covariance: Complexes) -> tuple[Floats, SolverStatus]:
        entries = covariance[self._entries]
        scale = float(np.abs(entries).max()) or 1.0  # the solver's tolerances are absolute
        self._r.value = np.concatenate([entries.real, entries.imag]) / scale
        status = run(self._problem, scale, solver=cp.CLARABEL)
        p = np.zeros(self._p.size) if self._p.value is None else self._p.value
        return np.maximum(p, 0) * scale, status


def run(problem: cp.Problem, scale: float, **options: object) -> SolverStatus:
    """Solve a problem whose data was divided by `scale`, and report how that went."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the status says the same
            problem.solve(**options)
    except cp.SolverError as error:
        return SolverStatus(False, 0, float("inf"), f"CVXPY failed: {error}")
    converged = problem.status == cp.OPTIMAL
    detail = None if converged else f"CVXPY ended with status {problem.status}"
    return SolverStatus(converged, problem.solver_stats.num_iters or 0, float(problem.value) * scale, detail)
