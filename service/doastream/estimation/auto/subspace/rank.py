"""Factor analysis: R = L L^H + W, with L of low rank and free of any array model.

For a given W the best L is read from the eigenvectors of the whitened covariance, so Fisher scoring
runs on W alone (Joreskog, 1967).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import zpotrf, ztrtri

from doastream.estimation.auto.evidence import chance, overdispersion
from doastream.estimation.auto.likelihood import normal_equations, solve
from doastream.estimation.auto.sample import Sample, coherence
from doastream.model.fisher import HermitianBasis
from doastream.model.types import Complexes, Floats

_MAX_STEPS = 8
# Few elements cannot settle every noise entry. This weak ridge then keeps the noise about white.
_RIDGE = 1.0
# The Tracy-Widom variable that noise passes about once in a thousand times.
_EDGE = 0.8


class Subspace(NamedTuple):
    L: Complexes
    """(M, rank), strongest first."""
    excess: Floats
    """Each column's eigenvalue over the noise, less one."""
    runner_up: float
    """The largest eigenvalue over the noise that is left out."""
    W: Complexes
    noise: HermitianBasis
    deviance: float
    freedom: int
    dispersion: float
    clean: bool
    """Whether what is left looks like the noise, with no further eigenvalue above it."""
    even: bool
    """Whether the channels' noise powers may all be the same."""
    level_variance: float
    """That of the log of one channel's noise power."""

    @property
    def rank(self) -> int:
        return len(self.excess)


def subspaces(sample: Sample, supports: list[HermitianBasis], most: int) -> list[Subspace]:
    """Of rising rank, each with a weakest signal that stands clear of the rest.

    A wider noise support is used if it leaves clean noise with fewer parameters.
    """
    best, M = _series(sample, supports[0], most), len(sample.R)
    for wider in supports[1:]:
        bar = best[-1].freedom if best and best[-1].clean else 0
        ranks = [r for r in range(1, most + 1) if (M - r) ** 2 - wider.size > max(bar, 0)]
        if best and ranks and (rival := _series(sample, wider, ranks[-1])) and rival[-1].clean:
            best = rival
    return best


def _series(sample: Sample, noise: HermitianBasis, most: int) -> list[Subspace]:
    levels, M = sample.R.diagonal().real, len(sample.R)
    # The noise is about equal in the channels, or about an equal share of each.
    frames = [(b, np.linalg.eigvalsh(sample.R / np.sqrt(np.outer(b, b)))) for b in (np.ones(M), levels)]
    found: list[Subspace] = []
    last: Subspace | None = None
    for rank in range(1, most + 1):
        base, values = min(frames, key=lambda frame: _unevenness(frame[1][: M - rank]))
        space = _factored(sample, noise, rank, base * values[: M - rank].mean(), last)
        # A factor that explains nothing new has only taken over one channel's noise.
        new = last is None or last.deviance - space.deviance > space.dispersion * (
            last.freedom - space.freedom
        )
        if new and 1 + space.excess[-1] > _edge(M - rank + 1, sample.snapshots / space.dispersion):
            found.append(space)
        last = space
        if space.clean or space.freedom <= 0:
            break
    return found


def _unevenness(values: NDArray[np.floating]) -> float:
    return round(math.log(values.mean()) - float(np.log(values).mean()), 9)


def _edge(dimensions: int, snapshots: float) -> float:
    """What the largest eigenvalue of white noise stays under (Johnstone, 2001)."""
    n, m = math.sqrt(snapshots), math.sqrt(dimensions)
    return ((n + m) ** 2 + _EDGE * (n + m) * math.cbrt(1 / n + 1 / m)) / snapshots


class _Trial:
    """x holds the logs of the noise powers over `base`, then the correlations on the support."""

    def __init__(self, sample: Sample, noise: HermitianBasis, rank: int, base: Floats, x: Floats) -> None:
        M = len(base)
        self.x, self.cost = x, math.inf
        self.scale = np.sqrt(base * np.exp(x[:M]))[:, None]
        self.W = noise.matrix(np.concatenate([np.ones(M), x[M:]])) * self.scale * self.scale.T
        self.root, failed = zpotrf(self.W, lower=1)
        if failed:
            return
        self.whitener = ztrtri(self.root, lower=1)[0]
        white = self.whitener @ sample.root
        self.values, self.vectors = np.linalg.eigh(white @ white.conj().T)
        rest = np.maximum(self.values[: M - rank], 1e-12)
        self.deviance = 2 * sample.snapshots * float((rest - 1 - np.log(rest)).sum())
        self.strayed = np.concatenate([x[:M] - x[:M].mean(), x[M:]])
        self.cost = self.deviance + _RIDGE * float(self.strayed @ self.strayed)


def _factored(
    sample: Sample, noise: HermitianBasis, rank: int, base: Floats, last: Subspace | None
) -> Subspace:
    """Starts from white noise, or from that of the `last` rank if that is the nearer."""
    M, N = len(base), sample.snapshots
    left, freedom = M - rank, (M - rank) ** 2 - noise.size
    at = _Trial(sample, noise, rank, base, np.zeros(noise.size))
    if last is not None:
        x = noise.coordinates(coherence(last.W))
        x[:M] = np.log(last.W.diagonal().real / base)
        at = min(at, _Trial(sample, noise, rank, base, x), key=lambda trial: trial.cost)
    ridge = _RIDGE / N * np.eye(noise.size)
    ridge[:M, :M] -= _RIDGE / N / M
    for _ in range(_MAX_STEPS):
        U, V = at.scale * noise.U, at.scale * noise.V
        V[:, :M] = at.W / at.scale.T
        blind = at.vectors[:, :left].conj().T @ at.whitener
        F, g = normal_equations(blind @ U, blind @ V, np.diag(at.values[:left] - 1 + 0j))
        g -= _RIDGE / N * at.strayed
        step = solve(F + ridge, g)
        if N * (g @ step) < 0.5 + 0.02 * at.deviance:
            break
        step /= max(np.abs(step).max(), 1)
        trials = (_Trial(sample, noise, rank, base, at.x + share * step) for share in (1, 0.3, 0.05))
        if (better := next((trial for trial in trials if trial.cost < at.cost), None)) is None:
            break
        at = better
    excess = np.maximum(at.values[left:][::-1] - 1, 1e-9)
    L = at.root @ at.vectors[:, left:][:, ::-1] * np.sqrt(excess)
    dispersion, levels = overdispersion(at.deviance, freedom), np.log(at.W.diagonal().real)
    levels -= levels.mean()
    spread = solve(F + ridge, np.eye(noise.size))[:M, :M]
    even = bool(N * levels @ solve(spread, levels) < dispersion * chance(M - 1))
    # With no freedom left any covariance fits, and only even noise says that the rank is right.
    clean = at.values[left - 1] < _edge(left, N) and dispersion == 1
    clean &= freedom > 0 or even
    variance = float(spread.diagonal().mean()) * dispersion / N
    return Subspace(
        L,
        excess,
        float(at.values[left - 1]),
        at.W,
        noise,
        at.deviance,
        freedom,
        dispersion,
        clean,
        even,
        variance,
    )
