"""Fitting directions to a signal subspace, on an array whose response is bent.

Source k arrives as G (I + Z)^-1 a_k + e_k. Z is the coupling, the diagonal G holds errors of gain and phase
that all sources share, and e_k is scatter of its own. All three are Gaussian random effects (after Viberg
and Swindlehurst, 1994), and the variances of G and e are estimated with the angles by MacKay's updates.
With scatter alone this is MUSIC's criterion. A fit's cost is -2 log of its marginal likelihood.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from doastream.estimation.auto.fitting.slopes import solve
from doastream.estimation.auto.manifold import Manifold
from doastream.estimation.auto.subspace.core import core_for
from doastream.estimation.auto.subspace.geometry import geometry
from doastream.estimation.auto.subspace.target import Target
from doastream.model.coupling import PARAMETERS, Coupling
from doastream.model.types import Complexes, Floats

_MAX_STEPS = 16
_HELD = 1e14
_LEAST_VARIANCE, _MOST_VARIANCE = 1e-10, 1.0
# Errors of gain beyond this variance are faults of their own, and say no more about the phases.
_MOST_WITNESS = 0.15**2
# The longest step in a coupling parameter, and in a log gain.
_COUPLING_STEP, _GAIN_STEP = 0.25, 0.7
_LIMITS = _HELD, _LEAST_VARIANCE, _MOST_VARIANCE, _MOST_WITNESS, _COUPLING_STEP, _GAIN_STEP, _MAX_STEPS


class Belief(NamedTuple):
    """A Gaussian on the coupling's parameters."""

    mean: Floats
    precision: Floats


WEAK_COUPLING = Belief(np.zeros(PARAMETERS), np.diag(np.array([0.25, 0.25, 0.4, 0.4]) ** -2))


class Errors(NamedTuple):
    """Variances at one element, in nepers and radians."""

    gain: float
    phase: float
    scatter: float


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """The parameters are laid out as turns, heights, echo amplitudes, coupling, log gains, phases."""

    manifold: Manifold
    coupling: Coupling
    target: Target
    paths: int
    """Those beyond the rank are echoes of the others."""
    raised: bool
    belief: Belief | None
    """None without coupling."""

    @property
    def coupling_at(self) -> int:
        r = self.target.space.rank
        return 2 * self.paths + 2 * r * (self.paths - r)

    @property
    def gains_at(self) -> int:
        return self.coupling_at + PARAMETERS * (self.belief is not None)

    @cached_property
    def prior(self) -> tuple[Floats, Floats]:
        """Mean and precision, less the gains'. A place is as likely anywhere in its range."""
        K, manifold, n = self.paths, self.manifold, self.gains_at + 2 * len(self.target.L)
        mean, diagonal = np.zeros(n), np.zeros(n)
        height = max(manifold.heights[1] - manifold.heights[0], 1)
        diagonal[: 2 * K] = 2 * math.pi / np.repeat([manifold.span, height], K) ** 2
        diagonal[2 * K : self.coupling_at] = 2
        precision = np.diag(diagonal)
        if self.belief is not None:
            at = slice(self.coupling_at, self.gains_at)
            mean[at], precision[at, at] = self.belief
        return mean, precision


