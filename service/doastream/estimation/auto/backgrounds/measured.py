"""A background that was measured alone, and whose level may have moved since."""

import numpy as np

from doastream.estimation.auto.sample import coherence
from doastream.model.types import Complexes, Floats


class Measured:
    name, linear = "reference", 1

    def __init__(self, covariance: Complexes) -> None:
        self._shape = coherence(covariance)[None]
        self.gains = np.sqrt(np.maximum(covariance.diagonal().real, 1e-12))
        self.bounds = np.array([[0.0], [np.inf]])

    def slopes(self, parameters: Floats) -> Complexes:
        return self._shape

    def guess(self, C: Complexes) -> Floats:
        return np.zeros(1)
