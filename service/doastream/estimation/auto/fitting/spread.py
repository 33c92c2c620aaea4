"""Sources that are scattered over an arc, as sums of point sources."""

import math
from typing import NamedTuple

import numpy as np

from doastream.estimation.auto.manifold import Manifold
from doastream.model.types import Complexes, Floats

LEAST_VARIANCE, MOST_VARIANCE = 1e-8, math.radians(15) ** 2


class Spread(NamedTuple):
    excess: Complexes
    """What the widths add to the covariance of point sources."""
    slopes: Complexes
    """(4, K, M, M): its derivatives by each turn, power, height and variance."""


class Shape:
    """How power is spread in azimuth: nodes with unit variance, and their weights."""

    def __init__(self, manifold: Manifold, nodes: Floats, weights: Floats) -> None:
        self._manifold = manifold
        # The first node takes the point source away again.
        self._nodes, self._weights = np.append(0, nodes), np.append(-1, weights / weights.sum())

    def at(self, places: Floats, powers: Floats, variances: Floats, gains: Floats | None) -> Spread:
        """The variances are in square radians."""
        t, h = places[:, :, None]
        width = np.sqrt(variances)[:, None]
        turns, by_turn, by_width = t + width * self._nodes, 1.0, self._nodes
        if self._manifold.line:
            centre = np.arccos(np.clip(t, -0.9999, 0.9999))
            angles = centre + width * self._nodes
            turns, by_width = np.cos(angles) + t - np.cos(centre), -np.sin(angles) * self._nodes
            by_turn = np.sin(angles) / np.sin(centre)
        steered = self._manifold.steer(np.array([turns.ravel(), (h + 0 * turns).ravel()]))
        A, D, H = (
            (Z if gains is None else gains * Z).reshape(-1, *turns.shape).swapaxes(0, 1)
            for Z in (steered[0], steered[1], steered[2] if steered[2].size else 0 * steered[1])
        )
        by = np.array(
            [D * np.expand_dims(by_turn + 0 * turns, 1), A / 2, H, D * (by_width / (2 * width))[:, None]]
        )
        half = (by * self._weights) @ A.conj().swapaxes(1, 2)
        slopes = half + half.conj().swapaxes(2, 3)
        slopes[[0, 2, 3]] *= powers[:, None, None]
        return Spread(np.tensordot(powers, slopes[1], 1), slopes)


def shapes(manifold: Manifold) -> list[Shape]:
    """Gaussian, as scatter is, and even, as motion and bandwidth are."""
    count = min(math.ceil(9 + 2.5 / manifold.beam), 64)
    bell, (even, weights) = np.linspace(-4.5, 4.5, count), np.polynomial.legendre.leggauss(count // 2 + 2)
    return [Shape(manifold, bell, np.exp(-(bell**2) / 2)), Shape(manifold, even * math.sqrt(3), weights)]