class Bent:
    """One value of the parameters and the variances, and the Gauss-Newton step from there."""

    origin: tuple[Floats, Errors]
    """Where the climb that ended here began."""

    def __init__(self, hypothesis: Hypothesis, x: Floats, errors: Errors) -> None:
        self.hypothesis, self.x, self.errors = hypothesis, x, errors
        h, target = hypothesis, hypothesis.target
        K, (M, r) = h.paths, target.L.shape
        self.places = x[: 2 * K].reshape(2, K)
        A, D, H = h.manifold.steer(self.places)
        gains = np.exp(x[h.gains_at : h.gains_at + M] + 1j * x[h.gains_at + M :])[:, None]
        bend = np.diag(gains[:, 0])
        self.unaided = A
        """The steering vectors with the coupling, and without the errors."""
        if h.belief is not None:
            mixing = h.coupling.matrix(self.coupling)
            self.unaided, bend = mixing @ A, gains * mixing
        self.A = B = gains * self.unaided
        self.D = bend @ D
        self._mix = np.eye(r, dtype=complex)
        if r < K:
            self._mix = np.vstack([self._mix, x[2 * K : h.coupling_at].view(complex).reshape(-1, r)])
        inverse = np.linalg.inv(target.signal @ B @ self._mix + 1e-9 * np.eye(r))
        tilt = target.blind @ B @ self._mix @ inverse
        T = inverse @ target.weights
        scattered = np.sqrt((B.real**2 + B.imag**2).mean(axis=0))[:, None] * (self._mix @ T)
        spread, turn = np.linalg.eigh(scattered.conj().T @ scattered)
        T = T @ turn
        amplitudes = self._mix @ T
        heard, seen = B @ amplitudes, target.blind - tilt @ target.signal
        bent = seen @ bend
        slopes = [(bent @ slope).T[:, :, None] * amplitudes[:, None] for slope in (D, H if H.size else 0 * D)]
        if r < K:
            echoes = (seen @ B[:, r:]).T[:, None, None, :, None] * T[None, :, None, None]
            slopes.append((echoes * np.array([1, 1j])[:, None, None]).reshape(-1, M - r, r))
        if h.belief is not None:
            slopes.append(-bent @ h.coupling.basis @ (self.unaided @ amplitudes))
        by_gain = seen.T[:, :, None] * heard[:, None]
        variance = target.noise + errors.scatter * np.maximum(spread, 0)
        weight = np.sqrt(2 / variance)
        J = np.concatenate([*slopes, by_gain, 1j * by_gain]) * weight
        self._J = np.ascontiguousarray(J).reshape(len(x), -1).view(float)
        self._z = (target.blind @ heard * weight).reshape(-1).view(float)
        self._scatter_share = (1 - target.noise / variance).reshape(-1).repeat(2)
        self._solve(2 * float(np.log(variance / target.noise).sum()))

    def _solve(self, widening: float) -> None:
        h, x, J, z = self.hypothesis, self.x, self._J, self._z
        K, M, (mean, precision) = h.paths, len(self.A), h.prior
        precision = precision.copy()
        precision.reshape(-1)[h.gains_at * (len(x) + 1) :: len(x) + 1] = 1 / np.repeat(self.errors[:2], M)
        strayed = x - mean
        strayed[: 2 * K] = 0
        pull = precision @ strayed
        self._F, self._g = J @ J.T + precision, -(J @ z + pull)
        held = np.arange(K, 2 * K)
        if h.raised:
            self._invert(held[:0])
            held = held[(self.places[1] <= 0) & (self.step[K : 2 * K] < 0) & h.manifold.level]
        if len(held):
            self._invert(held)
        free = np.log(precision.diagonal())
        free[held] = np.log(self._F[held, held] + _HELD)
        if h.belief is not None:
            free[h.coupling_at : h.gains_at] = np.linalg.slogdet(h.belief.precision)[1] / PARAMETERS
        self.misfit = float(z @ z + strayed @ pull) + widening
        self.occam = self._log_det - float(free.sum())
        self.cost = self.misfit + self.occam - 2 * math.lgamma(h.target.space.rank + 1)

    def _invert(self, held: np.typing.NDArray[np.intp]) -> None:
        F = self._F.copy()
        F.reshape(-1)[:: len(F) + 1] *= 1 + 1e-13
        F[held, held] += _HELD
        root, failed = dpotrf(F, lower=1, clean=1)
        if failed:
            raise np.linalg.LinAlgError
        self._log_det = 2 * float(np.log(root.diagonal()).sum())
        lower = dpotri(root, lower=1)[0]
        self.covariance: Floats = lower + lower.T
        self.covariance.reshape(-1)[:: len(F) + 1] /= 2
        self.step: Floats = self.covariance @ self._g
        self.step[held] = 0

    @property
    def coupling(self) -> Floats:
        return self.x[self.hypothesis.coupling_at : self.hypothesis.gains_at]

    @cached_property
    def evidence(self) -> tuple[Floats, Floats]:
        """For each kind of error, its sum of squares over its variance, and the freedom behind that sum."""
        at, M, J = self.hypothesis.gains_at, len(self.A), self._J
        variances = np.array(self.errors[:2])
        gains = ((self.x + self.step)[at:].reshape(2, M) ** 2).sum(axis=1) / variances
        seen = M - self.covariance.diagonal()[at:].reshape(2, M).sum(axis=1) / variances
        z, leverage = self._z + self.step @ J, ((self.covariance @ J) * J).sum(axis=0)
        share = self._scatter_share
        return np.append(gains, share @ z**2), np.maximum(np.append(seen, share @ (1 - leverage)), 1e-9)

    def moved(self, share: float) -> Bent:
        h, step = self.hypothesis, self.step
        K = h.paths
        longest = max(
            h.manifold.stride(self.places, step[: 2 * K].reshape(2, K)) / min(h.manifold.beam / 4, 0.3),
            np.abs(step[h.coupling_at : h.gains_at]).max(initial=0) / _COUPLING_STEP,
            np.abs(step[h.gains_at :]).max() / _GAIN_STEP,
        )
        x = self.x + step * (share / max(longest, 1))
        x[: 2 * K] = h.manifold.confine(x[: 2 * K].reshape(2, K)).ravel()
        squares, freedom = self.evidence
        # The angles soak up errors of phase and the coupling those of gain. Each kind is therefore one more
        # observation of the other.
        known, (gain, phase, _) = h.target.gain_variance, self.errors
        witness = np.minimum([freedom[1], freedom[0], 0], [0.2 * (h.belief is not None), 1, 0])
        squares = squares + witness * [phase / gain, min(max(gain - known, 0), _MOST_WITNESS) / phase, 0]
        least = np.array([known, 0, 0]) + _LEAST_VARIANCE
        variances = self.errors * np.clip(squares / (freedom + witness), 0.03, 100)
        variances = np.clip(variances, least, _MOST_VARIANCE)
        return Bent(h, x, Errors(*variances.tolist()))

    @property
    def placing(self) -> float:
        """The part of Occam's factor that the places and echoes take, and not the array."""
        h = self.hypothesis
        at = np.flatnonzero(self.covariance.diagonal()[: h.coupling_at] > 2 / _HELD)
        known = np.linalg.slogdet(self.covariance[np.ix_(at, at)])[1]
        return -float(known + np.log(h.prior[1].diagonal()[at]).sum())

    def unheld(self) -> tuple[Floats, Floats]:
        """The step and the covariance if every height were free."""
        covariance = solve(self._F, np.eye(len(self.x)))
        return covariance @ self._g, covariance

    @cached_property
    def P(self) -> Complexes:
        """The paths' covariance, at the mean element."""
        A = self.A / np.sqrt((np.abs(self.A) ** 2).mean(axis=0))
        amplitudes = np.linalg.pinv(A, rcond=1e-6) @ self.hypothesis.target.L
        return np.asarray(amplitudes @ amplitudes.conj().T)

    @cached_property
    def unexplained(self) -> float:
        """The deviance that is left, to first order, once the errors are taken away and the rest refitted."""
        return self._without(self.hypothesis.gains_at)

    @cached_property
    def unbent(self) -> float:
        """The same with the coupling taken away too, which leaves the array as declared."""
        return self._without(self.hypothesis.coupling_at)

    def _without(self, first: int) -> float:
        h, M = self.hypothesis, len(self.A)
        known, at = h.target.gain_variance, h.gains_at
        weight = (1 - self._scatter_share) ** -0.5
        z = (self._z - self.x[first:] @ self._J[first:]) * weight
        free = np.flatnonzero(self.covariance.diagonal()[:first] > 2 / _HELD)
        J, ridge = self._J[free], h.prior[1].diagonal()[free]
        if known:
            J, ridge = np.vstack([J, self._J[at : at + M]]), np.append(ridge, np.full(M, 1 / known))
        J = J * weight
        g = J @ z
        return h.target.space.dispersion * max(float(z @ z - g @ solve(J @ J.T + np.diag(ridge), g)), 0)


