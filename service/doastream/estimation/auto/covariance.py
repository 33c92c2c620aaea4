"""The covariance that a model predicts, R = F F^H + W, and its derivatives.

Source k arrives as b_k = G (I + Z)^-1 a_k. F = B L, where L L^H is the sources' covariance; a spread source
adds a set of such columns for each node of its arc. W is the noise.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from doastream.estimation.auto.model import Model
from doastream.estimation.auto.priors import RESONANT
from doastream.estimation.auto.sample import Basis
from doastream.model.types import Complexes, Floats


class Derivative(NamedTuple):
    """That by parameter p of the term is the sum of u v^H + v u^H over the columns of U[:, p] and V[:, p]."""

    term: str
    U: Complexes
    V: Complexes


class Covariance:
    def __init__(self, model: Model, basis: Basis, x: Floats) -> None:
        self.model, self._x = model, {name: x[at] for name, at in model.terms.items()}
        self._receivers = np.exp(self._x.get("receivers", np.zeros(model.family.size)))
        self.root = model.root(x)
        self._signal(model.directions(x))
        self._noise(basis)

    def _signal(self, directions: Floats) -> None:
        family, x = self.model.family, self._x
        self.response: Complexes = np.diag(
            self._receivers * np.exp(x.get("gain", 0) + 1j * x.get("phase", 0))
        )
        """G (I + Z)^-1."""
        self._gains = self.response.diagonal()
        self.passive = True
        if "coupling" in x:
            mixing = family.coupling.matrix(x["coupling"])
            self.response = self._gains[:, None] * mixing
            self.passive = bool(np.vdot(mixing, mixing).real <= RESONANT * len(mixing))
        nodes, weights = self.model.nodes
        t, h = directions[:, :, None]
        self._by_centre = 1.0
        self._by_spread = np.exp(x["spread"] / 2)[:, None] * nodes if "spread" in x else 0.0
        turns = t + self._by_spread
        if family.manifold.line and "spread" in x:  # the arc is even in angle, and t is its cosine
            centre = np.arccos(np.clip(t, -0.9999, 0.9999))
            angles = centre + self._by_spread
            turns = np.cos(angles) + t - np.cos(centre)
            self._by_centre = np.sin(angles) / np.sin(centre)
            self._by_spread = -np.sin(angles) * self._by_spread
        steered = family.manifold.steer(np.array([turns.ravel(), (h + 0 * turns).ravel()]))
        self.B, self._D, self._H = (
            (self.response @ A).reshape(family.size, -1, len(nodes)) * np.sqrt(weights) for A in steered
        )
        self._F = self.root.T @ self.B
        self.F: Complexes = self._F.reshape(family.size, -1)

    def _noise(self, basis: Basis) -> None:
        noise, x, M = self.model.family.noise, self._x, self.model.family.size
        levels = x.get("levels", np.zeros(M))
        shape = np.diag(1 + levels - levels.mean() + 0j)
        for name in noise.entries.keys() & x.keys():
            shape += noise.entries[name].matrix(np.concatenate([np.zeros(M), x[name]]))
        self._fields: dict[str, Complexes] = {
            name: noise.fields(basis.gains) for name in ("isotropic", "reference") if name in x
        }
        if "falling" in x:
            falling = noise.falling(self.model.lags, *x["decay"])
            self._fields["falling"], self._decay = falling[:1], x["falling"] * falling[1:]
        for name, fields in self._fields.items():
            shape += (x[name][:, None, None] * fields).sum(axis=0)
        self._scale = self._receivers * np.exp(x["noise"] / 2)
        self.W: Complexes = shape * np.outer(self._scale, self._scale)

    def signal_derivatives(self) -> Iterator[Derivative]:
        """Those of F F^H."""
        x, K, F = self._x, self.model.sources, self._F
        if not K:
            return
        V, each = self.root.conj() @ F, np.eye(len(F), dtype=complex)[:, :, None]
        yield Derivative("azimuth", self._D * self._by_centre, V)
        yield from (Derivative(name, self._H, V) for name in ("height", "elevation") if name in x)
        yield Derivative("power", F / 2, F)
        if "correlation" in x:
            later, earlier = (indices.repeat(2) for indices in np.tril_indices(K, -1))
            factors = self.root.diagonal()[earlier] * np.tile([1, 1j], len(later) // 2)
            yield Derivative("correlation", self.B[:, later] * factors[:, None], F[:, earlier])
        if "spread" in x:
            yield Derivative("spread", self._D * self._by_spread / 2, V)
        signal = (self.F @ self.F.conj().T)[:, :, None]
        yield Derivative("phase", 1j * each, signal)
        yield from (Derivative(name, each, signal) for name in ("gain", "receivers") if name in x)
        if "coupling" in x:
            U = -self.response @ self.model.family.coupling.basis @ (self.F / self._gains[:, None])
            yield Derivative("coupling", U.swapaxes(0, 1), self.F[:, None].repeat(len(U), axis=1))

    def noise_derivatives(self) -> Iterator[Derivative]:
        """Those of W."""
        x, M, scale = self._x, len(self.W), self._scale[:, None, None]
        each = np.eye(M, dtype=complex)[:, :, None]
        if "receivers" in x:
            yield Derivative("receivers", each, self.W[:, :, None])
        yield Derivative("noise", each.swapaxes(1, 2), self.W[:, None] / 2)
        if "levels" in x:
            yield Derivative("levels", each * scale, each * scale / 2)
        for name, basis in self.model.family.noise.entries.items():
            if name in x:
                yield Derivative(name, scale * basis.U[:, M:, None], scale * basis.V[:, M:, None])
        for name, fields in (self._fields | ({"decay": self._decay} if "decay" in x else {})).items():
            U = (scale * each.swapaxes(1, 2)).repeat(len(fields), axis=1)
            yield Derivative(name, U, scale * fields.swapaxes(0, 1) / 2)
