"""A smooth curve through a few, or noisy, readings round a circle: Gaussian-process regression.

Each column is a constant, plus a smooth periodic function, plus noise, and may hold a share of known
functions as well. How smooth, how noisy and how large a share are those that make the readings likeliest.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from doastream.model.types import Complexes, Floats

# The harmonic at which the smooth part's spectrum starts to fall.
_CORNERS = (1.5, 3.0, 6.0, 12.0, 30.0)
_HARMONICS = np.arange(1, 181)
# Variances, relative to that of the smooth part.
_SHARES = (0.0, 0.3, 3.0, 30.0, 300.0, 1e4)
_NOISES = np.logspace(-8, 3, 23)
_CONSTANT = 1e5


@dataclass(frozen=True, slots=True, eq=False)
class Curve:
    angles: Floats
    corner: float
    share: float
    known: Complexes | None
    precision: Complexes
    """(groups, N, N): the inverse of the readings' covariance, up to scale."""

    def at(self, angles: Floats, readings: Complexes, known: Complexes | None = None) -> Complexes:
        """(groups, len(angles), columns). `known` holds the known functions at these angles."""
        covariance = _smooth(angles, self.angles, self.corner) + _CONSTANT
        if known is not None and self.known is not None:
            covariance = covariance + self.share * known @ self.known.conj().mT
        # The mean goes round the large constant term, which would amplify its rounding error.
        mean = readings.mean(axis=1, keepdims=True)
        return np.asarray(mean + covariance @ (self.precision @ (readings - mean)))


def likeliest_curve(angles: Floats, readings: Complexes, known: Complexes | None = None) -> Curve:
    """`readings` is (groups, N, columns), and `known` is (groups, N, functions). Angles are in radians."""
    varying = readings - readings.mean(axis=1, keepdims=True)
    shared = 0.0 if known is None else known @ known.conj().mT
    smooth = {corner: _smooth(angles, angles, corner) + _CONSTANT for corner in _CORNERS}
    trials = []
    for corner, share in product(_CORNERS, (0.0,) if known is None else _SHARES):
        values, vectors = np.linalg.eigh(smooth[corner] + share * shared)
        variances = np.maximum(values, 0) + _NOISES[:, None, None]
        # The last eigenvector is the constant, which is free and so says nothing.
        energy = (np.abs(vectors.conj().mT @ varying) ** 2).sum(axis=-1)[:, :-1]
        scale = (energy / variances[..., :-1]).mean(axis=(1, 2))
        costs = np.log(np.maximum(scale, 1e-300)) + np.log(variances[..., :-1]).mean(axis=(1, 2))
        trials.append((float(costs.min()), corner, share, float(_NOISES[costs.argmin()])))
    _, corner, share, noise = min(trials)
    values, vectors = np.linalg.eigh(smooth[corner] + share * shared)
    precision = (vectors / (np.maximum(values, 0) + noise)[:, None]) @ vectors.conj().mT
    return Curve(angles, corner, share, known, precision)


def _smooth(these: Floats, those: Floats, corner: float) -> Floats:
    """(1, these, those): the covariance of a periodic function of unit variance."""
    spectrum = (1 + (_HARMONICS / corner) ** 2) ** -4.0
    here, there = np.outer(these, _HARMONICS), np.outer(those, _HARMONICS)
    covariance = (np.cos(here) * spectrum) @ np.cos(there).T + (np.sin(here) * spectrum) @ np.sin(there).T
    return np.asarray(covariance[None] / spectrum.sum())
