"""The proximal maps of the matrix programs. LAPACK is called directly, since call overhead dominates."""

import math

import numpy as np
from scipy.linalg.lapack import cgeqrf, cheevd, cungqr, zheevd, zpotrf

from doastream.solvers import splitting
from doastream.solvers.splitting import Matrix


def norm(X: Matrix) -> float:
    return math.sqrt(np.vdot(X, X).real)


def into_ball(X: Matrix, radius: float) -> Matrix:
    """The nearest matrix of Frobenius norm at most `radius`."""
    size = norm(X)
    return X if size <= radius else X * (radius / size)


def clipped(X: Matrix, limit: Matrix | float) -> Matrix:
    """Each entry with its modulus held to `limit`. X minus this is the soft threshold."""
    return np.asarray(X * (limit / np.maximum(np.abs(X), limit)))


def positive_part(X: Matrix) -> Matrix:
    """The nearest positive semidefinite matrix."""
    if splitting.CORE:
        part = np.array(X, complex, order="C")
        splitting.CORE.positive_part(len(X), part, part)
        return part
    values, vectors, _ = zheevd(X)
    return np.asarray((vectors * np.maximum(values, 0)) @ vectors.conj().T)


def at_most(X: Matrix, level: float) -> bool:
    """Whether every eigenvalue is below `level`. A Cholesky factor tells far sooner than they would."""
    room = np.negative(X, dtype=complex)
    room.flat[:: len(X) + 1] += level
    return bool(zpotrf(room.T, overwrite_a=1, clean=0)[1] == 0)


class PositivePart:
    """The positive part of a slowly changing matrix that has few positive eigenvalues.

    Their space is followed by one block Krylov step per call, at a cost of n^2 x rank instead of n^3.
    The result is always positive semidefinite, and exact once the matrix stands still.
    """

    _SPARE = 3

    def __init__(self) -> None:
        self.basis: Matrix = np.empty((0, 0), np.complex64)
        """The adjoints of the vectors that are followed are its first `followed` rows."""
        self.followed = 0

    def fit_to(self, n: int) -> None:
        if len(self.basis) != n:
            self.basis, self.followed = np.empty((n, n), np.complex64), 0

    def __call__(self, X: Matrix) -> Matrix:
        self.fit_to(len(X))
        if splitting.CORE:
            X, part = np.ascontiguousarray(X, np.complex64), np.empty_like(self.basis)
            self.followed = splitting.CORE.follow_positive_part(len(X), X, self.basis, self.followed, part)
            return part
        U = self.basis[: self.followed].conj().T
        if not self.followed or 3 * U.shape[1] > len(X):
            values, vectors, _ = cheevd(X)
            keep = self._wanted(values)
            U = vectors[:, -keep:]
        else:
            qr, tau, _, _ = cgeqrf(np.concatenate([U.T, U.T @ X.T]).T, overwrite_a=1)
            Q = cungqr(qr, tau, overwrite_a=1)[0]
            values, vectors, _ = cheevd(Q.conj().T @ (X @ Q))
            keep = self._wanted(values)
            U = Q @ vectors[:, -keep:]
        self.followed = U.shape[1]
        self.basis[: self.followed] = U.conj().T
        return np.asarray((U * np.maximum(values[-keep:], 0)) @ U.conj().T)

    def _wanted(self, values: Matrix) -> int:
        return int(np.count_nonzero(values > 1e-5 * values[-1])) + self._SPARE
