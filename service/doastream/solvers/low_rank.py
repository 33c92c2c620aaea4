"""The paper's two ways to take the sources' low-rank part L out of a covariance R.

    completion     minimise  tr L + lam |P(L - R)|_F                   over L >= 0
    decomposition  minimise  tr L + gamma |S|_1 + lam |R - L - S|_F    over L, S >= 0

P keeps the entries outside the noise support. Both have the dual: maximise <Y, R> over |Y|_F <= lam and
Y <= I, with Y zero on the support, or with Y <= gamma Z for some Z with no entry above 1.
"""

import numpy as np

from doastream.model.types import Bools, Complexes
from doastream.solvers import splitting
from doastream.solvers.proximal import at_most, clipped, into_ball, norm, positive_part
from doastream.solvers.splitting import Budget, Matrix, iterate
from doastream.solvers.status import SolverStatus

TOLERANCE = 2e-4
# Step sizes for data whose entries are of size one. They set the speed, not the answer.
_COMPLETION_RHO = 15.0
_DECOMPOSITION_RHO = 6.0


class _WarmStart:
    """Solves for one covariance after another, starting each from the last solution."""

    def __init__(self, elements: int, lam: float, tolerance: float, rho: float) -> None:
        self._lam, self._tolerance, self._rho = lam, tolerance, rho
        self._shift = np.eye(elements, dtype=complex) / rho
        self._w: Matrix | None = None

    def reset(self) -> None:
        self._w = None


class Completion(_WarmStart):
    def __init__(self, support: Bools, lam: float, tolerance: float = TOLERANCE) -> None:
        super().__init__(len(support), lam, tolerance, _COMPLETION_RHO)
        self._kept = (~support).astype(complex, order="C")
        self._L, self._y = np.empty((2, *support.shape), complex)

    def solve(self, R: Complexes, budget: Budget | None = None) -> tuple[Complexes, Complexes, SolverStatus]:
        """L, R - L and how the solve ended."""
        data = np.ascontiguousarray(R * self._kept)
        scale = norm(data) / len(R)
        if scale < 1e-12 * norm(R) or scale == 0:
            return np.zeros_like(R), R, SolverStatus(True, 0, self._lam * norm(data))
        previous = self._R if self._w is not None else data
        self._R: Matrix = data / scale
        w = self._R if self._w is None else self._w + (self._R - previous)
        self._w, status = iterate("the matrix completion", self, w, self._tolerance, budget or Budget())
        L = np.asarray(self._L * scale, dtype=complex)
        return L, R - L, status.scaled(scale)

    def step(self, w: Matrix) -> Matrix:
        if splitting.CORE:
            move, steps = np.empty_like(w), (1 / self._rho, self._lam / self._rho)
            splitting.CORE.completion_step(len(w), self._R, self._kept, *steps, w, self._L, self._y, move)
            return move
        self._L = positive_part(w - self._shift)
        back = self._L - w
        self._y = into_ball((self._R - self._L - back) * self._kept, self._lam / self._rho)
        return np.asarray(back + self._y)

    def objective(self) -> float:
        return float(self._L.trace().real) + self._lam * norm((self._L - self._R) * self._kept)

    def proves(self, bound: float) -> bool:
        Y = self._rho * self._y
        room = float(np.vdot(Y, self._R).real) / bound
        return room >= 1 and at_most(Y, room)


class Decomposition(_WarmStart):
    """For an unknown support. The state's blocks are L, S >= 0, and S again for its |.|_1."""

    def __init__(self, elements: int, gamma: float, lam: float, tolerance: float = TOLERANCE) -> None:
        super().__init__(elements, lam, tolerance, _DECOMPOSITION_RHO)
        self._gamma = gamma

    def solve(self, R: Complexes, budget: Budget | None = None) -> tuple[Complexes, Complexes, SolverStatus]:
        """L, S and how the solve ended."""
        scale = norm(R) / len(R)
        self._R = R / scale
        w = np.zeros((3, *R.shape), dtype=complex) if self._w is None else self._w
        self._w, status = iterate("the decomposition", self, w, self._tolerance, budget or Budget())
        L, S = np.array([self._L, self._S], dtype=complex) * scale
        return L, S, status.scaled(scale)

    def step(self, w: Matrix) -> Matrix:
        self._L, self._S = positive_part(w[0] - self._shift), positive_part(w[1])
        self._z = clipped(w[2], self._gamma / self._rho)
        sparse = w[2] - self._z
        L, S = 2 * self._L - w[0], self._S + sparse - (w[1] + w[2]) / 2
        self._y = into_ball((self._R - L - S) / 1.5, self._lam / self._rho)
        S += self._y / 2
        return np.array([L + self._y - self._L, S - self._S, S - sparse])

    def objective(self) -> float:
        penalty = float(self._L.trace().real + self._gamma * np.abs(self._S).sum())
        return penalty + self._lam * norm(self._R - self._L - self._S)

    def proves(self, bound: float) -> bool:
        Y = self._rho * self._y
        room = float(np.vdot(Y, self._R).real) / bound
        return room >= 1 and at_most(Y, room) and at_most(Y - self._rho * self._z, self._gamma * (room - 1))
