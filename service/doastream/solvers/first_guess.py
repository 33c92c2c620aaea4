"""A first guess at the sparse fit of a source covariance, which also sets the splitting's scaling."""

import numpy as np
from scipy.linalg.lapack import zheevd, zposv

from doastream.model.types import Bools, Complexes, Floats
from doastream.solvers import splitting
from doastream.solvers.proximal import clipped
from doastream.solvers.scaled_fit import PrimalDual

_ROUNDS, _RIDGE = 8, 1e-2


class FirstGuess:
    """A few reweighted least squares on the row norms of P's factor, which equal |P|_1 at rank one."""

    def __init__(self, T: Complexes, A: Complexes, support: Bools | None) -> None:
        values, vectors, _ = zheevd(T)
        noise = 0 if support is None else max(values[(len(T) - 1) // 2], 0)
        self._F, self._size = _reweighted(A, vectors * np.sqrt(np.maximum(values - noise, 0)))
        self.power: Floats = np.vecdot(self._F, self._F).real * self._size**2

    def point(self) -> PrimalDual:
        G = self._F @ self._F.conj().T
        Z = clipped(G, 1.0) / 2
        S = np.diag(1 - Z.diagonal())
        Z.flat[:: len(Z) + 1] = 1
        return PrimalDual(G * np.outer(self._size, self._size), Z, S)


def _reweighted(A: Complexes, root: Complexes) -> tuple[Complexes, Floats]:
    """F and the weights that gave it. P's factor is their product."""
    M, n = A.shape
    size = np.full(n, 1 / n)
    if splitting.CORE:
        F = np.empty((n, M), complex)
        splitting.CORE.reweight(M, n, A, np.ascontiguousarray(root), _ROUNDS, _RIDGE, F, size)
        return F, size
    AH, ridge = A.conj().T, _RIDGE * np.eye(M)
    for _ in range(_ROUNDS):
        F = AH @ zposv((A * size) @ AH + ridge, root)[1]
        previous, size = size, size * np.linalg.norm(F, axis=1)
    return F, previous
