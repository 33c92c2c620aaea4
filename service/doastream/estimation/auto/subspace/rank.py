"""Factor analysis: R = L L^H + W, with L of low rank and free of any array model.

For a given W the best L is read from the eigenvectors of the whitened covariance, so Fisher scoring
runs on W alone (Joreskog, 1967).
"""

import math
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigvalsh
from scipy.linalg.lapack import zpotrf, ztrtri

from doastream.estimation.auto.backgrounds.base import Background
from doastream.estimation.auto.fitting.evidence import CONVINCING, chance, overdispersion
from doastream.estimation.auto.fitting.slopes import Slopes, bounded_step, solve
from doastream.estimation.auto.sample import Sample, coherence
from doastream.estimation.auto.subspace.core import core_for
from doastream.model.fisher import HermitianBasis
from doastream.model.types import Complexes, Floats

_MAX_STEPS = 8
_MOST_RANK = 12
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
    background: Background | None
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

    @property
    def plain(self) -> bool:
        """Whether this is one or two signals on clean noise, with enough left over to be sure."""
        return self.clean and self.rank <= 2 and self.freedom >= CONVINCING


class Noise(NamedTuple):
    basis: HermitianBasis
    background: Background | None

    @property
    def size(self) -> int:
        return self.basis.size + (0 if self.background is None else self.background.bounds.shape[1])


def on_best_noise(sample: Sample, best: list[Subspace], others: list[Noise]) -> list[Subspace]:
    """Another noise is used if it leaves a clean remainder with fewer parameters."""
    M = len(sample.R)
    for noise in others if best else ():
        bar = best[-1].freedom if best[-1].clean else 0
        ranks = [r for r in range(1, M) if (M - r) ** 2 - noise.size > max(bar, CONVINCING - 1)]
        if ranks and not sample.late() and (rival := series(sample, noise, ranks[-1])) and rival[-1].clean:
            best = rival
    return best


def series(sample: Sample, noise: Noise, most: int) -> list[Subspace]:
    """Of rising rank, each with a weakest signal that stands clear of the rest."""
    M = len(sample.R)
    found: list[Subspace] = []
    last: Subspace | None = None
    for rank in range(1, min(most, M - 1, _MOST_RANK) + 1):
        space = factored(sample, noise, rank, last)
        # A factor that explains nothing new has only taken over one channel's noise.
        new = last is None or last.deviance - space.deviance > space.dispersion * (
            last.freedom - space.freedom
        )
        if new and clearance(space, sample.snapshots) > 1:
            found.append(space)
        last = space
        enough = rank > 2 or 4 * (space.runner_up - 1) < space.excess[-1]
        if space.clean or space.freedom <= 0 or (enough and sample.late()):
            break
    return found


def clearance(space: Subspace, snapshots: float) -> float:
    """The weakest signal, over the strongest that noise alone would seem to hold."""
    return float(space.excess[-1]) / (_edge(len(space.W) - space.rank + 1, snapshots / space.dispersion) - 1)


@lru_cache(maxsize=1)
def _frames(sample: Sample) -> list[tuple[Floats, NDArray[np.floating]]]:
    """The noise is about equal in the channels, or about an equal share of each."""
    frames = np.ones(len(sample.R)), sample.R.diagonal().real
    return [(b, np.linalg.eigvalsh(sample.R / np.sqrt(np.outer(b, b)))) for b in frames]


def _base(sample: Sample, left: int) -> Floats:
    """The noise powers to start from, if `left` eigenvalues are noise."""
    base, values = min(_frames(sample), key=lambda frame: _unevenness(frame[1][:left]))
    return base * float(values[:left].mean())


def _unevenness(values: NDArray[np.floating]) -> float:
    return round(math.log(values.mean()) - float(np.log(values).mean()), 9)


def _edge(dimensions: int, snapshots: float) -> float:
    """What the largest eigenvalue of white noise stays under (Johnstone, 2001)."""
    n, m = math.sqrt(snapshots), math.sqrt(dimensions)
    return ((n + m) ** 2 + _EDGE * (n + m) * math.cbrt(1 / n + 1 / m)) / snapshots


class _Trial:
    """x holds the logs of the noise powers over `base`, the support's correlations, and the background."""

    def __init__(self, sample: Sample, noise: Noise, rank: int, base: Floats, x: Floats) -> None:
        M, (basis, background) = len(base), noise
        self.x, self.cost = x, math.inf
        self.scale = np.sqrt(base * np.exp(x[:M]))[:, None]
        self.W = basis.matrix(np.concatenate([np.ones(M), x[M : basis.size]])) * self.scale * self.scale.T
        if background is not None:
            self.dense = background.slopes(x[basis.size :]) * (self.scale * self.scale.T * ~basis.mask)
            self.W += np.tensordot(x[basis.size :][: background.linear], self.dense[: background.linear], 1)
        self.root, failed = zpotrf(self.W, lower=1)
        if failed:
            return
        self.whitener = ztrtri(self.root, lower=1)[0]
        white = self.whitener @ sample.root
        self.values, self.vectors = np.linalg.eigh(white @ white.conj().T)
        rest = np.maximum(self.values[: M - rank], 1e-12)
        self.deviance = 2 * sample.snapshots * float((rest - 1 - np.log(rest)).sum())
        self.strayed = np.concatenate(
            [x[:M] - x[:M].mean(), x[M : basis.size], np.zeros(len(x) - basis.size)]
        )
        self.cost = self.deviance + _RIDGE * float(self.strayed @ self.strayed)

    def slopes(self, basis: HermitianBasis) -> Slopes:
        M, n = len(self.W), basis.size
        U, V = np.zeros((2, M, len(self.x)), dtype=complex)
        U[:, :n], V[:, :n] = self.scale * basis.U, self.scale * basis.V
        V[:, :M] = self.W / self.scale.T
        return Slopes(U, V) if n == len(self.x) else Slopes(U, V, np.arange(n, len(self.x)), self.dense)


