"""Noise supports wider than the declared one."""

import numpy as np

from doastream.model.fisher import HermitianBasis
from doastream.model.types import Bools, Floats, Indices

_MAX_WIDENINGS = 3
_MAX_NOISE_PARAMETERS = 400


def widening(declared: Bools, distances: Floats) -> list[HermitianBasis]:
    """The declared support, then supports that take in the nearest remaining pairs, ring by ring.

    They stop while over a third of the covariance is left to place the sources.
    """
    bases, mask = [HermitianBasis(declared)], declared
    while len(bases) <= _MAX_WIDENINGS:
        mask = mask | (distances <= 1.2 * distances[~mask].min())
        if 3 * np.count_nonzero(mask) >= min(2 * mask.size, 3 * _MAX_NOISE_PARAMETERS):
            break
        bases.append(HermitianBasis(mask))
    return bases


def noise_name(mask: Bools, channels: Indices) -> str:
    """As the setting would be written, or "neighbours" for a support that has no short form."""
    lag = np.abs(channels[:, None] - channels)
    if (mask == (lag <= (band := lag[mask].max()))).all():
        return f"band:{band}" if band else "diagonal"
    block = mask.argmax(axis=0)
    if (mask == (block[:, None] == block)).all() and (np.diff(block) >= 0).all():
        return "blocks:" + ",".join(map(str, np.unique(block, return_counts=True)[1]))
    return "neighbours"
