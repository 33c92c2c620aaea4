"""Noise that reaches every pair of elements. A new kind is one more module here, and a line in `known`."""

import numpy as np

from doastream.estimation.auto.backgrounds.base import Background
from doastream.estimation.auto.backgrounds.falling import falling
from doastream.estimation.auto.backgrounds.isotropic import isotropic
from doastream.estimation.auto.backgrounds.measured import Measured
from doastream.estimation.setup import Setup
from doastream.model.types import Indices


def known(setup: Setup, live: Indices) -> list[Background | None]:
    """The one that is taken for granted, then those that must pay for themselves."""
    among = np.ix_(live, live)
    if setup.reference is not None:
        return [Measured(setup.reference.covariance[among])]
    positions, support = setup.array.frame_m[live] / setup.wavelength_m, setup.support[among]
    return [None, *isotropic(positions, support), *falling(positions, live, setup.array.size)]
