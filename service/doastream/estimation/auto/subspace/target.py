"""A signal subspace, made ready for steering vectors to be fitted to it."""

import math
from collections.abc import Iterator

import numpy as np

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
        self.L: Complexes = space.L / self.gains[:, None]
        basis, triangle = np.linalg.qr(self.L, mode="complete")
        self.signal: Complexes = basis[:, :r].conj().T
        rest = basis[:, r:].conj().T
        values, vectors = np.linalg.eigh(rest @ (space.W / np.outer(self.gains, self.gains)) @ rest.conj().T)
        self.blind: Complexes = vectors.conj().T @ rest
        """(M - r, M): orthonormal rows that see no signal, and whose noises are uncorrelated."""
        self.noise: Floats = np.maximum(values, 1e-14)[:, None]
        self.weights: Complexes = triangle[:r] * np.sqrt(N * space.excess / (1 + space.excess))
        """Scales the signal basis so that sampling turns it towards each blind row by that row's noise."""
        volume = r * (M - r) * math.log(math.pi) + sum(
            math.lgamma(k) - math.lgamma(M - r + k) for k in range(1, r + 1)
        )
        sharpness = 2 * (M - r) * np.log(np.abs(self.weights.diagonal())).sum()
        self.arbitrary: float = 2 * float(volume + sharpness - r * np.log(math.pi * self.noise).sum())
        """The cost of calling this any subspace at all: one drawn evenly from the Grassmannian."""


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
