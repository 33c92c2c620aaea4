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


@dataclass(frozen=True, slots=True, eq=False)
class PeriodicCurve:
    angles: Floats
    corner: float
    share: float
    known: Complexes | None
    precision: Complexes
    """(groups, N, N): the inverse of the readings' covariance, up to scale. It ignores a constant."""

    def at(self, angles: Floats, readings: Complexes, known: Complexes | None = None) -> Complexes:
        """(groups, len(angles), columns). `known` holds the known functions at these angles."""
        weights = self.precision @ (readings - readings.mean(axis=1, keepdims=True))
        left = readings - self._covariance(self.angles, self.known) @ weights
        return np.asarray(left.mean(axis=1, keepdims=True) + self._covariance(angles, known) @ weights)

    def _covariance(self, angles: Floats, known: Complexes | None) -> Complexes:
        shared = 0 if known is None or self.known is None else known @ self.known.conj().mT
        return np.asarray(_smooth(angles, self.angles, self.corner) + self.share * shared)


def likeliest_curve(angles: Floats, readings: Complexes, known: Complexes | None = None) -> PeriodicCurve:
    """`readings` is (groups, N, columns), and `known` is (groups, N, functions). Angles are in radians."""
    # The constant is free, so only differences between readings count. These are a basis for them.
    contrasts = np.linalg.qr(np.ones((len(angles), 1)), mode="complete")[0][:, 1:]
    shared = 0.0 if known is None else contrasts.T @ known @ known.conj().mT @ contrasts
    smooth = {corner: contrasts.T @ _smooth(angles, angles, corner) @ contrasts for corner in _CORNERS}
    varying, trials = contrasts.T @ readings, []
    for corner, share in product(_CORNERS, (0.0,) if known is None else _SHARES):
        values, vectors = np.linalg.eigh(smooth[corner] + share * shared)
        variances = np.maximum(values, 0) + _NOISES[:, None, None]
        energy = (np.abs(vectors.conj().mT @ varying) ** 2).sum(axis=-1)
        scale = np.maximum((energy / variances).mean(axis=(1, 2)), 1e-300)
        costs = np.log(scale) + np.log(variances).mean(axis=(1, 2))
        trials.append((float(costs.min()), corner, share, float(_NOISES[costs.argmin()])))
    _, corner, share, noise = min(trials)
    values, vectors = np.linalg.eigh(smooth[corner] + share * shared)
    vectors = contrasts @ vectors
    precision = (vectors / (np.maximum(values, 0) + noise)[:, None]) @ vectors.conj().mT
    return PeriodicCurve(angles, corner, share, known, precision)


def _smooth(these: Floats, those: Floats, corner: float) -> Floats:
    """(1, these, those): the covariance of a periodic function of unit variance."""
    spectrum = (1 + (_HARMONICS / corner) ** 2) ** -4.0
    here, there = np.outer(these, _HARMONICS), np.outer(those, _HARMONICS)
    covariance = (np.cos(here) * spectrum) @ np.cos(there).T + (np.sin(here) * spectrum) @ np.sin(there).T
    return np.asarray(covariance[None] / spectrum.sum())
