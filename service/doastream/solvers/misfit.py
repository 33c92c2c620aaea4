"""The proximal step of lam |P(T - B Q B^H)|_F, where P leaves out the noise support if there is one."""

import math

import numpy as np
from scipy.linalg.lapack import zpotrf, zpotrs

from doastream.model.types import Bools, Complexes
from doastream.solvers.splitting import Matrix

MAX_VALUES = 4_000_000
"""The most that a support's entries times M^2 may come to."""

LEAST_RIDGE = 1e-9


class MisfitStep:
    """Works in B's singular vectors, where the map from Q to B Q B^H is a product entry by entry.

    The step is B^H Y B / 2, for the Y that solves a trust-region problem: Y = misfit / (curvature +
    ridge), with the least ridge that holds |Y|_F to `radius`. A support adds that Y is zero on it.
    """

    def __init__(self, T: Complexes, B: Complexes, radius: float, support: Bools | None) -> None:
        M, n = B.shape
        self._U, s, Vh = np.linalg.svd(B, full_matrices=n < M)
        self._Vh = np.zeros((M, n), np.complex64)
        self._Vh[: len(s)] = Vh
        self._V = self._Vh.conj().T
        s = np.concatenate([s, np.zeros(M - len(s))])
        self._gain = np.outer(s, s)
        self._curvature = self._gain.ravel() ** 2 / 2
        self._target = self._U.conj().T @ T @ self._U
        self._radius = radius
        self._on_support = None
        if support is not None:
            i, j = support.nonzero()
            self._on_support = (self._U[i, :, None] * self._U[j, None].conj()).reshape(len(i), -1)
        self._set_ridge(LEAST_RIDGE)

    def __call__(self, Q: Matrix) -> Matrix:
        misfit = self._target - self._gain * (self._Vh @ Q @ self._V)
        self._y = self._within_radius((misfit + misfit.conj().T).ravel() / 2).reshape(misfit.shape)
        return np.asarray(self._V @ (self._gain * self._y / 2).astype(np.complex64) @ self._Vh)

    def factors(self) -> tuple[Matrix, ...]:
        """What the compiled step needs."""
        return np.ascontiguousarray(self._U), self._Vh, self._gain, self._target

    def dual(self) -> Matrix:
        """The last step's Y."""
        return np.asarray(self._U @ self._y @ self._U.conj().T)

    def _within_radius(self, misfit: Matrix) -> Matrix:
        """Newton's method on 1 / |Y|, which from the last ridge takes a step or two."""
        for _ in range(50):
            y = self._divide(misfit)
            total = float(np.vdot(y, y).real)
            excess = math.sqrt(total) / self._radius - 1
            if abs(excess) < 1e-5 or total == 0 or (excess < 0 and self._ridge == LEAST_RIDGE):
                break
            slope = max(float(np.vdot(y, self._divide(y)).real), 1e-300)
            self._set_ridge(max(self._ridge + excess * total / slope, self._ridge / 100, LEAST_RIDGE))
        return y / (1 + excess) if excess > 0 else y

    def _set_ridge(self, ridge: float) -> None:
        self._ridge, self._inverse = ridge, 1 / (self._curvature + ridge)
        if self._on_support is not None:
            self._lift = self._on_support.conj() * self._inverse
            gram = self._on_support @ self._lift.T
            gram.flat[:: len(gram) + 1] *= 1 + 1e-13
            self._factor = zpotrf(gram)[0]

    def _divide(self, misfit: Matrix) -> Matrix:
        y = misfit * self._inverse
        if self._on_support is not None:
            y -= zpotrs(self._factor, self._on_support @ y)[0] @ self._lift
        return np.asarray(y)