class _CompiledTop(Bent):
    """The end of a climb that compiled/subspace/bent.h made, with all that is asked of it filled in."""

    def __init__(self, core: ModuleType, h: Hypothesis, steering: Floats, x: Floats, errors: Errors) -> None:
        t, K, n = h.target, h.paths, len(x)
        (M, r), vectors = t.L.shape, 3 * n + 9
        reals, complexes = np.empty(vectors + 2 * n * n), np.empty((3 * M + K, K), complex)
        reals[:n], reals[n : n + 3] = x, errors
        arrays = (
            steering,
            h.coupling.basis,
            t.L,
            t.signal,
            t.blind,
            t.weights,
            t.noise,
            *(h.belief or (None, None)),
        )
        costs = core.climb(_LIMITS, M, r, K, h.raised, t.gain_variance, *arrays, reals, complexes)
        if costs is None:
            raise np.linalg.LinAlgError
        self.misfit, self.occam, self.cost, unexplained, unbent = costs
        self.unexplained, self.unbent = t.space.dispersion * unexplained, t.space.dispersion * unbent
        self.hypothesis, self.x, self.errors = h, reals[:n], Errors(*reals[n : n + 3].tolist())
        self.places, self.step = reals[: 2 * K].reshape(2, K), reals[n + 3 : 2 * n + 3]
        self.evidence = reals[2 * n + 3 : 2 * n + 6], reals[2 * n + 6 : 2 * n + 9]
        covariances = reals[vectors:].reshape(2, n, n)
        self.covariance, self._unheld = covariances[0], (reals[2 * n + 9 : vectors], covariances[1])
        self.A, self.D = complexes[:M], complexes[M : 2 * M]
        self.unaided, self.P = complexes[2 * M : 3 * M], complexes[3 * M :]

    def unheld(self) -> tuple[Floats, Floats]:
        return self._unheld


