"""Plane waves, a diffuse field and sensor noise, fitted to a stack of coherence matrices C_f:

    minimise  sum_f |W_f (C_f - sum_k p_fk a_fk a_fk^H - G_f - N_f) W_f|^2 + kappa |p_f - p|^2.

G is any mix of the coherences of a field from all around, sin(k r) / (k r), and of one from all round
the horizon, J0(k r) with r measured level, as between an absorbing floor and ceiling. N is free on the
noise support, and takes any amount of a background that was measured alone.
Each source's share p_fk may vary about its mean p_k, because no two talkers have one
spectrum. W whitens, as maximum likelihood would, but gently, because the model is never exact. Everything
but the directions is linear and is eliminated in closed form (variable projection).
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doastream.compiled import load
from doastream.estimation.wideband.band import Band
from doastream.estimation.wideband.manifold import BandManifold
from doastream.estimation.wideband.projection import NoiseProjection
from doastream.estimation.wideband.reference import ScaledReference
from doastream.estimation.wideband.stacks import eigh
from doastream.model.reference import Reference
from doastream.model.types import Complexes, Floats
from doastream.solvers.splitting import Budget

# A source's eigenvalue grows with the elements, so from 16 on this does too. Else small errors hide a wave.
_LOADING = 1.5
_KAPPA = 0.04
_MAX_STEPS = 20
# A gain of this many variances is far less than noise could make.
_SETTLED = 0.1
# Beyond this many rows, NumPy's matrix products beat the compiled loops.
_MOST_COMPILED = 40

_core = load("waves")


@dataclass(frozen=True, slots=True, eq=False)
class WaveFit:
    """The best fit with K waves at given directions."""

    directions: Floats
    gram: Floats
    """(bins, K, K): of the waves' matrices a a^H, whitened and without what noise could explain."""
    inverse: Floats
    """(bins, K, K): of the Gram matrix plus kappa."""
    share: Floats
    """(K,): p, each wave's mean share of a bin's power."""
    shares: Floats
    """(bins, K): p_f."""
    curvature: Floats
    """The Gauss-Newton matrix of all the coordinates."""
    descents: Floats
    """(bins, coordinates): each bin's term of half the negative gradient."""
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
        self.manifold, self.wavenumbers, self.kappa = manifold, band.wavenumbers, _KAPPA
        self._sphere, self.is_open = band.sphere, band.sphere is None
        self.scale = scale = self._unit_scale(R)
        coherence = R * scale[:, None] * scale[..., None]
        self.reference = reference = None if background is None else ScaledReference(background, scale)
        self.unit = np.ones(len(R)) if reference is None else reference.foreground(coherence)
        """The part of each bin's power that shares are measured in."""
        self.unwhitened: Complexes = coherence
        coherence = coherence if reference is None else coherence / self.unit[:, None, None]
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
        gains = self.used[:, None] / (values + max(_LOADING, (band.array.size - 10) / 4))
        fields = manifold.diffuse
        if reference is not None:
            fields = np.concatenate([fields, reference.shapes / self.unit[:, None, None, None]], axis=1)
        self.noise = NoiseProjection((vectors * gains[:, None]) @ adjoint(vectors), band.entries, fields)
        self._set_data(coherence)
        free = self.used * (band.array.size**2 - self.noise.rank)
        self.dof = max(float(free.sum()), 1.0)
        """The number of real values left to fit."""
        self.sampling = float(free @ (values * gains).mean(axis=1) ** 2)
        """The cost that sampling would leave in a single snapshot."""
        self._is_small = self.noise.inverse.shape[1] <= _MOST_COMPILED
        self._core = _core if self._is_small and self.is_open else None

    def _set_data(self, coherence: Complexes) -> None:
        self.coherence, self._data = coherence, self.noise.residual(coherence)
        self._energy = np.vdot(self._data, coherence).real
        self._leftover: tuple[WaveFit, Complexes] | None = None

    def _unit_scale(self, R: Complexes) -> Floats:
        """What gives each bin a unit diagonal, which removes the channels' gains; zero if a channel is empty.

        A body's shadow tells the direction, so there the gains are read only from bins too low for a shadow.
        """
        levels = diagonals(R)
        filled = (levels > 1e-14 * levels.max()).all(axis=1, keepdims=True)
        if self._sphere is not None:
            low = levels[filled[:, 0] & (self.wavenumbers * self._sphere.radius_m < 1)]
            gains = (
                np.median(low / low.mean(axis=1, keepdims=True), axis=0) if len(low) else np.ones(len(R[0]))
            )
            levels = gains * (levels / gains).mean(axis=1, keepdims=True)
        return np.asarray(filled / np.sqrt(np.where(filled, levels, 1)))

    def levels(self, directions: Floats, R: Complexes) -> tuple[Floats, Complexes]:
        """Each wave's power in another stack of the same bins, and their covariance, summed over the bins."""
        scale, other = self._unit_scale(R), copy(self)
        other._set_data(R * (scale[:, None] * (scale / self.unit[:, None])[..., None]))
        shares = np.maximum(other.at(directions).shares * self.unit[:, None], 1e-6)
        shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1) * self.used[:, None]
        a = (
            self.manifold.steering(directions)
            * np.sqrt(shares)[..., None]
            / np.where(scale, scale, np.inf)[:, None]
        )
        rows = a.reshape(-1, a.shape[2])
        return (np.abs(a) ** 2).sum(axis=(0, 2)) / a.shape[2], rows.T @ rows.conj()

    @cached_property
    def _scan_weights(self) -> Floats:
        norms = self.manifold.grid.quadratic(self.noise.V) ** 2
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

    def at(self, directions: Floats) -> WaveFit:
        if self._core is not None:
            return self._compiled_fit(directions, 0)
        (K, each), eye = directions.shape, np.eye(len(directions))
        a, owners = self.manifold.steering(directions), np.arange(K).repeat(each)
        u = np.concatenate([a / 2, self.manifold.slopes(directions)], axis=1)
        products, matches = self.noise.products(np.concatenate([a, a[:, owners]], axis=1), u, self._data)
        gram, match = products[:, :K, :K], matches[:, :K, None]
        inverse = np.asarray(np.linalg.inv(gram + self.kappa * eye), dtype=float)
        share = np.linalg.solve((inverse @ gram).sum(axis=0) + 1e-9 * eye, (inverse @ match).sum(axis=0))
        share = np.maximum(share, 0)
        shares = inverse @ (match + self.kappa * share)
        gain = np.vdot(shares, 2 * match - gram @ shares) - self.kappa * ((shares - share) ** 2).sum()
        sizes = shares[:, owners]
        overlap, slopes = sizes * products[:, K:, :K], sizes * products[:, K:, K:] * sizes.swapaxes(1, 2)
        curvature = (slopes - overlap @ inverse @ overlap.swapaxes(1, 2)).sum(axis=0)
        descents = (sizes * matches[:, K:, None] - overlap @ shares)[..., 0]
        fields = gram, inverse, share[:, 0], shares[..., 0], curvature, descents
        return WaveFit(directions, *fields, *self._costs(float(gain), inverse))

    def refine(self, directions: Floats) -> WaveFit:
        """Levenberg-Marquardt from `directions`, within the manifold's bounds.

        A small fit is too quick to cut short, and is charged alike whether it is compiled or not.
        """
        # A step passes over four matrices and the noise's inverse for each wave. The calls cost a little too.
        operations = 10 * (4 * self._data.size + self.noise.inverse.size) * (len(directions) + 1) + 1e6
        if self._is_small:
            self.budget.charge(2 * operations)
        if self._core is not None:
            return self._compiled_fit(directions, _MAX_STEPS)
        manifold, waves, damping = self.manifold, self.at(directions), 1e-3
        for _ in range(_MAX_STEPS):
            if not self._is_small:
                # The first wave is always placed, so that an estimate that is cut short still has a source.
                if len(directions) > 1 and not self.budget.permits():
                    break
                self.budget.charge(operations)
            directions, curvature, descent = waves.directions, waves.curvature, waves.descents.sum(axis=0)
            outwards = np.where(
                descent.reshape(directions.shape) > 0, directions >= manifold.high, directions <= manifold.low
            )
            free = ~outwards.ravel()
            damped = curvature * np.outer(free, free) + np.diag(damping * curvature.diagonal() + 1e-9)
            step = np.linalg.solve(damped, descent * free).reshape(directions.shape)
            step *= min(1, manifold.resolution / 2 / max(np.abs(step).max(), 1e-12))
            trial = self.at(manifold.confine(directions + step))
            gain = waves.cost - trial.cost
            waves, damping = (trial, damping / 3) if gain > 0 else (waves, 10 * damping + 0.1)
            if abs(gain) <= _SETTLED * waves.cost / self.dof:
                break
        return waves

    def _compiled_fit(self, start: Floats, steps: int) -> WaveFit:
        assert self._core is not None
        manifold, noise, F, K, P = self.manifold, self.noise, len(self.used), len(start), start.size
        directions, trial = np.array(start, dtype=float, order="C"), np.empty(start.shape)
        gram, inverse, share, shares = np.empty((F, K, K)), np.empty((F, K, K)), np.empty(K), np.empty((F, K))
        fields = gram, inverse, share, shares, np.empty((P, P)), np.empty((F, P))

        def confine() -> None:
            trial[:] = manifold.confine(trial)

        hook = None if type(manifold).confine is BandManifold.confine else confine
        sizes = F, noise.V.shape[1], len(noise.support[0]), noise.whitened_fields.shape[1]
        matrices = self.wavenumbers, noise.V, self._data, noise.whitened_fields, noise.inverse
        search = K, steps, manifold.resolution / 2, _SETTLED / self.dof, directions, trial, hook
        gain = self._core.fit(
            (*sizes, self.kappa, self._energy, *matrices, *noise.support), manifold.packed, search, fields
        )
        return WaveFit(directions, *fields, *self._costs(gain, inverse))

    def _costs(self, gain: float, inverse: Floats) -> tuple[float, float]:
        """What is left, in all and for each degree of freedom. The difference is good to 12 digits."""
        cost = max(self._energy - gain, 1e-12 * abs(self._energy))
        spent = len(inverse) * inverse.shape[1] - self.kappa * np.einsum("fkk->", inverse)
        return float(cost), float(cost / max(self.dof - spent, 1))

    def variance(self, waves: WaveFit, snapshots: float | None) -> float:
        """Of one residual value: as measured, but never far below what sampling leaves."""
        least = 0 if snapshots is None else self.sampling / snapshots / self.dof / 2
        return max(waves.mean_cost, least)

    def drop(self, before: WaveFit, after: WaveFit) -> float:
        """The part of the cost that a further wave removes, beyond what its free shares remove by chance."""
        return 1 - after.mean_cost / max(before.mean_cost, 1e-300)

    def leftover(self, waves: WaveFit) -> Complexes:
        """(bins, M, M): W^2 times what the waves and the noise leave, times W^2."""
        if not len(waves.share):
            return self._data
        if self._leftover is None or self._leftover[0] is not waves:
            a = self.manifold.steering(waves.directions)
            fitted = (a * waves.shares[..., None]).swapaxes(1, 2) @ a.conj()
            self._leftover = waves, self.noise.residual(self.coherence - fitted)
        return self._leftover[1]

    def scan(self, waves: WaveFit) -> Floats:
        """How well a further wave at each of the manifold's scan directions matches the residual."""
        match = self.manifold.grid.quadratic(self.leftover(waves))
        return np.asarray(np.einsum("fg,fg->g", match, self._scan_weights))


def adjoint(stack: Complexes) -> Complexes:
    return stack.conj().swapaxes(-1, -2)


def diagonals(R: Complexes) -> Floats:
    return np.asarray(np.einsum("fii->fi", R).real)
