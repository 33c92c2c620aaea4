"""A measured or modelled array response, as a table over direction."""

import numpy as np
from numpy.typing import ArrayLike


class Response:
    """`values` is (azimuths, M), or (azimuths, elevations, M) with `elevation_deg`."""

    def __init__(
        self, azimuth_deg: ArrayLike, values: ArrayLike, elevation_deg: ArrayLike | None = None
    ) -> None:
        self.azimuth_deg = np.array(azimuth_deg, dtype=float)
        self.values = np.array(values, dtype=complex)
        self.elevation_deg = None if elevation_deg is None else np.array(elevation_deg, dtype=float)