def _first(sample: Sample, noise: Noise, rank: int, base: Floats, last: Subspace | None) -> _Trial:
    """The best of white noise, that of the `last` rank, and a background at about its full level."""
    M, (basis, background) = len(base), noise
    starts = [np.zeros(noise.size)]
    if background is not None:
        values, vectors = np.linalg.eigh(sample.R)
        rest = (vectors * np.minimum(values, values[M - rank - 1])) @ vectors.conj().T
        starts[0][basis.size :] = background.guess(rest * ~basis.mask)
        shapes = background.slopes(starts[0][basis.size :])
        for k, level in product(range(background.linear), (0.5, 0.9, 0.9999)):
            shape = (level * shapes[k] + (1 - level) * np.eye(M)) * np.outer(
                background.gains, background.gains
            )
            floor = (
                eigvalsh(sample.R, shape + 1e-9 * np.eye(M))[: M - rank].mean()
                if np.linalg.eigvalsh(shape)[0] > 0
                else 0
            )
            if floor > 0:
                starts.append(_coordinates(floor * shape, basis, base, starts[0]))
                starts[-1][basis.size + k] = level
    elif last is not None:
        starts.append(_coordinates(last.W, basis, base, starts[0]))
    return min((_Trial(sample, noise, rank, base, x) for x in starts), key=lambda trial: trial.cost)


def _coordinates(W: Complexes, basis: HermitianBasis, base: Floats, rest: Floats) -> Floats:
    x = np.concatenate([basis.coordinates(coherence(W)), rest[basis.size :]])
    x[: len(W)] = np.log(W.diagonal().real / base)
    return x


class _Factors(NamedTuple):
    L: Complexes
    excess: Floats
    W: Complexes
    runner_up: float
    deviance: float
    inequality: float
    """Wald's statistic, per snapshot, against equal noise powers."""
    level_variance: float
    """For one snapshot."""


def factored(sample: Sample, noise: Noise, rank: int, last: Subspace | None = None) -> Subspace:
    """At this rank, whether or not it is the right one. The noise of `last` is a further start."""
    M, N = len(sample.R), sample.snapshots
    factors = _scored_compiled(sample, noise, rank, last) or _scored(sample, noise, rank, last)
    L, excess, W, runner_up, deviance, inequality, variance = factors
    freedom = (M - rank) ** 2 - noise.size
    dispersion = overdispersion(deviance, freedom)
    even = N * inequality < dispersion * chance(M - 1)
    # With no freedom left any covariance fits, and only even noise says that the rank is right.
    clean = runner_up < _edge(M - rank, N) and dispersion == 1 and (freedom > 0 or even)
    variance *= dispersion / N
    return Subspace(L, excess, runner_up, W, *noise, deviance, freedom, dispersion, clean, even, variance)


def _scored_compiled(sample: Sample, noise: Noise, rank: int, last: Subspace | None) -> _Factors | None:
    M = len(sample.R)
    if noise.background is not None or (core := core_for(M, noise_parameters=noise.size)) is None:
        return None
    L, excess, W = np.empty((M, rank), complex), np.empty(rank), np.empty((M, M), complex)
    R, mask = np.ascontiguousarray(sample.R, complex), np.ascontiguousarray(noise.basis.mask)
    start = None if last is None else np.ascontiguousarray(last.W)
    rest = core.factor(M, rank, _MAX_STEPS, _RIDGE, sample.snapshots, R, mask, start, L, excess, W)
    return None if rest is None else _Factors(L, excess, W, *rest)


def _scored(sample: Sample, noise: Noise, rank: int, last: Subspace | None) -> _Factors:
    M, N = len(sample.R), sample.snapshots
    left, base = M - rank, _base(sample, M - rank)
    at, bounds = (
        _first(sample, noise, rank, base, last),
        np.array([[-np.inf], [np.inf]]).repeat(noise.size, axis=1),
    )
    if noise.background is not None:
        bounds[:, noise.basis.size :] = noise.background.bounds
    ridge = _RIDGE / N * np.diag(np.arange(noise.size) < noise.basis.size)
    ridge[:M, :M] -= _RIDGE / N / M
    for steps in range(_MAX_STEPS):
        blind = at.vectors[:, :left].conj().T @ at.whitener
        F, g = at.slopes(noise.basis).whitened(blind).normal_equations(np.diag(at.values[:left] - 1 + 0j))
        g -= _RIDGE / N * at.strayed
        step = bounded_step(F + ridge, g, at.x, bounds)
        if N * (g @ step) < 0.5 + 0.02 * at.deviance or (steps > 1 and sample.late()):
            break
        step /= max(np.abs(step).max(), 1)
        trials = (
            _Trial(sample, noise, rank, base, np.clip(at.x + share * step, *bounds))
            for share in (1, 0.3, 0.05)
        )
        if (better := next((trial for trial in trials if trial.cost < at.cost), None)) is None:
            break
        at = better
    excess = np.maximum(at.values[left:][::-1] - 1, 1e-9)
    L = at.root @ at.vectors[:, left:][:, ::-1] * np.sqrt(excess)
    levels = np.log(at.W.diagonal().real)
    levels -= levels.mean()
    spread = solve(F + ridge, np.eye(noise.size))[:M, :M]
    inequality, variance = float(levels @ solve(spread, levels)), float(spread.diagonal().mean())
    return _Factors(L, excess, at.W, float(at.values[left - 1]), at.deviance, inequality, variance)
