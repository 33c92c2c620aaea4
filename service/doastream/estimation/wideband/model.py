"""Plane waves, a diffuse field and sensor noise, fitted to a stack of coherence matrices C_f:

    minimise  sum_f |W_f (C_f - sum_k p_fk a_fk a_fk^H - G_f - N_f) W_f|^2 + kappa |p_f - p|^2.

G is any mix of the coherences of a field from all around, sin(k r) / (k r), and of one from all round
the horizon, J0(k r) with r measured level, as between an absorbing floor and ceiling. N is free on the
noise support, and takes any amount of a background that was measured alone.
Each source's share p_fk may vary about its mean p_k, because no two talkers have one
spectrum. W whitens, as maximum likelihood would, but gently, because the model is never exact. Everything
but the directions is linear and is eliminated in closed form (variable projection).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doastream.compiled import load
from doastream.estimation.wideband.band import Band
from doastream.estimation.wideband.manifold import BandManifold
from doastream.estimation.wideband.reference import ScaledReference
from doastream.estimation.wideband.stacks import eigh
from doastream.model.reference import Reference
from doastream.model.types import Complexes, Floats, Indices
from doastream.solvers.splitting import Budget

_LOADING = 1.5
_KAPPA = 0.04
_DIFFUSE_RIDGE = 0.001
_MAX_STEPS = 20
# A gain of this many variances is far less than noise could make.
_SETTLED = 0.1
# Values in one bin's noise basis. Beyond them NumPy's matrix products beat the compiled loops.
_MOST_COMPILED = 2**13
# The noise basis is built for as many bins at a time as fit in the cache.
_VALUES_AT_ONCE = 2**15

_core = load("waves")


@dataclass(frozen=True, slots=True, eq=False)
class WaveFit:
    """The best fit with K waves at given directions."""

    directions: Floats
    whitened: Complexes
    """(bins, K, M) steering vectors."""
    atoms: Floats
    """(bins, K, M^2)."""
    inverse: Floats
    """(bins, K, K): of the atoms' Gram matrix plus kappa."""
    share: Floats
    """(K,): p, each wave's mean share of a bin's power."""
    shares: Floats
    """(bins, K): p_f."""
    residual: Floats
    cost: float
    mean_cost: float
    """For each real value that is left to fit."""


