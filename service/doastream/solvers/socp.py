"""The paper's program for uncorrelated sources, a non-negative square-root LASSO:

    minimise  sum(p) + lam |P(A diag(p) A^H - R)|_F   over p >= 0,

where P keeps the entries outside the noise support (Malek-Mohammadi et al., 2014). With a response
table, each p is weighted in the sum by its atom's norm, relative to an ideal atom's.

The solution has a handful of non-zeros, so it is found on a small working set of grid points. There,
one NNLS call gives the support of the ordinary LASSO with penalty tau, and on that support the
optimum and its tau = residual / lam have a closed form. One product with the whole dictionary then
either proves optimality or names the points to add. compiled/_socp.c reaches the same optimum by the same
closed form, one atom at a time.
"""

import math
from functools import cached_property
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtrs
from scipy.optimize import nnls

from doastream import compiled
from doastream.model.coarray import Coarray
from doastream.model.types import Complexes, Floats, Indices
from doastream.solvers.dictionary import Dictionary
from doastream.solvers.status import SolverStatus

# The residual's norm has a kink at zero, which noise-free input reaches. This much extra leftover,
# relative to the data, rounds it off and moves the objective by less than one part in a million.
_SMOOTHING = 1e-7
_VIOLATION = 1e-9
_GAP = 2e-6
_CORE = compiled.load("socp")


def default_lambda(coarray: Coarray) -> float:
    """The paper's 0.54 at its own array, scaled as the square-root LASSO's theory asks.

    1 / lam should track the largest correlation of noise with an atom, which grows as the root of the
    log of the number of resolvable directions (ten in the paper). But K equal sources are all lost
    unless lam |atom| > sqrt(K), which small arrays would miss; the floor leaves room for 16.
    """
    directions = max(2 * coarray.extent + 1, 4.0)
    return max(0.54 * math.sqrt(math.log(10) / math.log(directions)), 4 / math.sqrt(coarray.entries))


class _Fit(NamedTuple):
    support: Indices
    power: Floats
    residual: Floats
    tau: float
    exact: bool


