"""Maximum likelihood for R = A P A^H + W, by Fisher scoring.

A holds the sources' steering vectors, P their covariance and W the noise on its support. The deviance,
twice the log-likelihood ratio against an unconstrained covariance, is chi-squared when the model is right.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dposv, zpotrf, ztrtri

from doastream.estimation.auto.manifold import Manifold
from doastream.estimation.auto.sample import Sample
from doastream.model.fisher import HermitianBasis, information
from doastream.model.types import Complexes, Floats

_MAX_STEPS = 25


@cache
def source_basis(sources: int, correlated: bool) -> HermitianBasis:
    return HermitianBasis(np.eye(sources, dtype=bool) | correlated)


@dataclass(frozen=True)
class Model:
    """Which parameters are free. They are laid out as turns, P, W, heights."""

    manifold: Manifold
    sources: int
    correlated: bool
    noise: HermitianBasis
    raised: bool = False
    """Whether the sources may leave the horizon."""
    levelled: bool = False
    """Whether the channels' noise powers differ because their gains do, which then scale A too."""

    @cached_property
    def source(self) -> HermitianBasis:
        return source_basis(self.sources, self.correlated)

    @cached_property
    def noise_at(self) -> int:
        return self.sources + self.source.size

    @cached_property
    def heights_at(self) -> int:
        return self.noise_at + self.noise.size

    @cached_property
    def size(self) -> int:
        return self.heights_at + self.sources * self.raised

    @cached_property
    def freedom(self) -> int:
        """Real numbers in the covariance that the sources and the noise leave over."""
        return self.noise.mask.size - self.size

    def places(self, x: Floats) -> Floats:
        """The turns and heights among these parameters, or among a step in them."""
        places = np.zeros((2, self.sources))
        places[0] = x[: self.sources]
        if self.raised:
            places[1] = x[self.heights_at :]
        return places

    def pack(self, places: Floats, P: Floats, W: Floats) -> Floats:
        return np.concatenate([places[0], P, W, places[1, : self.size - self.heights_at]])


class Point:
    """The model at one value of its parameters. `deviance` is infinite if R is not positive there."""

    def __init__(self, model: Model, sample: Sample, x: Floats) -> None:
        self.model, self.sample, self.x = model, sample, x
        self.settled = False
        self.deviance = math.inf
        self.places = model.places(x)
        self.A, self.D, self.H = model.manifold.steer(self.places)
        self.P = model.source.matrix(x[model.sources : model.noise_at])
        self.W = model.noise.matrix(x[model.noise_at : model.heights_at])
        self.gains: Floats | None = None
        if model.levelled:
            levels = self.W.diagonal().real
            self.gains = np.sqrt(np.maximum(levels, 0) / sample.noise_share)[:, None]
            self.A, self.D, self.H = self.gains * self.A, self.gains * self.D, self.gains * self.H
            if levels.min() <= 0:
                return
        self.AP = self.A @ self.P
        self.signal = self.AP @ self.A.conj().T
        root, failed = zpotrf(self.signal + self.W, lower=1)
        if failed:
            return
        self.whitener: Complexes = ztrtri(root, lower=1)[0]
        self._whitened_root: Complexes = self.whitener @ sample.root
        trace = np.vdot(self._whitened_root, self._whitened_root).real
        log_ratio = 2 * (np.log(root.diagonal().real).sum() - sample.log_root_det)
        self.deviance = max(float(2 * sample.snapshots * (log_ratio + trace - len(root))), 0)

    @property
    def powers(self) -> Floats:
        return self.x[self.model.sources : 2 * self.model.sources]

    @property
    def gain_power(self) -> float:
        """The mean power of the gains, which turns P into the sample's own units."""
        return 1.0 if self.gains is None else float(np.mean(self.gains**2))

    @property
    def strengths(self) -> Floats:
        return self.powers * self.gain_power

    @cached_property
    def residual(self) -> Complexes:
        """R^(-1/2) (sample - R) R^(-H/2)."""
        E = self._whitened_root @ self._whitened_root.conj().T
        E.flat[:: len(E) + 1] -= 1
        return E

    def derivatives(self, whitener: Complexes) -> tuple[Complexes, Complexes]:
        """Whitened U and V for every parameter; see model.fisher."""
        model = self.model
        source, noise = model.source, model.noise
        U, V = [self.D, self.A @ source.U, noise.U], [self.AP, self.A @ source.V, noise.V]
        if model.levelled:
            V[2] = noise.V.copy()
            V[2][:, : len(self.W)] += self.signal / self.W.diagonal().real
        if model.raised:
            U.append(self.H)
            V.append(self.AP)
        return whitener @ np.concatenate(U, axis=1), whitener @ np.concatenate(V, axis=1)

    @cached_property
    def directions(self) -> tuple[Complexes, Complexes]:
        return self.derivatives(self.whitener)

    @cached_property
    def slope(self) -> tuple[Floats, Floats]:
        """(F, g) such that a step d changes the deviance by N (d' F d - 2 g' d)."""
        return normal_equations(*self.directions, self.residual)

    @cached_property
    def inverse(self) -> Floats:
        """F^-1: N times the covariance of the parameters."""
        return solve(self.slope[0], np.eye(len(self.x)))

    def step(self, damping: float) -> Floats:
        """The scoring step, with heights held where it would take them below the horizon."""
        model, (F, g) = self.model, self.slope
        step = solve(F, g, damping)
        if model.raised and model.manifold.level:
            at = model.heights_at
            if len(held := at + np.flatnonzero((self.x[at:] <= 0) & (step[at:] < 0))):
                F = F.copy()
                F[held, held] *= 1e12
                step = solve(F, g, damping)
        return step

    def moved(self, step: Floats) -> Point:
        model, x = self.model, self.x + step
        places = model.manifold.confine(model.places(x))
        x[: model.sources], x[model.heights_at :] = places[0], places[1, : model.size - model.heights_at]
        return Point(model, self.sample, x)

    def with_source(self, place: Floats, power: float) -> Point:
        """This point plus an uncorrelated source, with nothing refitted."""
        old = self.model
        model = replace(old, sources=old.sources + 1, raised=old.raised or bool(place[1]))
        P = model.source.coordinates(block_diag(self.P, np.full((1, 1), power)))
        x = model.pack(np.column_stack([self.places, place]), P, self.x[old.noise_at : old.heights_at])
        return Point(model, self.sample, x)


