"""Maximum likelihood for R = A P A^H + W, by Fisher scoring.

A holds the sources' steering vectors, P their covariance and W the noise, free on its support and
otherwise that of a background. The deviance, twice the log-likelihood ratio against an unconstrained
covariance, is chi-squared when the model is right.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import zpotrf, ztrtri

from doastream.estimation.auto.backgrounds.base import Background
from doastream.estimation.auto.fitting.model import Model
from doastream.estimation.auto.fitting.slopes import Slopes, bounded_step, solve
from doastream.estimation.auto.fitting.spread import LEAST_VARIANCE, Shape
from doastream.estimation.auto.sample import Sample
from doastream.model.types import Complexes, Floats

_MAX_STEPS = 25
# A step costs the cube of the parameters' number. One fit may spend this much.
_MAX_WORK = 6e9


class Point:
    """The model at one value of its parameters. `deviance` is infinite if R is not positive there."""

    def __init__(self, model: Model, sample: Sample, x: Floats) -> None:
        self.model, self.sample, self.x = model, sample, x
        self.settled = False
        self.deviance = math.inf
        self.places = model.places(x)
        self.A, self.D, self.H = model.manifold.steer(self.places)
        self.P = model.source.matrix(x[model.sources : model.noise_at])
        self.W = model.noise.matrix(x[model.noise_at : model.background_at])
        self.gains: Floats | None = None
        if model.levelled:
            levels = self.W.diagonal().real
            self.gains = np.sqrt(np.maximum(levels, 0) / sample.noise_share)[:, None]
            self.A, self.D, self.H = self.gains * self.A, self.gains * self.D, self.gains * self.H
            if levels.min() <= 0:
                return
        self.AP = self.A @ self.P
        self.signal = self.AP @ self.A.conj().T
        self._dense: list[tuple[Sequence[int], Complexes]] = []
        if model.shape is not None and model.sources:
            self._add_spread(model.shape)
        if model.background is not None:
            self._add_background(model.background)
        root, failed = zpotrf(self.signal + self.W, lower=1)
        if failed:
            return
        self.whitener: Complexes = ztrtri(root, lower=1)[0]
        self._whitened_root: Complexes = self.whitener @ sample.root
        trace = np.vdot(self._whitened_root, self._whitened_root).real
        log_ratio = 2 * (np.log(root.diagonal().real).sum() - sample.log_root_det)
        self.deviance = max(float(2 * sample.snapshots * (log_ratio + trace - len(root))), 0)

    def _add_spread(self, shape: Shape) -> None:
        model, K = self.model, self.model.sources
        spread = shape.at(self.places, self.powers, self.variances, self.gains)
        self.signal += spread.excess
        starts = 0, K, model.heights_at if model.raised else None, model.widths_at
        self._dense += [
            (range(at, at + K), slopes)
            for at, slopes in zip(starts, spread.slopes, strict=True)
            if at is not None
        ]

    def _add_background(self, background: Background) -> None:
        model = self.model
        x, gains = self.x[model.background_at : model.heights_at], background.gains[:, None]
        gains = gains if self.gains is None else self.gains
        slopes = background.slopes(x) * (gains * gains.T * ~model.noise.mask)
        self._field = np.tensordot(x[: background.linear], slopes[: background.linear], 1)
        self.W += self._field
        self._dense.append((range(model.background_at, model.heights_at), slopes))

    @property
    def variances(self) -> Floats:
        """Of each source's spread, in square radians."""
        model = self.model
        return np.full(model.sources, LEAST_VARIANCE) if model.shape is None else self.x[model.widths_at :]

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

    def derivatives(self, gains_held: bool = False) -> Slopes:
        model, M = self.model, len(self.W)
        source, noise = model.source, model.noise
        U, V = np.zeros((2, M, model.size), dtype=complex)
        U[:, : model.background_at] = np.concatenate([self.D, self.A @ source.U, noise.U], axis=1)
        V[:, : model.background_at] = np.concatenate([self.AP, self.A @ source.V, noise.V], axis=1)
        if model.levelled and not gains_held:
            scaled = self.signal if model.background is None else self.signal + self._field
            V[:, model.noise_at : model.noise_at + M] += scaled / self.W.diagonal().real
        if model.raised:
            U[:, model.heights_at : model.widths_at], V[:, model.heights_at : model.widths_at] = (
                self.H,
                self.AP,
            )
        if not self._dense:
            return Slopes(U, V)
        at, dense = zip(*self._dense, strict=True)
        return Slopes(U, V, np.concatenate(at), np.concatenate(dense))

    @cached_property
    def directions(self) -> Slopes:
        return self.derivatives().whitened(self.whitener)

    @cached_property
    def slope(self) -> tuple[Floats, Floats]:
        return self.directions.normal_equations(self.residual)

    @cached_property
    def inverse(self) -> Floats:
        """F^-1: N times the covariance of the parameters."""
        return solve(self.slope[0], np.eye(len(self.x)))

    def step(self, damping: float) -> Floats:
        if self.model.size == self.model.background_at:
            return solve(*self.slope, damping)
        return bounded_step(*self.slope, self.x, self.model.bounds, damping)

    def moved(self, step: Floats) -> Point:
        model = self.model
        x = np.minimum(np.maximum(self.x + step, model.bounds[0]), model.bounds[1])
        places = model.manifold.confine(model.places(x))
        x[: model.sources] = places[0]
        if model.raised:
            x[model.heights_at : model.widths_at] = places[1]
        return Point(model, self.sample, x)

    def with_source(self, place: Floats, power: float) -> Point:
        """This point plus an uncorrelated source, with nothing refitted."""
        old = self.model
        model = old.but(sources=old.sources + 1, raised=old.raised or bool(place[1]))
        P = model.source.coordinates(block_diag(self.P, np.full((1, 1), power)))
        noise, variances = self.x[old.noise_at : old.heights_at], np.append(self.variances, LEAST_VARIANCE)
        return Point(
            model, self.sample, model.pack(np.column_stack([self.places, place]), P, noise, variances)
        )


