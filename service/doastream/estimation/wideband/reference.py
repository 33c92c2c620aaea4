"""The background, measured alone: one more part of each bin's noise, at a level of its own."""

import numpy as np

from doastream.model.reference import Reference
from doastream.model.types import Bools, Complexes, Floats, Indices

# An eigenvalue this many times the floor is more than sampling would leave in white noise.
_STRUCTURED = 4.0
_LEAST_FLOOR = 1e-4


class ScaledReference:
    """A background as it appears in a stack whose channels were multiplied by `scale`, (bins, M)."""

    def __init__(self, background: Reference, scale: Floats) -> None:
        Q = background.covariance * scale[:, None] * scale[..., None]
        values, self._vectors = np.linalg.eigh(Q)
        values = np.maximum(values, 0) / np.maximum(values.mean(axis=1, keepdims=True), 1e-300)
        floor = np.maximum(values[:, (Q.shape[1] - 1) // 2, None], _LEAST_FLOOR)
        self._over = np.maximum(values / floor, 1)
        self.structured: Bools = self._over[:, -1] > _STRUCTURED
        """Bins whose eigenvectors the background may have shaped."""
        self.shapes = np.stack([self._with(values), self._with(values**2 / Q.shape[1])], axis=1)
        """(bins, 2, M, M): itself and its square, since its loud parts need not drift with the faint ones."""

    def foreground(self, coherence: Complexes) -> Floats:
        """Each bin's power, if the background's loud parts are turned down to its floor."""
        power = np.einsum("fij,fji->f", self._with(1 / self._over), coherence).real / coherence.shape[1]
        return np.asarray(np.maximum(power, _LEAST_FLOOR))

    def holds(self, vectors: Complexes, bins: Indices) -> Bools:
        """Which of these rows, each from its bin, lie mostly in the background's loud parts."""
        parts = np.abs(vectors.conj()[:, None] @ self._vectors[bins])[:, 0] ** 2
        return np.asarray(_STRUCTURED * (parts / self._over[bins]).sum(axis=1) < parts.sum(axis=1))

    def suppressed(self, stack: Complexes) -> Complexes:
        """With the background's loud parts brought down to its floor."""
        T = self._with(self._over**-0.5)
        return np.asarray(T @ stack @ T)

    def _with(self, values: Floats) -> Complexes:
        return np.asarray((self._vectors * values[:, None]) @ self._vectors.conj().swapaxes(1, 2))
