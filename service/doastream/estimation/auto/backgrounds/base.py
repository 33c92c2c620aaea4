"""What every background offers."""

from typing import Protocol

from doastream.model.types import Complexes, Floats


class Background(Protocol):
    """Only its entries off the noise support count, since those on it are free anyway."""

    name: str
    linear: int
    """The first so many parameters are levels, in which the covariance is linear."""
    bounds: Floats
    """(2, parameters): the least and the greatest values."""
    gains: Floats
    """The amplitude of each channel, unless the model finds the gains for itself."""

    def slopes(self, parameters: Floats) -> Complexes:
        """(parameters, M, M): the covariance's derivatives, with the gains left out."""

    def guess(self, C: Complexes) -> Floats:
        """Parameters whose shape suits this covariance, which is zero on the support. The levels are zero."""
