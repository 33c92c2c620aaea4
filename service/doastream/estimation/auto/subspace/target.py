"""A signal subspace, made ready for steering vectors to be fitted to it."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from doastream.estimation.auto.subspace.core import core_for
from doastream.estimation.auto.subspace.rank import Subspace
from doastream.model.types import Complexes, Floats


class Target:
    def __init__(self, space: Subspace, snapshots: float, gains: Floats) -> None:
        (M, r), N = space.L.shape, snapshots / space.dispersion
        self.space, self.snapshots = space, N
        self.gains = gains
        """The receivers' gains, as far as their noise shows them. All else here is free of them."""
        self.levelled = len(set(gains.tolist())) > 1
        self.gain_variance = space.level_variance / 4 if self.levelled else 0.0
        """The sampling error of their logs."""
        L, W = (
            (space.L / gains[:, None], space.W / np.outer(gains, gains))
            if self.levelled
            else (space.L, space.W)
        )
        self.L: Complexes = np.ascontiguousarray(L)
        rows, weights, noise, sharpness = _frame(self.L, W, space.excess, N)
        self.signal: Complexes = rows[:r]
        self.blind: Complexes = rows[r:]
        """(M - r, M): orthonormal rows that see no signal, and whose noises are uncorrelated."""
        self.noise: Floats = noise
        self.weights: Complexes = weights
        """Scales the signal basis so that sampling turns it towards each blind row by that row's noise."""
        self.arbitrary: float = 2 * (_log_volume(M, r) + sharpness)
        """The cost of calling this any subspace at all: one drawn evenly from the Grassmannian."""


def _frame(
    L: Complexes, W: Complexes, excess: Floats, N: float
) -> tuple[Complexes, Complexes, Floats, float]:
    """The signal's rows and then the blind ones, the weights, the noises, and the log of the peak density."""
    M, r = L.shape
    if core := core_for(M):
        rows, weights, noise = np.empty((M, M), complex), np.empty((r, r), complex), np.empty((M - r, 1))
        return (
            rows,
            weights,
            noise,
            core.aim(M, r, N, L, np.ascontiguousarray(W), excess, rows, weights, noise),
        )
    basis, triangle = np.linalg.qr(L, mode="complete")
    rows = basis.conj().T.copy()
    values, vectors = np.linalg.eigh(rows[r:] @ W @ basis[:, r:])
    rows[r:] = vectors.conj().T @ rows[r:]
    noise, weights = np.maximum(values, 1e-14)[:, None], triangle[:r] * np.sqrt(N * excess / (1 + excess))
    sharpness = 2 * (M - r) * np.log(np.abs(weights.diagonal())).sum() - r * np.log(math.pi * noise).sum()
    return rows, weights, noise, float(sharpness)


@cache
def _log_volume(M: int, r: int) -> float:
    return r * (M - r) * math.log(math.pi) + sum(
        math.lgamma(k) - math.lgamma(M - r + k) for k in range(1, r + 1)
    )


def targets(space: Subspace, snapshots: float) -> Iterator[Target]:
    """Unequal noise may come of unequal gains or not. The reading that evens the signal out is first."""
    noise, signal = np.log(space.W.diagonal().real), np.log((np.abs(space.L) ** 2).sum(axis=1) + 1e-30)
    likelier = bool((signal - noise).var() < signal.var())
    for levelled in (False,) if space.even else (likelier, not likelier):
        yield Target(space, snapshots, gains_of(space, levelled))


def gains_of(space: Subspace, levelled: bool) -> Floats:
    """Those that would make the noise even, or else ones."""
    noise = space.W.diagonal().real
    return np.sqrt(noise / noise.mean()) if levelled else np.ones(len(noise))
