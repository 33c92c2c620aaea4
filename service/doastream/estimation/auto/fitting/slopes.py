"""A covariance model's derivatives, and the normal equations that they give."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from doastream.model.fisher import information
from doastream.model.types import Complexes, Floats, Indices

_NOWHERE = np.zeros(0, dtype=np.intp)
_NOTHING = np.zeros((0, 0, 0), dtype=complex)


class Slopes(NamedTuple):
    """Each parameter's derivative is u v^H + v u^H, plus a dense matrix for those listed in `at`."""

    U: Complexes
    V: Complexes
    at: Indices = _NOWHERE
    dense: Complexes = _NOTHING

    def whitened(self, whitener: Complexes) -> "Slopes":
        dense = whitener @ self.dense @ whitener.conj().T if len(self.at) else self.dense
        return Slopes(whitener @ self.U, whitener @ self.V, self.at, dense)

    def extended(self, new: "Slopes") -> "Slopes":
        U, V = np.concatenate([self.U, new.U], axis=1), np.concatenate([self.V, new.V], axis=1)
        if not len(new.at):
            return Slopes(U, V, self.at, self.dense)
        dense = np.concatenate([self.dense, new.dense]) if len(self.at) else new.dense
        return Slopes(U, V, np.append(self.at, new.at + self.U.shape[1]), dense)

    def normal_equations(self, residual: Complexes) -> tuple[Floats, Floats]:
        """(F, g) such that a step d changes the deviance by N (d' F d - 2 g' d), if all is whitened."""
        U, V, at, dense = self
        F, g = information(U, V), 2 * (V.conj() * (residual @ U)).real.sum(axis=0)
        if len(at):
            cross, flat = 2 * (V.conj() * (dense @ U)).real.sum(axis=1), dense.reshape(len(at), -1)
            F[at] += cross
            F[:, at] += cross.T
            F[np.ix_(at, at)] += (flat.conj() @ flat.T).real
            g[at] += (flat.conj() @ residual.ravel()).real
        return F, g

    def overlap(self, a: Complexes) -> Floats:
        """(parameters, G): a^H dR a for each column of a."""
        conjugate = a.conj()
        overlap = 2 * ((self.U.T @ conjugate) * (self.V.conj().T @ a)).real
        if len(self.at):
            overlap[self.at] += (conjugate * (self.dense @ a)).real.sum(axis=1)
        return np.asarray(overlap)


def solve(F: Floats, right: Floats, damping: float = 1e-12) -> Floats:
    """F^-1 right, with the diagonal raised just as far as a singular F needs."""
    while damping < 1e6:
        damped = F.copy()
        diagonal = damped.reshape(-1)[:: len(F) + 1]
        diagonal *= 1 + damping
        diagonal += 1e-30
        _, solution, failed = dposv(damped.T, right, overwrite_a=1)
        if not failed:
            return np.asarray(solution)
        damping *= 1000
    return np.zeros_like(right)


def bounded_step(F: Floats, g: Floats, x: Floats, bounds: Floats, damping: float = 1e-12) -> Floats:
    """The scoring step, with each parameter held that it would take further past a bound."""
    step = solve(F, g, damping)
    for _ in range(2):
        held = np.flatnonzero(((x <= bounds[0]) & (step < -1e-9)) | ((x >= bounds[1]) & (step > 1e-9)))
        if not len(held):
            break
        F = F.copy()
        F[held, held] *= 1e12
        step = solve(F, g, damping)
    return step
