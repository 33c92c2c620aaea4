"""What earlier windows have shown of the array, as the prior for this one's fit."""

from functools import cached_property

import numpy as np

from doastream.estimation.auto.model import LEARNT, Family, Model
from doastream.model.types import Complexes, Floats


def split(parameters: Floats, M: int) -> dict[str, Floats]:
    """The phases, the log gains and the coupling, by term. A response table leaves no coupling."""
    return dict(zip(LEARNT, (parameters[:M], parameters[M : 2 * M], parameters[2 * M :]), strict=True))


class Known:
    """A Gaussian over the phases, the log gains (with the receivers') and the coupling."""

    def __init__(self, mean: Floats, precision: Floats, elements: int) -> None:
        self.mean, self.precision, self.values = (
            mean,
            precision,
            {name: each.tolist() for name, each in split(mean, elements).items()},
        )
        self._responses: dict[Family, Complexes] = {}
        self._priors: dict[tuple[int, ...], tuple[Floats, Floats]] = {}

    @cached_property
    def cost(self) -> float:
        """-log of its density at the mean, but for factors of 2 pi."""
        return -float(np.linalg.slogdet(self.precision)[1]) / 2

    def response(self, family: Family) -> Complexes:
        if family not in self._responses:
            phases, gains, coupling = split(self.mean, family.size).values()
            mixing = family.coupling.matrix(coupling) if len(coupling) else np.eye(family.size)
            self._responses[family] = np.asarray(np.exp(gains + 1j * phases)[:, None] * mixing)
        return self._responses[family]

    def prior(self, model: Model) -> tuple[Floats, Floats]:
        """The mean and the precision over all of a model's parameters."""
        if (key := (model.size, model.terms["phase"].start, "receivers" in model.terms)) not in self._priors:
            each, terms = np.eye(model.size), model.terms
            select = np.vstack([each[terms[name]] for name in LEARNT if name in terms])
            mean, M = self.mean @ select, model.family.size
            if "receivers" in terms:
                select[M : 2 * M] += each[terms["receivers"]]
            self._priors[key] = mean, select.T @ self.precision @ select
        return self._priors[key]

    def without_phases(self) -> "Known":
        """As after a restart of the receivers: each phase is unknown to a radian."""
        M = len(self.values["phase"])
        covariance = np.linalg.inv(self.precision) + np.diag(np.arange(len(self.mean)) < M)
        return Known(self.mean, np.linalg.inv(covariance).astype(float), M)
