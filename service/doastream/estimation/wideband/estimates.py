"""What the search, the cells and the tones each hand on."""

from typing import NamedTuple

import numpy as np

from doastream.estimation.wideband.manifold import BARS
from doastream.estimation.wideband.spaces import Space
from doastream.model.types import Floats


class Placed(NamedTuple):
    places: Floats
    errors_deg: Floats
    """(2, K): of angle and elevation. NaN where they are not known."""
    notes: tuple[str, ...] = ()

    def joined(self, other: "Placed") -> "Placed":
        return Placed(
            np.vstack([self.places, other.places]),
            np.hstack([self.errors_deg, other.errors_deg]),
            self.notes + other.notes,
        )

    def covering(self, space: Space, k: int, others: Floats, note: str) -> "Placed":
        """With the bar of source k widened, so that its 95% interval reaches past these other places."""
        angles = space.angles_deg(np.vstack([self.places[k], others]))
        errors = self.errors_deg.copy()
        errors[0, k] += np.abs((angles - angles[0] + 180) % 360 - 180).max() / BARS
        return Placed(self.places, errors, (*self.notes, note))