def normal_equations(U: Complexes, V: Complexes, residual: Complexes) -> tuple[Floats, Floats]:
    return information(U, V), 2 * (V.conj() * (residual @ U)).real.sum(axis=0)


def solve(F: Floats, right: Floats, damping: float = 1e-12) -> Floats:
    """F^-1 right, with the diagonal raised just as far as a singular F needs."""
    while damping < 1e6:
        damped = F.copy()
        diagonal = damped.reshape(-1)[:: len(F) + 1]
        diagonal *= 1 + damping
        diagonal += 1e-30
        _, solution, failed = dposv(damped.T, right, overwrite_a=1)
        if not failed:
            return np.asarray(solution)
        damping *= 1000
    return np.zeros_like(right)


def fit(model: Model, sample: Sample, places: Floats, powers: Floats, settled: float) -> Point:
    """The likelihood's nearest maximum to sources at `places`; `powers` need only be rough."""
    return climb(_start(model, sample, places, powers), settled)


def climb(point: Point, settled: float) -> Point:
    """Fisher scoring, damped after Levenberg and Marquardt whenever a step fails."""
    model, N, damping = point.model, point.sample.snapshots, 1e-12
    reach = model.manifold.beam / 4
    for _ in range(_MAX_STEPS):
        step = point.step(damping)
        # A large misfit is no random error, and not worth resolving so finely.
        excess = point.deviance / max(model.freedom, 1)
        if N * (point.slope[1] @ step) < (settled if excess < 3 else max(settled, 0.05) * excess):
            point.settled = damping < 1e-6
            break
        farthest = model.manifold.stride(point.places, model.places(step))
        if farthest > reach:
            step *= reach / farthest
        trial = point.moved(step)
        if not trial.deviance < point.deviance:
            trial = point.moved(step / 3)
            damping = max(damping * 10, 1e-6) if trial.deviance >= point.deviance else damping
        else:
            damping = max(damping / 10, 1e-12)
        if trial.deviance < point.deviance:
            point = trial
            if model.sources and point.powers.min() < 0 and not model.correlated:
                break  # that source is about to be dropped
    return point


def _start(model: Model, sample: Sample, places: Floats, powers: Floats) -> Point:
    """P and W by least squares, weighted by the sample's inverse, or failing that something safe."""
    K, M, levels = model.sources, len(sample.R), sample.R.diagonal().real
    P, W, share = np.zeros(model.source.size), np.zeros(model.noise.size), max(1 - powers.sum(), 0.1)
    P[:K], W[:M] = powers * (sample.noise_share / share if model.levelled else 1), levels * share
    safe = Point(model, sample, model.pack(places, P, W))
    U, V = (Z[:, K : model.heights_at] for Z in safe.derivatives(sample.whitener))
    if model.levelled:  # with the gains held, the model is linear again
        V[:, len(P) :] = sample.whitener @ model.noise.V
    # That weighting runs low by the last factor.
    x = solve(information(U, V), 2 * (V.conj() * U).real.sum(axis=0)) * (1 + 2 * M / sample.snapshots)
    P, W = x[: len(P)], x[len(P) :]
    if model.levelled:
        fitted_share = max(float(np.mean(W[:M] / levels)), sample.noise_share / 2)
        P, W[:M] = P * share / fitted_share, levels * fitted_share
    fitted = Point(model, sample, model.pack(places, P, W))
    return fitted if fitted.deviance < safe.deviance and (fitted.powers > 0).all() else safe
