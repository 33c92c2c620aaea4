"""Fisher information of a covariance model whose every derivative is u v^H + v u^H.

Angles, source covariances, noise entries and element gains all have that form, so a model is two
matrices U and V with one column per real parameter.
"""

import numpy as np

from doastream.model.types import Bools, Complexes, Floats


class HermitianBasis:
    """Real coordinates for the Hermitian matrices that are zero outside a symmetric mask.

    The diagonal comes first, then the real parts above it, then the imaginary parts.
    """

    def __init__(self, mask: Bools) -> None:
        n = len(mask)
        i, j = np.nonzero(np.triu(mask, 1))
        rows, columns = np.concatenate([np.arange(n), i, i]), np.concatenate([np.arange(n), j, j])
        factor = np.concatenate([np.full(n, 0.5), np.ones(len(i)), np.full(len(i), 1j)])
        self.mask = mask
        self.pairs = np.column_stack([i, j])
        self.size = len(rows)
        self.U: Complexes = np.eye(n)[:, rows] * factor
        self.V: Complexes = np.eye(n, dtype=complex)[:, columns]
        self._indices = 2 * (rows * n + columns) + (factor.imag != 0)
        self._factor = np.abs(factor)

    def coordinates(self, matrix: Complexes) -> Floats:
        return np.asarray(np.ascontiguousarray(matrix, dtype=complex).view(float).take(self._indices))

    def matrix(self, coordinates: Floats) -> Complexes:
        half = np.zeros(self.mask.shape, dtype=complex)
        half.view(float).put(self._indices, coordinates * self._factor)
        return half + half.conj().T


def information(U: Complexes, V: Complexes) -> Floats:
    """F[a, b] = tr(dR_a dR_b) per snapshot, for U and V already whitened by R^(-1/2)."""
    Uh, Vh = U.conj().T, V.conj().T
    cross = Vh @ U
    return np.asarray(2 * (cross * cross.T + (Vh @ V) * (Uh @ U).T).real)
