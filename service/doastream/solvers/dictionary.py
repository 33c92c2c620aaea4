"""The SOCP's matrix, reduced once to as few rows as its rank needs."""

import math

import numpy as np

from doastream.errors import SetupError
from doastream.model.coarray import Coarray
from doastream.model.types import Complexes, Floats, read_only

MAX_VALUES = 40_000_000
_MAX_BASIS = 1500
LEAST_WEIGHT = 0.01
"""A direction that only one element hears has no atom to speak of, and must not be scaled up to one."""


class Dictionary:
    """Unit-norm atoms for a grid, in an orthonormal basis of the space they span."""

    def __init__(self, coarray: Coarray, angles_deg: Floats) -> None:
        self._coarray = coarray
        self._basis = _basis(coarray)
        self.norm: float = math.sqrt(coarray.entries)
        """What the atoms and observations were divided by."""
        rows = coarray.rows if self._basis is None else self._basis.shape[1]
        if rows * len(angles_deg) > MAX_VALUES:
            raise SetupError(
                f"{len(angles_deg)} grid points are too many for this array; use a coarser grid step or a "
                f"narrower sector, with at most {MAX_VALUES // rows} points"
            )
        parts = np.array_split(angles_deg, 1 + len(angles_deg) * coarray.rows // 1_000_000)
        atoms = np.concatenate([self._reduce(coarray.atoms(p)) for p in parts])
        self.weights: Floats | None = None
        """With a response table, what each atom was further divided by. Otherwise the penalty would pull
        sources towards the directions whose atoms are longer."""
        if not coarray.ideal:
            self.weights = read_only(np.maximum(np.linalg.norm(atoms, axis=1), LEAST_WEIGHT))
            atoms /= self.weights[:, None]
        self.atoms: Floats = read_only(np.ascontiguousarray(atoms))
        """(grid points, rows)."""

    def observe(self, covariance: Complexes) -> tuple[Floats, float]:
        """(y, c) such that |P(R - sum p_k a_k a_k^H)|_F^2 = norm^2 (|y - atoms' (weights p)|^2 + c)."""
        rows, leftover = self._coarray.observe(covariance)
        y = self._reduce(rows)
        if self._basis is not None:
            outside = rows - self._basis @ y * self.norm
            leftover += float(outside @ outside)
        return y, leftover / self.norm**2

    def _reduce(self, rows: Floats) -> Floats:
        return (rows if self._basis is None else rows @ self._basis) / self.norm


def _basis(coarray: Coarray) -> Floats | None:
    """An orthonormal basis for all atoms, or None where it would save nothing.

    By the Jacobi-Anger expansion an atom has no harmonics in angle much beyond 2 pi x extent, so that
    many evenly spaced directions span every other. A table promises no such limit.
    """
    z = 2 * np.pi * coarray.extent
    directions = 2 * math.ceil(z + 10 * z ** (1 / 3) + 4) + 1
    if not coarray.ideal or directions > min(0.8 * coarray.rows, _MAX_BASIS):
        return None
    samples = coarray.atoms(np.arange(directions) * 360 / directions)
    _, strength, basis = np.linalg.svd(samples, full_matrices=False)
    return np.ascontiguousarray(basis[strength > 1e-11 * strength[0]].T)
