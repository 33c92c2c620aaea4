"""Seeded scenes with known truth, shared by the benchmarks and the tests."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from doastream import Array
from doastream.model.types import Complexes, Floats


def banded_noise(elements: int, neighbour: complex = 0.5j) -> Complexes:
    """The paper's noise: a unit diagonal, and `neighbour` just above it."""
    above = np.diag(np.full(elements - 1, complex(neighbour)), 1)
    return np.eye(elements) + above + above.conj().T


@dataclass(frozen=True)
class Scene:
    """Gaussian sources and noise at a wavelength of one metre."""

    array: Array
    angles_deg: Floats
    source_covariance: Complexes
    noise_covariance: Complexes
    noise: str

    @property
    def covariance(self) -> Complexes:
        A = self.array.steering(self.angles_deg, 1.0)
        return A @ self.source_covariance @ A.conj().T + self.noise_covariance

    def samples(self, snapshots: int, rng: np.random.Generator) -> Complexes:
        """(N, M)."""
        return _white(rng, snapshots, self.array.size) @ _root(self.covariance).T

    def draw(self, snapshots: int, rng: np.random.Generator) -> Complexes:
        return draw_covariance(self.covariance, snapshots, rng)

    def sliding(self, snapshots: int, windows: int, rng: np.random.Generator) -> Iterator[Complexes]:
        """Covariances of a window that moves on by a tenth each time."""
        hop = snapshots // 10
        x = self.samples(snapshots + hop * windows, rng)
        for start in range(0, hop * windows, hop):
            yield x[start : start + snapshots].T @ x[start : start + snapshots].conj() / snapshots


def draw_covariance(covariance: Complexes, snapshots: int, rng: np.random.Generator) -> Complexes:
    """A sample covariance, by Bartlett's decomposition so that large N costs nothing."""
    M = len(covariance)
    if snapshots < M:
        factor = _white(rng, M, snapshots)
    else:
        factor = np.tril(_white(rng, M, M), -1) + np.diag(np.sqrt(rng.gamma(snapshots - np.arange(M))))
    factor = _root(covariance) @ factor
    return factor @ factor.conj().T / snapshots


def scene(
    angles_deg: Sequence[float],
    snr_db: float | Sequence[float] = 0.0,
    correlation: complex = 0.0,
    array: Array | None = None,
    noise_covariance: Complexes | None = None,
    noise: str = "band:1",
) -> Scene:
    """The paper's array and noise unless others are given. `correlation` ties the first two sources."""
    array = array or Array.ula(10, 0.5)
    amplitude = 10 ** (np.broadcast_to(snr_db, len(angles_deg)) / 20)
    coherence = np.eye(len(angles_deg), dtype=complex)
    if correlation:
        coherence[0, 1], coherence[1, 0] = correlation, np.conj(correlation)
    W = banded_noise(array.size) if noise_covariance is None else noise_covariance
    return Scene(array, np.array(angles_deg, float), np.outer(amplitude, amplitude) * coherence, W, noise)


def paper(snr_db: float = 0.0) -> Scene:
    """The paper's first experiment; it uses 500 snapshots."""
    return scene([88.05, 91.95], snr_db)


def coherent(correlation: complex = 0.99) -> Scene:
    """The paper's second experiment; it uses 1000 snapshots."""
    return scene([84.75, 95.25], -2.5, correlation)


def _white(rng: np.random.Generator, rows: int, columns: int) -> Complexes:
    return rng.standard_normal((rows, 2 * columns)).view(complex) / np.sqrt(2)


def _root(covariance: Complexes) -> Complexes:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))
