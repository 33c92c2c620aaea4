"""Mutual coupling between elements, on any geometry, in four real numbers.

The response is (I + Z)^-1 a, with Z_ij = (c1 / d + c2 / d^2) exp(-j 2 pi d) off the diagonal: the radiated
and the induced field of a neighbour d wavelengths away. Distances are counted in units of the shortest, so
that c1 + c2 is the coupling between the nearest pair whatever the spacing.
"""

import math

import numpy as np

from doastream.model.types import Complexes, Floats

PARAMETERS = 4


class Coupling:
    """The parameters are the real and imaginary parts of c1 + c2, then those of c2."""

    def __init__(self, distances: Floats) -> None:
        """`distances` is (M, M), in wavelengths."""
        self.distances = distances
        apart = distances + np.diag(np.full(len(distances), np.inf))
        self.nearest = float(apart.min())
        """The shortest distance, in wavelengths."""
        near = self.nearest / apart
        radiated = near * np.exp(-2j * np.pi * distances)
        induced = radiated * (near - 1)
        self.basis: Complexes = np.array([radiated, 1j * radiated, induced, 1j * induced])
        """(4, M, M): the derivative of Z by each parameter."""

    def matrix(self, parameters: Floats) -> Complexes:
        """(I + Z)^-1, which turns ideal steering vectors into coupled ones."""
        Z = (parameters @ self.basis.reshape(PARAMETERS, -1)).reshape(self.basis.shape[1:])
        return np.asarray(np.linalg.inv(np.eye(len(Z)) + Z), dtype=complex)

    @staticmethod
    def strength(parameters: Floats | list[float]) -> float:
        """|Z| between the nearest pair."""
        return math.hypot(parameters[0], parameters[1])
