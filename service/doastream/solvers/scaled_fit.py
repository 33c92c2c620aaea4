"""The splitting of the sparse fit that source_fit.py states, at one scaling of its unknowns."""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from doastream.model.types import Bools, Complexes, Floats
from doastream.solvers.misfit import LEAST_RIDGE, MisfitStep
from doastream.solvers.proximal import PositivePart, at_most, clipped, norm
from doastream.solvers.splitting import Matrix

# These set the speed, not the answer. They hold for a target whose entries are of size one.
_RHO = 0.3
_POWER_FLOOR = 1e-2


class PrimalDual(NamedTuple):
    """A primal and dual point, free of the splitting's scaling."""

    P: Matrix
    Z: Matrix
    """The subgradient of |P|_1."""
    S: Matrix
    """The multiplier of P >= 0."""


class ScaledFit:
    """In single precision. Its state is Q for |.|_1 and Q for >= 0."""

    def __init__(
        self,
        T: Complexes,
        A: Complexes,
        power: Floats,
        lam: float,
        support: Bools | None,
        trace_weight: float,
    ) -> None:
        power = np.maximum(power, 0).astype(float)
        d = (power + _POWER_FLOOR * max(power.max(), 1e-3)) ** 0.25
        self._T, self._A, self._lam, self._support, self._trace_weight = T, A, lam, support, trace_weight
        self._rho = rho = _RHO * (1 + trace_weight * len(T)) ** 0.5
        self._weight = np.outer(d, d).astype(np.float32)
        self._limit = self._weight / rho
        B = A * d
        self._shift = (B.conj().T @ B * (trace_weight / rho)).astype(np.complex64) if trace_weight else None
        self._misfit_step = MisfitStep(T if support is None else T * ~support, B, lam / rho, support)
        self._positive_part = PositivePart()

    def pack(self, point: PrimalDual) -> Matrix:
        Q = point.P / self._weight
        cone = Q - point.S * self._limit
        blocks = Q + point.Z * self._limit, cone if self._shift is None else cone + self._shift
        return np.array(blocks, dtype=np.complex64, order="C")

    def unpack(self) -> PrimalDual:
        """The point of the last step."""
        return PrimalDual(self._Q * self._weight, self._z / self._limit, (self._Q - self._cone) / self._limit)

    def step(self, w: Matrix) -> Matrix:
        sparse, cone = w
        self._z = clipped(sparse, self._limit)
        self._z.flat[:: len(sparse) + 1] = self._limit.diagonal()  # P's diagonal is never negative
        self._cone = cone if self._shift is None else cone - self._shift
        self._Q = self._positive_part(self._cone)
        Q = sparse - cone
        Q *= 0.5
        Q += self._Q
        Q -= self._z  # the mean of both blocks' reflections
        Q += self._misfit_step(Q)
        move = np.empty_like(w)
        np.subtract(Q, self._Q, out=move[1])
        Q += self._z
        np.subtract(Q, sparse, out=move[0])
        return move

    def objective(self) -> float:
        return self.cost(self._Q * self._weight)

    def cost(self, P: Matrix) -> float:
        X = self._A @ P @ self._A.conj().T
        misfit = self._T - X if self._support is None else (self._T - X) * ~self._support
        return float(np.abs(P).sum()) + self._lam * norm(misfit) + self._trace_weight * float(X.trace().real)

    def proves(self, bound: float) -> bool:
        """Y / (1 + room) reaches the bound, and is feasible if a Z within 1 + room lies above A^H Y A."""
        Y = self._rho * self._misfit_step.dual()
        if self._support is not None:
            Y[self._support] = 0
        room = float(np.vdot(Y, self._T).real) / bound - 1
        if room < 0:
            return False
        Y.flat[:: len(Y) + 1] -= self._trace_weight
        G = self._A.conj().T @ Y @ self._A
        Z = clipped(G + (self._Q - self._cone) / self._limit, 1 + room)
        Z.flat[:: len(Z) + 1] = 1 + room
        if self._trace_weight:  # its share of the room, kept out of Z so that more room never hurts
            G -= (self._trace_weight * room * self._A.conj().T) @ self._A
        return at_most(G - Z, 1e-6)


class CompiledFit(ScaledFit):
    """The same steps and checks in C, for a fit with no support and no trace."""

    def __init__(self, core: ModuleType, T: Complexes, A: Complexes, power: Floats, lam: float) -> None:
        super().__init__(T, A, power, lam, None, 0.0)
        M, n = A.shape
        self._core, self._ridge = core, LEAST_RIDGE
        self._z, self._cone, self._Q = blocks = np.empty((3, n, n), np.complex64)
        self._positive_part.fit_to(n)
        state = *blocks, self._positive_part.basis, np.empty((M, M), complex)
        problem = M, n, lam, self._rho, T, A, self._weight, self._limit
        self._fields = *problem, *state, *self._misfit_step.factors()

    def step(self, w: Matrix) -> Matrix:
        move, part = np.empty_like(w), self._positive_part
        part.followed, self._ridge = self._core.fit_step(self._fields, w, part.followed, self._ridge, move)
        return move

    def objective(self) -> float:
        return float(self._core.fit_objective(self._fields))

    def proves(self, bound: float) -> bool:
        return bool(self._core.fit_proves(self._fields, bound))
