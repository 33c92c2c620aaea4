"""The classical spectra. All three assume white noise, and are here to be compared with."""

import numpy as np

from doastream.model.types import Complexes, Floats, Indices

# The most numbers that `QuadraticForms` tabulates: 16 MB.
_MOST_TABULATED = 2**21


class QuadraticForms:
    """a^H Q a for every column a of A, and every Hermitian Q of a stack.

    That is linear in Q's M^2 real numbers, so a whole stack takes one real matrix product with a table.
    """

    def __init__(self, A: Complexes) -> None:
        self._A, self._table = A, None
        if len(A) * A.size <= _MOST_TABULATED:
            outer = (A[:, None] * A.conj()).reshape(len(A) ** 2, -1)
            self._table = outer.real + outer.imag  # one is symmetric and the other skew, so they do not mix

    def __call__(self, Q: Complexes) -> Floats:
        if self._table is None:
            return np.array([(self._A.conj() * (each @ self._A)).real.sum(axis=0) for each in Q])
        return np.asarray((Q.real + Q.imag).reshape(len(Q), -1) @ self._table)


def bartlett(R: Complexes, A: Complexes) -> Floats:
    """a^H R a / M^2: the power of a delay-and-sum beam."""
    return np.asarray(np.maximum((A.conj() * (R @ A)).real.sum(axis=-2), 0) / R.shape[-1] ** 2)


def capon(values: Floats, vectors: Complexes, forms: QuadraticForms) -> Floats:
    """1 / (a^H R^-1 a) from a stack's eigenpairs, floored so that a singular R has an answer."""
    return 1 / forms(_composed(1 / np.maximum(values, 1e-9 * values[:, -1:]), vectors))


def music(vectors: Complexes, sources: Indices, forms: QuadraticForms) -> Floats:
    """1 / |E_n^H a|^2 from a stack's eigenvectors, weakest first."""
    M = vectors.shape[1]
    distance = forms(_composed(1.0 * (np.arange(M) < M - sources[:, None]), vectors))
    return np.asarray(1 / np.maximum(distance, 1e-15 * M))  # rounding leaves a tenth of that in a true null


def _composed(values: Floats, vectors: Complexes) -> Complexes:
    return (vectors * values[:, None]) @ vectors.conj().swapaxes(1, 2)
