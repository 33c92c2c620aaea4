"""Waves from all round: in the plane, as at sea or over open ground, and in space, as in a room."""

from collections.abc import Iterator

import numpy as np
from scipy.special import j0

from doastream.model.types import Bools, Complexes, Floats


class Isotropic:
    name = "isotropic"

    def __init__(self, fields: Complexes) -> None:
        self._fields, self.linear, self.gains = fields, len(fields), np.ones(fields.shape[1])
        self.bounds = np.array([[0.0], [np.inf]]).repeat(self.linear, axis=1)

    def slopes(self, parameters: Floats) -> Complexes:
        return self._fields

    def guess(self, C: Complexes) -> Floats:
        return np.zeros(self.linear)


def isotropic(positions: Floats, support: Bools) -> Iterator[Isotropic]:
    """`positions` are in wavelengths. A field that looks white, as on a half-wave line, is left out."""
    apart = positions[:, None] - positions
    fields = (
        j0(2 * np.pi * np.linalg.norm(apart[..., :2], axis=2)),
        np.sinc(2 * np.linalg.norm(apart, axis=2)),
    )
    if seen := [field for field in fields if np.abs(field[~support]).max() > 1e-4]:
        yield Isotropic(np.array(seen, dtype=complex))
