"""Mutual coupling between upright half-wave dipoles, by the induced-EMF method.

This is physics of its own, not the form that the estimator fits, so a simulation tests that form.
"""

import numpy as np

from doastream.errors import SetupError
from doastream.model.array import Array
from doastream.model.types import Complexes, Floats

_SELF_OHM = 73.1 + 42.5j
_CLOSEST = 0.02
"""In wavelengths. Nearer than this the wires' thickness matters, and the model has none."""


def coupling_matrix(array: Array, wavelength_m: float, load_ohm: float) -> Complexes:
    """(M, M): from the voltages that the loads would see in isolation to those that they see together."""
    baselines = (array.xyz_m[:, None] - array.xyz_m) / wavelength_m
    i, j = np.triu_indices(array.size, 1)
    across, up = np.linalg.norm(baselines[i, j, :2], axis=1), baselines[i, j, 2]
    touching = np.flatnonzero((across < _CLOSEST) & (np.abs(up) < 0.5 - 1e-9))
    if len(touching):
        raise SetupError(
            f"the dipoles at elements {i[touching[0]]} and {j[touching[0]]} would touch; keep them "
            f"{_CLOSEST} wavelengths apart sideways or 0.5 in height, or leave out coupling"
        )
    Z = np.eye(array.size, dtype=complex)
    Z[i, j] = Z[j, i] = mutual_impedance_ohm(across, up) / (_SELF_OHM + load_ohm)
    return np.asarray(np.linalg.inv(Z), dtype=complex)


def mutual_impedance_ohm(across: Floats, up: Floats) -> Complexes:
    """Between dipoles whose centres are this many wavelengths apart, sideways and in height.

    One dipole's field along the other is two spherical waves from its tips. The impedance is that field's
    integral against the other's cosine current.
    """
    nodes, weights = np.polynomial.legendre.leggauss(64)
    s, ds = nodes / 4, weights / 4
    r = np.hypot(across[:, None], up[:, None] + s + np.array([-0.25, 0.25])[:, None, None])
    return np.asarray(30j * (np.exp(-2j * np.pi * r) / r).sum(axis=0) @ (np.cos(2 * np.pi * s) * ds))
