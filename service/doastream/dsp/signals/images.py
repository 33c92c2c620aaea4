"""A receiver whose I and Q are out of balance mirrors each signal about the centre, with a false bearing."""

import numpy as np

from doastream.dsp.signals.filter_bank import Spectra
from doastream.dsp.signals.floor import Occupancy
from doastream.dsp.signals.segments import Segment

# An image is at least so many times weaker than its original, whose copy explains this share of it.
_REJECTION, _EXPLAINED = 30.0, 0.6
# Any two steady carriers are copies of each other. One is an image only if all channels mirror alike.
_STEADY, _ALIKE = 0.5, 0.9


def is_image(band: Segment, found: Occupancy, spectra: Spectra) -> bool:
    """Whether its samples are the conjugates of far stronger ones at the opposite offset."""
    if not found.detected[len(found.detected) - band.high : len(found.detected) - band.low + 1].any():
        return False
    own = np.arange(band.low, band.high)
    opposite, floor = -own % len(found.floor), found.floor[own].mean()
    power = found.ratio[own] @ found.floor[own]
    if found.ratio[opposite] @ found.floor[opposite] < _REJECTION * power:
        return False
    x, original = spectra[:, own].astype(complex), spectra[:, opposite].astype(complex)
    energy = np.einsum("fbm,fbm->m", original, original.conj()).real + 1e-300
    leaks = np.einsum("fbm,fbm->m", x, original) / energy
    mirrored = np.abs(leaks) ** 2 @ energy
    if mirrored < _EXPLAINED * (np.vdot(x, x).real - floor * x.size):
        return False
    is_steady = abs(np.vdot(original[:-2], original[2:])) > _STEADY * energy.sum()
    return not is_steady or bool(abs(leaks @ energy) ** 2 / energy.sum() > _ALIKE * mirrored)
