"""Linear algebra on a stack of small Hermitian matrices, one for each bin."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from doastream.compiled import load
from doastream.model.types import Complexes, Floats

# Beyond this many rows, LAPACK and BLAS beat the compiled loops.
_MOST_COMPILED = 12

_core = load("stacks")


def eigh(stack: Complexes | Floats) -> tuple[Floats, Complexes]:
    """As np.linalg.eigh. A real stack has real eigenvectors, though their type is complex."""
    F, n, _ = stack.shape
    if _core is None or n > _MOST_COMPILED:
        values, vectors = np.linalg.eigh(stack)
        return np.asarray(values, dtype=float), np.asarray(vectors, dtype=complex)
    values, vectors = np.empty((F, n)), np.empty((F, n, n), complex)
    _core.eigh(F, n, np.ascontiguousarray(stack, dtype=complex), values, vectors)
    return values, vectors


class SteeringGrid:
    """(bins, G, M) vectors a, in single precision, with which many stacks are probed."""

    def __init__(self, vectors: Complexes) -> None:
        self.vectors = vectors.astype(np.complex64, order="C")

    @cached_property
    def _planes(self) -> NDArray[np.float32]:
        a = self.vectors.swapaxes(1, 2)
        return np.ascontiguousarray(np.stack([a.real, a.imag], axis=2))

    def quadratic(self, stack: Complexes) -> Floats:
        """(bins, G): a^H H a for each bin's H and each of its vectors."""
        a = self.vectors
        F, G, M = a.shape
        if _core is None or M > _MOST_COMPILED:
            product = a @ stack.swapaxes(1, 2).astype(a.dtype)
            forms = np.einsum("fgm,fgm->fg", product.view(np.float32), a.view(np.float32))
        else:
            forms = np.empty((F, G), np.float32)
            _core.quadratic(F, M, G, np.ascontiguousarray(stack, dtype=complex), self._planes, forms)
        return np.asarray(forms, dtype=float)