class SocpSolver:
    """Solves for one covariance after another, starting each from the last solution."""

    def __init__(self, dictionary: Dictionary, lam: float, max_rounds: int = 100) -> None:
        self._dictionary = dictionary
        self._atoms = dictionary.atoms
        self._lam = lam * dictionary.norm
        self._max_rounds = max_rounds
        points = len(self._atoms)
        # Coarse points lie about 0.3 radians of phase apart where the atoms turn fastest.
        fastest = float(np.linalg.norm(np.diff(self._atoms, axis=0), axis=1).max())
        stride = int(np.clip(0.3 / max(fastest, 1e-9), 1, max(points // 8, 1)))
        self._coarse = np.arange(0, points, stride)
        steps = np.unique(np.geomspace(1, max(stride, 3), 6).round()).astype(np.intp)
        self._nearby = np.concatenate([-steps, [0], steps])
        self._last: _Fit | None = None

    @cached_property
    def _by_row(self) -> Floats:
        return np.ascontiguousarray(self._atoms.T)

    def reset(self) -> None:
        """Forget the last solution, so that the next solve starts cold."""
        self._last = None

    def solve(self, covariance: Complexes) -> tuple[Floats, SolverStatus]:
        """The powers p on the grid, and how the solve ended."""
        y, leftover = self._dictionary.observe(covariance)
        power = np.zeros(len(self._atoms))
        scale = math.sqrt(y @ y + leftover)
        if scale == 0:
            return power, SolverStatus(True, 0, 0.0)
        y, leftover = y / scale, leftover / scale**2
        fit, rounds, gap = self._descend(y, leftover + _SMOOTHING**2)
        if gap != 0 and self._last is not None:  # a flat optimum: the answer must not depend on the start
            self.reset()
            fit, rounds, gap = self._descend(y, leftover + _SMOOTHING**2)
        converged = gap <= _GAP
        self._last = fit if converged and len(fit.support) else None
        power[fit.support] = fit.power * scale
        if self._dictionary.weights is not None:
            power /= self._dictionary.weights
        objective = scale * (fit.power.sum() + self._lam * math.sqrt(fit.residual @ fit.residual + leftover))
        detail = None if converged else f"the SOCP stopped after {rounds} rounds, {gap:.1e} from its optimum"
        return power, SolverStatus(converged, rounds, float(objective), detail)

    def _descend(self, y: Floats, leftover: float) -> tuple[_Fit, int, float]:
        """The fit, the rounds it took, and its relative duality gap."""
        if _CORE:
            return self._descend_compiled(_CORE, y, leftover)
        working = np.zeros(len(self._atoms), dtype=bool)
        if self._last is None:
            working[self._coarse] = True
            tau = math.sqrt(leftover + 1e-4) / self._lam
        else:
            working.put(self._last.support[:, None] + self._nearby, True, mode="wrap")
            tau = self._last.tau
        rounds = 0
        while True:
            rounds += 1
            fit = self._solve_on(working.nonzero()[0], y, leftover, tau)
            tau = fit.tau
            correlation = fit.residual @ self._by_row  # optimal when no entry exceeds tau
            strongest = correlation.max()
            if fit.exact and strongest <= tau * (1 + _VIOLATION):
                return fit, rounds, 0.0
            wanted = _local_peaks(correlation, tau)
            if rounds == self._max_rounds or working[wanted].all():
                return fit, rounds, self._gap(fit, y, leftover, strongest)
            if rounds <= 6:  # later the set only grows, which guarantees an end
                working[:] = False
                working[fit.support] = True
            working.put(wanted[:, None] + self._nearby, True, mode="wrap")

    def _descend_compiled(self, core: ModuleType, y: Floats, leftover: float) -> tuple[_Fit, int, float]:
        rows, k = len(y), 0
        support, power, residual = np.empty(rows + 1, np.intp), np.empty(rows + 1), np.empty(rows)
        if self._last is not None:
            k = len(self._last.support)
            support[:k], power[:k] = self._last[:2]
        grid = self._atoms, len(self._atoms), rows, self._nearby, len(self._nearby)
        k, tau, rounds, gap = core.descend(
            *grid, self._lam, self._max_rounds, y, leftover, k, support, power, residual
        )
        return _Fit(support[:k], power[:k], residual, tau, True), rounds, gap

    def _solve_on(self, points: Indices, y: Floats, leftover: float, tau: float) -> _Fit:
        """The optimum over `points`: Newton's method on tau, kept inside a bracket."""
        rows = len(y)
        matrix, target = np.empty((rows + 1, len(points))), np.empty(rows + 1)
        self._by_row.take(points, axis=1, out=matrix[:rows], mode="clip")
        target[:rows] = y
        low, high = math.sqrt(leftover) / self._lam, 1.001 / self._lam
        fit = _Fit(points[:0], y[:0], y, high, False)
        for _ in range(60):
            # The extra row adds 2 tau sum(p) to the squared error, and a square a million times smaller.
            matrix[rows], target[rows] = 1e-3 * math.sqrt(tau), -1e3 * math.sqrt(tau)
            try:
                lasso = nnls(matrix, target, maxiter=30 * len(points) + 100)[0]
            except RuntimeError:
                break
            used = lasso.nonzero()[0]
            support = points[used]
            atoms = self._atoms.take(support, axis=0)
            power, best_tau = self._on_support(atoms, y, leftover)
            if power is not None:
                residual = y - power @ atoms
                if (residual @ matrix[:rows]).max() <= best_tau * (1 + _VIOLATION):
                    return _Fit(support, power, residual, best_tau, True)
                fit = _Fit(support, power, residual, best_tau, False)
            else:
                fit = _Fit(support, lasso[used], y - lasso[used] @ atoms, tau, False)
            low, high = (tau, high) if best_tau > tau else (low, tau)
            if abs(best_tau - tau) < 1e-9 * tau or high - low < 1e-9 * tau:
                break
            tau = best_tau if low <= best_tau <= high else math.sqrt(low * high)
        return fit

    def _on_support(self, atoms: Floats, y: Floats, leftover: float) -> tuple[Floats | None, float]:
        """The stationary powers on a fixed support (None unless all are positive), and their tau.

        With G the Gram matrix, p = least squares - tau G^-1 1, and (lam tau)^2 = residual^2 is linear
        in tau^2.
        """
        k = len(atoms)
        if k == 0:
            return y[:0], math.sqrt(y @ y + leftover) / self._lam
        if k > len(y):
            return None, math.inf
        qr = dgeqrf(np.concatenate([atoms, y[None]]).T, overwrite_a=1)[0]
        R = qr[:k, :k]
        v, singular = dtrtrs(R, np.ones(k), trans=1)
        room = self._lam**2 - v @ v
        if singular or room <= 0:
            return None, math.inf
        tau = math.sqrt((leftover + (qr[k, k] ** 2 if k < len(y) else 0.0)) / room)
        power = dtrtrs(R, qr[:k, k] - tau * v)[0]
        return (power if power.min() > 0 else None), tau

    def _gap(self, fit: _Fit, y: Floats, leftover: float, strongest: float) -> float:
        """Scaled to be feasible, the residual is a dual point, which bounds the optimum from below."""
        norm = math.sqrt(fit.residual @ fit.residual + leftover)
        primal = fit.power.sum() + self._lam * norm
        dual = (fit.residual @ y + leftover) / max(strongest, norm / self._lam)
        return float((primal - dual) / primal)


def _local_peaks(correlation: Floats, level: float) -> Indices:
    above = (correlation > level * (1 - 1e-6)).nonzero()[0]
    here = correlation[above]
    return above[(here >= correlation[above - 1]) & (here >= correlation.take(above + 1, mode="wrap"))]