def fit(hypothesis: Hypothesis, places: Floats, coupling: Floats, error: float) -> Bent | None:
    """From these places, this coupling and this variance for each kind of error. None if it breaks down."""
    h, r = hypothesis, hypothesis.target.space.rank
    x = np.zeros(h.gains_at + 2 * len(h.target.L))
    x[: 2 * h.paths] = (places * [[1], [h.raised]]).ravel()
    x[h.coupling_at : h.gains_at] = coupling[: h.gains_at - h.coupling_at]
    try:
        if h.paths > r:
            shares = np.linalg.pinv(h.manifold.steer(places)[0]) @ h.target.L
            x[2 * h.paths : h.coupling_at] = (shares[r:] @ np.linalg.inv(shares[:r])).ravel().view(float)
    except np.linalg.LinAlgError:
        return None
    return climbed(h, x, Errors(error, error, error))


def climbed(hypothesis: Hypothesis, x: Floats, errors: Errors) -> Bent | None:
    core, steering = core_for(len(hypothesis.target.L), hypothesis.paths), geometry(hypothesis.manifold)
    try:
        if core is None or steering is None:
            top = _climb(Bent(hypothesis, x, errors))
        else:
            top = _CompiledTop(core, hypothesis, steering, x, errors)
    except np.linalg.LinAlgError:
        return None
    top.origin = x, errors
    return top


def _climb(at: Bent) -> Bent:
    best, share = at, 1.0
    for _ in range(_MAX_STEPS):
        last, at = at, at.moved(share)
        best = at if at.cost < best.cost else best
        if abs(at.cost - last.cost) < 0.15 and at.step @ at._g < 0.05:
            return at
        share = share / 2 if at.cost > last.cost + 0.5 and at.step @ last._g < 0 else min(share * 1.5, 1)
    return best