def most_steps(model: Model) -> int:
    return min(max(int(_MAX_WORK / model.size**3), 6), _MAX_STEPS)


def climb(point: Point, settled: float) -> Point:
    """Fisher scoring, damped after Levenberg and Marquardt whenever a step fails."""
    model, N, damping = point.model, point.sample.snapshots, 1e-12
    reach = model.manifold.beam / 4
    for _ in range(most_steps(model)):
        step = point.step(damping)
        # A large misfit is no random error, and not worth resolving so finely.
        excess = point.deviance / max(model.freedom, 1)
        if N * (point.slope[1] @ step) < (settled if excess < 3 else max(settled, 0.05) * excess):
            point.settled = damping < 1e-6
            break
        if point.sample.late():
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


def rough(
    model: Model, sample: Sample, places: Floats, powers: Floats, variances: Floats, shape: Floats
) -> Floats:
    """Parameters at which R is surely positive: uncorrelated sources in uncorrelated noise.

    `shape` holds the background's parameters, of which the levels are ignored.
    """
    K, M, share = model.sources, len(sample.R), _noise_share(powers)
    P, noise = np.zeros(model.source.size), np.zeros(model.heights_at - model.noise_at)
    P[:K] = powers * (sample.noise_share / share if model.levelled else 1)
    noise[:M] = sample.R.diagonal().real * share
    if model.background is not None:
        noise[model.noise.size + model.background.linear :] = shape[model.background.linear :]
    return model.pack(places, P, noise, variances)


def _noise_share(powers: Floats) -> float:
    return max(1 - math.fsum(powers.tolist()), 0.1)


def start(model: Model, sample: Sample, x: Floats, powers: Floats) -> Point:
    """All that is linear by least squares, weighted by the sample's inverse, or failing that the rough x."""
    K, M, levels, share = model.sources, len(sample.R), sample.R.diagonal().real, _noise_share(powers)
    linear = slice(K, model.background_at + (0 if model.background is None else model.background.linear))
    safe = Point(model, sample, x)
    F, g = (
        safe.derivatives(gains_held=True).whitened(sample.whitener).normal_equations(np.eye(M, dtype=complex))
    )
    x, diagonal = x.copy(), slice(model.noise_at, model.noise_at + M)
    # That weighting runs low by the last factor.
    x[linear] = solve(F[linear, linear], g[linear]) * (1 + 2 * M / sample.snapshots)
    if (x[linear] < model.bounds[0, linear]).any():
        x[linear] = bounded_step(F[linear, linear], g[linear], 0 * g[linear], model.bounds[:, linear])
    if model.levelled:
        fitted_share = max(float(np.mean(x[diagonal] / levels)), sample.noise_share / 2)
        x[K : model.noise_at] *= share / fitted_share
        x[model.background_at : linear.stop] *= share / fitted_share
        x[diagonal] = levels * fitted_share
    fitted = Point(model, sample, np.maximum(x, model.bounds[0]))
    return fitted if fitted.deviance < safe.deviance and (fitted.powers > 0).all() else safe