class CoherenceModel:
    def __init__(
        self,
        band: Band,
        manifold: BandManifold,
        R: Complexes,
        background: Reference | None = None,
        budget: Budget | None = None,
    ) -> None:
        self.budget = budget or Budget()
        self.scale = scale = _unit_scale(R)
        coherence = R * scale[:, None] * scale[..., None]
        self.reference = reference = None if background is None else ScaledReference(background, scale)
        self.unit = np.ones(len(R)) if reference is None else reference.foreground(coherence)
        """The part of each bin's power that shares are measured in."""
        self.unwhitened: Complexes = coherence
        coherence = coherence / self.unit[:, None, None]
        self.manifold, self.wavenumbers, self.kappa = manifold, band.wavenumbers, _KAPPA
        self.used = coherence[:, 0, 0].real > 0
        """Bins that hold anything. The others are whitened to nothing."""
        values, vectors = eigh(coherence)
        values = np.maximum(values, 0)
        self.values: Floats = values
        self.vectors: Complexes = vectors
        self.plain = self.used if reference is None else self.used & ~reference.structured
        """Bins whose eigenvectors owe nothing to a known background."""
        self.dominance = float(values[self.plain, -1].sum() / max(values.sum(), 1e-300))
        """The mean share of a bin's power that lies in its strongest wavefront, plane or not."""
        gains = self.used[:, None] / np.sqrt(values + _LOADING)
        self._W = W = np.ascontiguousarray((vectors * gains[:, None]) @ adjoint(vectors))
        self.coherence: Complexes = W @ coherence @ W
        fields = manifold.diffuse
        if reference is not None:
            fields = np.concatenate([fields, reference.shapes / self.unit[:, None, None, None]], axis=1)
        self._noise = _noise_basis(band, fields, W)
        self._data = np.ascontiguousarray(self._project(_flat(self.coherence)[:, None])[:, 0])
        kept = (1 - np.einsum("fnd,fnd->fn", self._noise, self._noise)) ** 2
        free = self.used * (band.array.size**2 - (1 - kept).sum(axis=1))
        self.dof = max(float(free.sum()), 1.0)
        """The number of real values left to fit."""
        self.sampling = float(free @ (values * gains**2).mean(axis=1) ** 2)
        """The cost that sampling would leave in a single snapshot."""
        self._is_small = self._noise[0].size <= _MOST_COMPILED
        self._core = _core if self._is_small else None

    @cached_property
    def _scan_weights(self) -> Floats:
        norms = self.manifold.grid.quadratic(self._W @ self._W) ** 2
        weights = 1 / (norms + self.kappa)
        return np.asarray(weights / np.maximum(np.sqrt((norms * weights).sum(axis=0)), 1e-300))

    def rest(self, waves: WaveFit) -> Complexes:
        """The coherences without the waves."""
        a = self.manifold.steering(waves.directions)
        powers = np.maximum(waves.shares, 0) * self.unit[:, None]
        return np.asarray(self.unwhitened - (a * powers[..., None]).swapaxes(1, 2) @ a.conj())

    def foreground(self, waves: WaveFit) -> Complexes:
        """The coherences, with a known background turned down in all that is not these waves."""
        if self.reference is None:
            return self.unwhitened
        rest = self.rest(waves)
        return np.asarray(
            (self.unwhitened - rest + self.reference.suppressed(rest)) / self.unit[:, None, None]
        )

    def _project(self, rows: Floats) -> Floats:
        return rows - rows @ self._noise.swapaxes(1, 2) @ self._noise

    def at(self, directions: Floats) -> WaveFit:
        if self._core is not None:
            return self._compiled_fit(directions, 0)
        b = self.manifold.steering(directions) @ self._W.swapaxes(1, 2)
        A = self._project(_flat(_outer(b, b)))
        gram, descent, eye = A @ A.swapaxes(1, 2), A @ self._data[..., None], np.eye(len(directions))
        inverse = np.asarray(np.linalg.inv(gram + self.kappa * eye), dtype=float)
        share = np.linalg.solve((inverse @ gram).sum(axis=0) + 1e-9 * eye, (inverse @ descent).sum(axis=0))
        share = np.maximum(share, 0)
        shares = (inverse @ (descent + self.kappa * share))[..., 0]
        residual = self._data - (shares[:, None] @ A)[:, 0]
        cost = float((residual**2).sum() + self.kappa * ((shares - share.T) ** 2).sum())
        return WaveFit(
            directions, b, A, inverse, share[:, 0], shares, residual, cost, cost / self._left(inverse)
        )

    def slopes(self, waves: WaveFit) -> tuple[Floats, Floats]:
        """The Gauss-Newton matrix of the coordinates, and each bin's term of the negative gradient."""
        each = waves.directions.shape[1]
        slopes = self.manifold.slopes(waves.directions) @ self._W.swapaxes(1, 2)
        half = _outer(slopes, waves.whitened.repeat(each, axis=1))
        J = self._project(_flat(half + adjoint(half))) * waves.shares.repeat(each, axis=1)[..., None]
        overlap = J @ waves.atoms.swapaxes(1, 2)
        curvature = J @ J.swapaxes(1, 2) - overlap @ waves.inverse @ overlap.swapaxes(1, 2)
        return curvature.sum(axis=0), (J @ waves.residual[..., None])[..., 0]

    def refine(self, directions: Floats) -> WaveFit:
        """Levenberg-Marquardt from `directions`, within the manifold's bounds.

        A small fit is too quick to cut short, and is charged alike whether it is compiled or not.
        """
        # A step passes over the data once for each wave and row of the noise basis, and some 20 times more.
        operations = 10 * self._data.size * (self._noise.shape[1] + 20) * (len(directions) + 1)
        if self._is_small:
            self.budget.charge(2 * operations)
        if self._core is not None:
            return self._compiled_fit(directions, _MAX_STEPS)
        manifold, waves, damping = self.manifold, self.at(directions), 1e-3
        gain = np.inf
        for _ in range(_MAX_STEPS):
            if not self._is_small:
                # The first wave is always placed, so that an estimate that is cut short still has a source.
                if len(directions) > 1 and not self.budget.permits():
                    break
                self.budget.charge(operations)
            if gain > 0:
                curvature, gradients = self.slopes(waves)
            else:
                damping = 10 * damping + 0.1
            directions, descent = waves.directions, gradients.sum(axis=0)
            outwards = np.where(
                descent.reshape(directions.shape) > 0, directions >= manifold.high, directions <= manifold.low
            )
            free = ~outwards.ravel()
            damped = curvature * np.outer(free, free) + np.diag(damping * curvature.diagonal() + 1e-9)
            step = np.linalg.solve(damped, descent * free).reshape(directions.shape)
            step *= min(1, manifold.resolution / 2 / max(np.abs(step).max(), 1e-12))
            trial = self.at(manifold.confine(directions + step))
            gain = waves.cost - trial.cost
            if gain > 0:
                waves, damping = trial, damping / 3
            if abs(gain) <= _SETTLED * waves.cost / self.dof:
                break
        return waves

    def _compiled_fit(self, start: Floats, steps: int) -> WaveFit:
        assert self._core is not None
        manifold, (F, M, _), K = self.manifold, self._W.shape, len(start)
        directions, trial, share = np.array(start, dtype=float, order="C"), np.empty(start.shape), np.empty(K)
        b, A, inverse = np.empty((F, K, M), complex), np.empty((F, K, M * M)), np.empty((F, K, K))
        shares, residual = np.empty((F, K)), np.empty((F, M * M))

        def confine() -> None:
            trial[:] = manifold.confine(trial)

        is_box = type(manifold).confine is BandManifold.confine
        cost = self._core.fit(
            (F, M, self._noise.shape[1], self.kappa, self.wavenumbers, self._W, self._noise, self._data),
            manifold.packed,
            (
                K,
                steps,
                manifold.resolution / 2,
                _SETTLED / self.dof,
                directions,
                trial,
                None if is_box else confine,
            ),
            (b, A, inverse, shares, residual, share),
        )
        return WaveFit(directions, b, A, inverse, share, shares, residual, cost, cost / self._left(inverse))

    def variance(self, waves: WaveFit, snapshots: float | None) -> float:
        """Of one residual value: as measured, but never far below what sampling leaves."""
        least = 0 if snapshots is None else self.sampling / snapshots / self.dof / 2
        return max(waves.mean_cost, least)

    def drop(self, before: WaveFit, after: WaveFit) -> float:
        """The part of the cost that a further wave removes, beyond what its free shares remove by chance."""
        return 1 - after.mean_cost / max(before.mean_cost, 1e-300)

    def _left(self, inverse: Floats) -> float:
        """The degrees of freedom that the waves' shares leave."""
        spent = len(inverse) * inverse.shape[1] - self.kappa * float(inverse.sum(axis=0).trace())
        return max(self.dof - spent, 1)

    def leftover(self, waves: WaveFit) -> Complexes:
        """(bins, M, M): the whitened residual as Hermitian matrices."""
        r = self._project(waves.residual[:, None]).reshape(self._W.shape)
        return np.asarray((r + r.swapaxes(1, 2)) / 2 + 0.5j * (r - r.swapaxes(1, 2)))

    def scan(self, waves: WaveFit) -> Floats:
        """How well a further wave at each of the manifold's scan directions matches the residual."""
        match = self.manifold.grid.quadratic(self._W @ self.leftover(waves) @ self._W)
        return np.asarray(np.einsum("fg,fg->g", match, self._scan_weights))


