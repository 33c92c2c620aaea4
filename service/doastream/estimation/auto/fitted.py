"""Where a fit starts, where it ends, and what can be read from that."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import ztrtri

from doastream.estimation.auto.model import Model
from doastream.estimation.auto.priors import SAMPLING
from doastream.estimation.auto.sample import Basis, Sample
from doastream.model.types import Complexes, Floats

# In a beam. A background that some term of the noise can draw never stands this far above its own mean.
_CLEAR_SNR = 10.0
# The share of the snapshots that seem independent is above this while the noise fits.
_MOSTLY = 0.95


class Start(NamedTuple):
    model: Model
    x: Floats
    variances: Floats = np.zeros(SAMPLING + 1)
    leverage: Floats | None = None
    """That of the same model's fit to the last window, if x is from there."""


@dataclass(eq=False)
class Fitted:
    model: Model
    sample: Sample
    x: Floats
    variances: Floats
    """For each row of the table of priors, the typical variance; then 1 / n. Zero where there is none."""
    cost: float
    """-log of the model's posterior probability, apart from a constant."""
    deviance: float
    """Per snapshot, if the channels' errors and the scatter are taken away."""
    steps: int
    leverage: Floats
    """The share of each leading entry that the parameters take up, and last the sum over all the others."""
    uncertainty: Floats
    """Each parameter's posterior variance. That of a direction is averaged over the errors' sizes."""
    turn: Complexes
    inverse_root: Complexes
    response: Complexes
    W: Complexes

    @property
    def basis(self) -> Basis:
        return self.sample.basis("receivers" in self.model.terms)

    @cached_property
    def directions(self) -> Floats:
        return self.model.family.manifold.confine(self.model.directions(self.x))

    @cached_property
    def steered(self) -> list[Complexes]:
        """The steering vectors as the array receives them, and their derivatives by azimuth and elevation."""
        return [self.response @ A for A in self.model.family.manifold.steer(self.directions)]

    @cached_property
    def wavefronts(self) -> Complexes:
        """Those steering vectors with the scatter."""
        basis, turning = self.basis, np.eye(len(self.W), dtype=complex)
        turning[:, : self.model.leading] += self.turn
        turned = ztrtri(turning, lower=1)[0] @ (basis.rows @ self.steered[0])
        return np.asarray(basis.columns @ turned)

    @cached_property
    def P(self) -> Complexes:
        """The sources' covariance."""
        root = self.model.root(self.x)
        return np.asarray(root @ root.conj().T)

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
        return bool(self.variances[SAMPLING] * self.sample.snapshots * _MOSTLY < 1)

    @property
    def noise_in_doubt(self) -> bool:
        """Whether the noise misfits, or the sources may be a row of ghosts that draws it."""
        return not self.sample.scarce and not (self.noise_fits and self.clear)

    @cached_property
    def clear(self) -> bool:
        """Whether the sources are too few and too strong for any background to mimic."""
        strong = (self.P.diagonal().real * len(self.W) ** 2 > _CLEAR_SNR * self.W.trace().real).all()
        return bool(strong and self.model.sources <= 2 and "spread" not in self.model.terms)

    @property
    def vague(self) -> bool:
        """Whether a direction is as uncertain as that of a source which is barely there."""
        return self._least_certain > self.model.family.manifold.beam / 25

    @property
    def unresolved(self) -> bool:
        """Whether two sources are closer than their errors. Laplace's method overrates such a fit."""
        K, manifold = self.model.sources, self.model.family.manifold
        if K < 2 or self._least_certain < manifold.beam / 100:
            return False
        apart, errors = manifold.apart(self.directions, self.directions), self.uncertainty[:K]
        # Correlated sources that close are one bent wavefront, as from a near source, so they need more room.
        coherent = "correlation" in self.model.terms
        reaches = 4 * np.maximum.outer(errors, errors) if coherent else np.minimum.outer(errors, errors)
        return bool(np.count_nonzero(apart**2 < reaches) > K)

    @property
    def _least_certain(self) -> float:
        return math.sqrt(max([0.0, *self.uncertainty[: self.model.sources].tolist()]))

    def same_as(self, other: Fitted) -> bool:
        """Whether both are one maximum of one model."""
        if self.model is not other.model:
            return False
        K, manifold = self.model.sources, self.model.family.manifold
        gaps = np.abs(manifold.offset(self.x[:K, None], other.x[:K])).min(axis=1, initial=np.inf)
        return bool((gaps**2 < np.maximum(self.uncertainty[:K], (manifold.beam / 50) ** 2)).all())

    def unfitted(self, start: Start) -> Fitted:
        """This fit with a start's sources in place of its own."""
        uncertainty = np.full(start.model.size, self._least_certain**2 or 1e-6)
        turn = np.zeros((len(self.W), start.model.leading), complex)
        return replace(self, model=start.model, x=start.x, uncertainty=uncertainty, turn=turn)
