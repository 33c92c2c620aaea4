"""Where a fit starts, where it ends, and what can be read from that.

Parameters are plain lists outside the fit: there are few of them, and each NumPy call costs a microsecond.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from doastream.estimation.auto.manifold import Direction
from doastream.estimation.auto.model import Model, Values
from doastream.estimation.auto.priors import SAMPLING
from doastream.estimation.auto.sample import Basis, Sample
from doastream.model.types import Complexes

# In a beam. A background that some term of the noise can draw never stands this far above its own mean.
_CLEAR_SNR = 10.0
# The share of the snapshots that seem independent is above this while the noise fits.
_MOSTLY = 0.95


class Start(NamedTuple):
    model: Model
    x: list[float]
    variances: Sequence[float] = (0.0,) * (SAMPLING + 1)
    leverage: list[float] | None = None
    """That of the same model's fit to the last window, if x is from there."""
    powers_unknown: bool = False
    """Whether the sources' covariance is still to be estimated from their directions."""


@dataclass(eq=False)
class Fitted:
    model: Model
    sample: Sample
    cost: float
    """-log of the model's posterior probability, apart from a constant."""
    deviance: float
    """Per snapshot, if the channels' errors and the scatter are taken away."""
    steps: int
    x: list[float]
    uncertainty: list[float]
    """Each parameter's posterior variance. That of a direction is averaged over the errors' sizes."""
    variances: list[float]
    """For each row of the table of priors, the typical variance; then 1 / n. Zero where there is none."""
    leverage: list[float]
    """The share of each leading entry that the parameters take up, and last the sum over all the others."""
    matrices: Complexes
    """(4, M, M): the response, the noise W, and the likelihood's `inverse_root` and `signal_rows`."""
    vectors: Complexes
    """(4, K, M): the manifold's steering vectors, their derivatives by t and by h, and `nominal`."""

    @property
    def basis(self) -> Basis:
        return self.sample.basis("receivers" in self.model.terms)

    @property
    def response(self) -> Complexes:
        return np.asarray(self.matrices[0])

    @property
    def W(self) -> Complexes:
        return np.asarray(self.matrices[1])

    @property
    def inverse_root(self) -> Complexes:
        return np.asarray(self.matrices[2])

    @property
    def nominal(self) -> Complexes:
        """(K, M): the wavefronts with the channels as declared, or as learnt, and no scatter."""
        return np.asarray(self.vectors[3])

    @cached_property
    def steered(self) -> Complexes:
        """(3, K, M): the steering vectors as the array receives them, and their two derivatives."""
        return np.asarray(self.vectors[:3] @ self.matrices[0].T)

    @cached_property
    def squared_norms(self) -> list[list[float]]:
        """(3, K), of those."""
        return list(np.square(self.steered.view(float)).sum(axis=2).tolist())

    @cached_property
    def wavefronts(self) -> Complexes:
        """(K, M): the received steering vectors with the scatter."""
        return np.asarray(self.steered[0].dot(self.matrices[3].T).dot(self.basis.columns.T))

    @cached_property
    def values(self) -> Values:
        return self.model.unpack(self.x)

    @cached_property
    def directions(self) -> list[Direction]:
        K, confine = self.model.sources, self.model.family.manifold.confine
        return [confine(self.x[k], self.x[K + k] if self.model.angles > K else 0.0) for k in range(K)]

    @cached_property
    def powers(self) -> list[float]:
        K, first = self.model.sources, self.model.angles
        own = [math.exp(log) for log in self.x[first : first + K]]
        if not (at := self.model.terms.get("correlation")):
            return own
        parts = iter(self.x[at])
        return [
            own[k] + sum((next(parts) ** 2 + next(parts) ** 2) * each for each in own[:k]) for k in range(K)
        ]

    @cached_property
    def P(self) -> Complexes:
        """The sources' covariance."""
        if "correlation" not in self.model.terms:
            return np.diag(np.array(self.powers, dtype=complex))
        root = self.model.root(np.array(self.x))
        return np.asarray(root @ root.conj().T)

    @cached_property
    def noise_powers(self) -> list[float]:
        return list(self.matrices[1].diagonal().real.tolist())

    @property
    def misfit(self) -> float:
        """The deviance over its degrees of freedom: about 1 if the array is as declared."""
        return min(self.sample.stated * self.deviance / self.model.freedom, 1e9)

    @property
    def array_in_doubt(self) -> bool:
        """Whether the deviance is two standard deviations above its mean."""
        return not self.sample.scarce and self.misfit > 1 + 2 * math.sqrt(2 / self.model.freedom)

    @property
    def noise_fits(self) -> bool:
        return self.variances[SAMPLING] * self.sample.snapshots * _MOSTLY < 1

    @property
    def noise_in_doubt(self) -> bool:
        """Whether the noise misfits, or the sources may be a row of ghosts that draws it."""
        return not self.sample.scarce and not (self.noise_fits and self.clear)

    @cached_property
    def strong(self) -> bool:
        weakest = min(self.powers, default=math.inf)
        return weakest * self.model.family.size**2 > _CLEAR_SNR * sum(self.noise_powers)

    @property
    def clear(self) -> bool:
        """Whether the sources are too few and too strong for any background to mimic."""
        return self.model.sources <= 2 and "spread" not in self.model.terms and self.strong

    @property
    def vague(self) -> bool:
        """Whether a direction is as uncertain as that of a source which is barely there."""
        return self._least_certain > self.model.family.manifold.beam / 25

    @property
    def unresolved(self) -> bool:
        """Whether two sources are closer than their errors. Laplace's method overrates such a fit."""
        manifold = self.model.family.manifold
        if self.model.sources < 2 or self._least_certain < manifold.beam / 100:
            return False
        # Close correlated sources can draw one curved wavefront, so they must be further apart.
        coherent = "correlation" in self.model.terms
        return any(
            manifold.distance(one, other) ** 2 < (4 * max(v, w) if coherent else min(v, w))
            for (one, v), (other, w) in combinations(zip(self.directions, self.uncertainty, strict=False), 2)
        )

    @property
    def _least_certain(self) -> float:
        return math.sqrt(max([0.0, *self.uncertainty[: self.model.sources]]))

    def same_as(self, other: Fitted) -> bool:
        """Whether both fits of one model found the same maximum."""
        K, manifold = self.model.sources, self.model.family.manifold
        return all(
            any(manifold.offset(t, u) ** 2 < max(variance, (manifold.beam / 50) ** 2) for u in other.x[:K])
            for t, variance in zip(self.x[:K], self.uncertainty, strict=False)
        )

    def unfitted(self, start: Start) -> Fitted:
        """This fit with a start's sources in place of its own."""
        model, uncertainty = start.model, [self._least_certain**2 or 1e-6] * start.model.size
        steering = model.family.manifold.steer(model.directions(np.array(start.x))).swapaxes(1, 2)
        matrices = np.array([*self.matrices[:3], self.basis.rows])
        vectors = np.array([*steering, steering[0] @ self.response.T])
        return replace(
            self, model=model, x=start.x, uncertainty=uncertainty, matrices=matrices, vectors=vectors
        )
