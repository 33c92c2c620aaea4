"""Plane waves, a diffuse field and sensor noise, fitted to a stack of coherence matrices C_f:

    minimise  sum_f |W_f (C_f - sum_k p_fk a_fk a_fk^H - G_f - N_f) W_f|^2 + kappa |p_f - p|^2.

G is any mix of the coherences of a field from all around, sin(k r) / (k r), and of one from all round
the horizon, J0(k r) with r measured level, as between an absorbing floor and ceiling. N is free on the
noise support, and takes any amount of a background that was measured alone.
Each source's share p_fk may vary about its mean p_k, because no two talkers have one
spectrum. W whitens, as maximum likelihood would, but gently, because the model is never exact. Everything
but the places is linear and is eliminated in closed form (variable projection).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from doastream.compiled import load
from doastream.estimation.wideband.allowance import Allowance
from doastream.estimation.wideband.band import Band
from doastream.estimation.wideband.reference import Background, Known
from doastream.estimation.wideband.spaces import Space
from doastream.estimation.wideband.stacks import eigh
from doastream.model.types import Complexes, Floats, Indices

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
class Waves:
    """The best fit with K waves at given places."""

    places: Floats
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


class Model:
    def __init__(
        self,
        band: Band,
        space: Space,
        R: Complexes,
        background: Background | None = None,
        allowance: Allowance | None = None,
    ) -> None:
        self.allowance = allowance or Allowance()
        self.scale = scale = _unit_scale(R)
        coherence = R * scale[:, None] * scale[..., None]
        self.known = known = None if background is None else Known(background, scale)
        self.unit = np.ones(len(R)) if known is None else known.foreground(coherence)
        """The part of each bin's power that shares are measured in."""
        self.unwhitened: Complexes = coherence
        coherence = coherence / self.unit[:, None, None]
        self.space, self.wavenumbers, self.kappa = space, band.wavenumbers, _KAPPA
        self.used = coherence[:, 0, 0].real > 0
        """Bins that hold anything. The others are whitened to nothing."""
        values, vectors = eigh(coherence)
        values = np.maximum(values, 0)
        self.values: Floats = values
        self.vectors: Complexes = vectors
        self.plain = self.used if known is None else self.used & ~known.structured
        """Bins whose eigenvectors owe nothing to a known background."""
        self.dominance = float(values[self.plain, -1].sum() / max(values.sum(), 1e-300))
        """The mean share of a bin's power that lies in its strongest wavefront, plane or not."""
        gains = self.used[:, None] / np.sqrt(values + _LOADING)
        self._W = W = np.ascontiguousarray((vectors * gains[:, None]) @ adjoint(vectors))
        self.coherence: Complexes = W @ coherence @ W
        fields = space.diffuse
        if known is not None:
            fields = np.concatenate([fields, known.shapes / self.unit[:, None, None, None]], axis=1)
        self._noise = _noise_basis(band, fields, W)
        self._data = np.ascontiguousarray(self._project(_flat(self.coherence)[:, None])[:, 0])
        kept = (1 - np.einsum("fnd,fnd->fn", self._noise, self._noise)) ** 2
        free = self.used * (band.array.size**2 - (1 - kept).sum(axis=1))
        self.freedom = max(float(free.sum()), 1.0)
        """The number of real values left to fit."""
        self.sampling = float(free @ (values * gains**2).mean(axis=1) ** 2)
        """The cost that sampling would leave in a single snapshot."""
        self._is_small = self._noise[0].size <= _MOST_COMPILED
        self._core = _core if self._is_small else None

    @cached_property
    def _scan_weights(self) -> Floats:
        norms = self.space.probes.quadratic(self._W @ self._W) ** 2
        weights = 1 / (norms + self.kappa)
        return np.asarray(weights / np.maximum(np.sqrt((norms * weights).sum(axis=0)), 1e-300))

    def rest(self, waves: Waves) -> Complexes:
        """The coherences without the waves."""
        a = self.space.steering(waves.places)
        powers = np.maximum(waves.shares, 0) * self.unit[:, None]
        return np.asarray(self.unwhitened - (a * powers[..., None]).swapaxes(1, 2) @ a.conj())

    def foreground(self, waves: Waves) -> Complexes:
        """The coherences, with a known background turned down in all that is not these waves."""
        if self.known is None:
            return self.unwhitened
        rest = self.rest(waves)
        return np.asarray((self.unwhitened - rest + self.known.turned_down(rest)) / self.unit[:, None, None])

    def _project(self, rows: Floats) -> Floats:
        return rows - rows @ self._noise.swapaxes(1, 2) @ self._noise

    def at(self, places: Floats) -> Waves:
        if self._core is not None:
            return self._compiled_fit(places, 0)
        b = self.space.steering(places) @ self._W.swapaxes(1, 2)
        A = self._project(_flat(_outer(b, b)))
        gram, pull, eye = A @ A.swapaxes(1, 2), A @ self._data[..., None], np.eye(len(places))
        inverse = np.asarray(np.linalg.inv(gram + self.kappa * eye), dtype=float)
        share = np.linalg.solve((inverse @ gram).sum(axis=0) + 1e-9 * eye, (inverse @ pull).sum(axis=0))
        share = np.maximum(share, 0)
        shares = (inverse @ (pull + self.kappa * share))[..., 0]
        residual = self._data - (shares[:, None] @ A)[:, 0]
        cost = float((residual**2).sum() + self.kappa * ((shares - share.T) ** 2).sum())
        return Waves(places, b, A, inverse, share[:, 0], shares, residual, cost, cost / self._left(inverse))

    def slopes(self, waves: Waves) -> tuple[Floats, Floats]:
        """Gauss-Newton's matrix for the places, and each bin's pull on them."""
        each = waves.places.shape[1]
        slopes = self.space.slopes(waves.places) @ self._W.swapaxes(1, 2)
        half = _outer(slopes, waves.whitened.repeat(each, axis=1))
        J = self._project(_flat(half + adjoint(half))) * waves.shares.repeat(each, axis=1)[..., None]
        overlap = J @ waves.atoms.swapaxes(1, 2)
        curvature = J @ J.swapaxes(1, 2) - overlap @ waves.inverse @ overlap.swapaxes(1, 2)
        return curvature.sum(axis=0), (J @ waves.residual[..., None])[..., 0]

    def refine(self, places: Floats) -> Waves:
        """Levenberg-Marquardt from `places`, within the space's bounds.

        A small fit is too quick to cut short, and is charged alike whether it is compiled or not.
        """
        # A step passes over the data once for each wave and row of the noise basis, and some 20 times more.
        operations = 10 * self._data.size * (self._noise.shape[1] + 20) * (len(places) + 1)
        if self._is_small:
            self.allowance.charge(2 * operations)
        if self._core is not None:
            return self._compiled_fit(places, _MAX_STEPS)
        space, waves, damping = self.space, self.at(places), 1e-3
        gain = np.inf
        for _ in range(_MAX_STEPS):
            if not self._is_small:
                # The first wave is always placed, so that an estimate that is cut short still has a source.
                if len(places) > 1 and not self.allowance.permits():
                    break
                self.allowance.charge(operations)
            if gain > 0:
                curvature, pulls = self.slopes(waves)
            else:
                damping = 10 * damping + 0.1
            places, pull = waves.places, pulls.sum(axis=0)
            outwards = np.where(pull.reshape(places.shape) > 0, places >= space.high, places <= space.low)
            free = ~outwards.ravel()
            damped = curvature * np.outer(free, free) + np.diag(damping * curvature.diagonal() + 1e-9)
            step = np.linalg.solve(damped, pull * free).reshape(places.shape)
            step *= min(1, space.resolution / 2 / max(np.abs(step).max(), 1e-12))
            trial = self.at(space.confine(places + step))
            gain = waves.cost - trial.cost
            if gain > 0:
                waves, damping = trial, damping / 3
            if abs(gain) <= _SETTLED * waves.cost / self.freedom:
                break
        return waves

    def _compiled_fit(self, start: Floats, steps: int) -> Waves:
        assert self._core is not None
        space, (F, M, _), K = self.space, self._W.shape, len(start)
        places, trial, share = np.array(start, dtype=float, order="C"), np.empty(start.shape), np.empty(K)
        b, A, inverse = np.empty((F, K, M), complex), np.empty((F, K, M * M)), np.empty((F, K, K))
        shares, residual = np.empty((F, K)), np.empty((F, M * M))

        def confine() -> None:
            trial[:] = space.confine(trial)

        is_box = type(space).confine is Space.confine
        cost = self._core.fit(
            (F, M, self._noise.shape[1], self.kappa, self.wavenumbers, self._W, self._noise, self._data),
            space.geometry,
            (
                K,
                steps,
                space.resolution / 2,
                _SETTLED / self.freedom,
                places,
                trial,
                None if is_box else confine,
            ),
            (b, A, inverse, shares, residual, share),
        )
        return Waves(places, b, A, inverse, share, shares, residual, cost, cost / self._left(inverse))

    def variance(self, waves: Waves, snapshots: float | None) -> float:
        """Of one residual value: as measured, but never far below what sampling leaves."""
        least = 0 if snapshots is None else self.sampling / snapshots / self.freedom / 2
        return max(waves.mean_cost, least)

    def drop(self, before: Waves, after: Waves) -> float:
        """The part of the cost that a further wave removes, beyond what its free shares remove by chance."""
        return 1 - after.mean_cost / max(before.mean_cost, 1e-300)

    def _left(self, inverse: Floats) -> float:
        """The freedom that the waves' shares leave."""
        spent = len(inverse) * inverse.shape[1] - self.kappa * float(inverse.sum(axis=0).trace())
        return max(self.freedom - spent, 1)

    def leftover(self, waves: Waves) -> Complexes:
        """(bins, M, M): the whitened residual as Hermitian matrices."""
        r = self._project(waves.residual[:, None]).reshape(self._W.shape)
        return np.asarray((r + r.swapaxes(1, 2)) / 2 + 0.5j * (r - r.swapaxes(1, 2)))

    def scan(self, waves: Waves) -> Floats:
        """How well a further wave at each of the space's scan places matches the residual."""
        match = self.space.probes.quadratic(self._W @ self.leftover(waves) @ self._W)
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