def adjoint(stack: Complexes) -> Complexes:
    return stack.conj().swapaxes(-1, -2)


def diagonals(R: Complexes) -> Floats:
    return np.asarray(np.einsum("fii->fi", R).real)


def _unit_scale(R: Complexes) -> Floats:
    """What gives each bin a unit diagonal, which removes the channels' gains; zero if a channel is empty."""
    levels = diagonals(R)
    filled = (levels > 1e-14 * levels.max()).all(axis=1, keepdims=True)
    return np.asarray(filled / np.sqrt(np.where(filled, levels, 1)))


def _outer(a: Complexes, b: Complexes) -> Complexes:
    return a[..., :, None] * b.conj()[..., None, :]


def _flat(hermitian: Complexes) -> Floats:
    """Hermitian matrices as real vectors with the same inner products."""
    return (hermitian.real + hermitian.imag).reshape(*hermitian.shape[:-2], hermitian.shape[-1] ** 2)


def _noise_basis(band: Band, fields: Floats | Complexes, W: Complexes) -> Floats:
    """(bins, n, M^2): rows B such that x - x B'B is what the whitened noise cannot explain of x.

    A diffuse field cannot exceed the bin's power, so where its coherence is slight it explains little.
    A ridge on its size says so; the support's entries are scaled up to escape it.
    """
    i, j = np.nonzero(band.support)
    basis = np.empty((len(W), len(i) + fields.shape[1], W[0].size))
    step = max(_VALUES_AT_ONCE // basis[0].size, 1)
    for first in range(0, len(W), step):
        some = slice(first, first + step)
        basis[some] = _basis_of(i, j, fields[some], W[some])
    return basis


def _basis_of(i: Indices, j: Indices, fields: Floats | Complexes, W: Complexes) -> Floats:
    diffuse = W[:, None] @ fields @ W[:, None]
    columns = W.swapaxes(1, 2)
    half = _outer(columns[:, i] * np.where(i > j, 1j, 1)[:, None], columns[:, j])
    rows = _flat(np.concatenate([1e3 * (half + adjoint(half)), diffuse], axis=1))
    values, vectors = eigh(rows @ rows.swapaxes(1, 2))
    values = np.maximum(values, 1e-9)
    scale = np.sqrt((1 - np.sqrt(_DIFFUSE_RIDGE / (values + _DIFFUSE_RIDGE))) / values)
    return np.asarray((vectors.real * scale[:, None]).swapaxes(1, 2) @ rows)
