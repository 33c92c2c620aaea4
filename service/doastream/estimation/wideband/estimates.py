"""Directions with their errors, from the search, the clustering or the tones."""

from typing import NamedTuple

import numpy as np

from doastream.estimation.wideband.manifold import Z_95, BandManifold
from doastream.model.types import Bools, Floats


class Estimates(NamedTuple):
    directions: Floats
    errors_deg: Floats
    """(2, K): of angle and elevation. NaN where they are not known."""
    notes: tuple[str, ...] = ()

    def joined(self, other: "Estimates") -> "Estimates":
        return Estimates(
            np.vstack([self.directions, other.directions]),
            np.hstack([self.errors_deg, other.errors_deg]),
            self.notes + other.notes,
        )

    def only(self, kept: Bools, notes: tuple[str, ...] = ()) -> "Estimates":
        return Estimates(self.directions[kept], self.errors_deg[:, kept], self.notes + notes)

    def covering(self, manifold: BandManifold, k: int, others: Floats, note: str) -> "Estimates":
        """With the bar of source k widened, so that its 95% interval reaches past these other directions."""
        angles = manifold.angles_deg(np.vstack([self.directions[k], others]))
        errors = self.errors_deg.copy()
        errors[0, k] += np.abs((angles - angles[0] + 180) % 360 - 180).max() / Z_95
        return Estimates(self.directions, errors, (*self.notes, note))
