"""Whitened inner products of Hermitian matrices, after the best-fitting noise is taken from each.

In each bin <X, Y> = tr(V X V Y). A wave's matrix has rank one, so its inner products follow from
matrix-vector products. No basis of M^2 values is ever formed, which lets large arrays fit in memory.
"""

import numpy as np

from doastream.model.types import Complexes, Floats, Indices

# A diffuse field cannot exceed the bin's power, so where its coherence is slight it may explain little.
_FIELD_RIDGE = 0.001
_SUPPORT_RIDGE = 1e-10


class NoiseProjection:
    """The noise is any Hermitian matrix on the `support`, plus any mix of the (bins, n, M, M) `fields`.

    The support's entry (i, j) stands for the basis matrix whose inner product with Z is Re Z_ij + Im Z_ij.
    """

    def __init__(self, V: Complexes, support: tuple[Indices, Indices], fields: Complexes) -> None:
        self.V, self.support, self._fields = V, support, fields
        self.whitened_fields: Complexes = V[:, None] @ fields @ V[:, None]
        (i, j), n = support, len(support[0])
        ridge = np.repeat([_SUPPORT_RIDGE, _FIELD_RIDGE], [n, fields.shape[1]])
        gram = np.empty((len(V), len(ridge), len(ridge)))
        rows, columns = V[:, i], V[:, j].conj()
        gram[:, :n, :n] = (rows[..., i] * columns[..., j]).real + (rows[..., j] * columns[..., i]).imag
        gram[:, n:] = self._with_noise(self.whitened_fields)
        gram[:, :n, n:] = gram[:, n:, :n].swapaxes(1, 2)
        self.inverse: Floats = np.asarray(np.linalg.inv(gram + np.diag(ridge)), dtype=float)
        self.rank: Floats = len(ridge) - np.einsum("fnn,n->f", self.inverse, ridge)
        """(bins,): the degrees of freedom that the noise takes."""

    def residual(self, X: Complexes) -> Complexes:
        """V (X - N) V, where N is the noise that fits X best."""
        V, (i, j) = self.V, self.support
        amounts = self._with_noise((V @ X @ V)[:, None]) @ self.inverse
        half = np.zeros_like(V)
        half[:, i, j] = amounts[:, 0, : len(i)] * (0.5 + 0.5j)
        fields = (amounts[..., len(i) :] @ _rows(self._fields)).reshape(V.shape)
        return np.asarray(V @ (X - fields - half - half.conj().swapaxes(1, 2)) @ V)

    def products(self, a: Complexes, u: Complexes, residual: Complexes) -> tuple[Floats, Floats]:
        """For the matrices u a^H + a u^H of (bins, Q, M) rows: their Gram matrix, and products with X.

        `residual` is that of X.
        """
        Va, Vu = a @ self.V.swapaxes(1, 2), u @ self.V.swapaxes(1, 2)
        aa, au, uu = (x.conj() @ y.swapaxes(1, 2) for x, y in ((a, Va), (a, Vu), (u, Vu)))
        (i, j), twice = self.support, 2 * u.conj()
        entries = Vu[..., i] * Va[..., j].conj() + Va[..., i] * Vu[..., j].conj()
        fields = np.einsum("fqm,fnqm->fqn", twice, a[:, None] @ self.whitened_fields.swapaxes(2, 3))
        noise = np.concatenate([entries.real + entries.imag, fields.real], axis=2)
        gram = 2 * (au * au.swapaxes(1, 2) + aa * uu.conj()).real - noise @ self.inverse @ noise.swapaxes(
            1, 2
        )
        return gram, np.einsum("fqm,fqm->fq", twice, a @ residual.swapaxes(1, 2)).real

    def _with_noise(self, Z: Complexes) -> Floats:
        """The inner products of each X with the noise's basis, from (bins, Q, M, M) matrices Z = V X V."""
        entries = Z[..., self.support[0], self.support[1]]
        fields = _rows(Z) @ _rows(self._fields).conj().swapaxes(1, 2)
        return np.concatenate([entries.real + entries.imag, fields.real], axis=2)


def _rows(stack: Complexes) -> Complexes:
    return stack.reshape(*stack.shape[:2], -1)
