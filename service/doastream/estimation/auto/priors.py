"""Every prior of `auto`, and where it comes from.

Odds are natural logarithms. They come on top of Occam's factor, which the fit works out for itself. Where a
benchmark is named, its rows set the value; all others are physical sizes or plain ignorance.
"""

import math
from typing import NamedTuple


class Prior(NamedTuple):
    """For one term of the model: a group of parameters of one kind."""

    odds: float
    """Against the term being there at all. A term with none is always there, if it applies."""
    size: float
    shape: float = 0.0
    """The parameters are Gaussian, and their standard deviation has a gamma density of this shape, with
    `size` as its scale. With no shape they are uniform over a range of `size`."""


# compiled/fit/covariance.h lists the rows in this order.
PRIORS = {
    # The sources.
    "azimuth": Prior(0, 2 * math.pi),  # anywhere, or on a line any cosine
    "elevation": Prior(0, math.pi),  # anywhere, on an array that is not level
    "height": Prior(1, 0.5),  # 1 - cos(elevation) on a level array: on the horizon, or up to 60 degrees
    "power": Prior(0, 5.0),  # its log, over some 20 dB
    "correlation": Prior(3, 0.4, 1.5),  # an echo's amplitude; its odds from `multipath`, standing
    "spread": Prior(2, 10.0),  # the log of an arc's variance: from 0.1 to 15 degrees
    # The array. A shape under one keeps every small size likely, so that a perfect array is a limit. The two
    # such shapes are from `multipath`: the least that keep the error bars honest at 1 to 5 degrees.
    "scatter": Prior(0, 0.4, 0.3),  # of a wavefront's amplitude: up to echoes as strong as the direct path
    "phase": Prior(0, 0.3, 0.4),  # radians: up to cables that were never calibrated
    "gain": Prior(1, 0.3, 1.0),  # nepers, of the signal alone: about 3 dB
    "receivers": Prior(2, 0.5, 1.0),  # nepers, of signal and noise alike: about 4 dB
    "coupling": Prior(2, 0.09, 3.0),  # about -11 dB, as between dipoles a third of a wavelength apart
    # The noise, in shares of its level. A shape's odds make it a little rarer than a source.
    "noise": Prior(0, 10.0),  # the level's log
    "levels": Prior(1, 0.3, 1.0),  # each channel's own
    "declared": Prior(0, 0.3, 1.0),  # the entries of the declared support
    "ring1": Prior(3, 0.2, 1.0),  # those of the nearest pairs outside it, and of the next two rings
    "ring2": Prior(3, 0.2, 1.0),
    "ring3": Prior(3, 0.2, 1.0),
    "isotropic": Prior(3, 1.0),
    "falling": Prior(7, 1.0),  # it can mimic a faint pair, so its odds are those of two sources
    "decay": Prior(0, 2.0),  # its factor and phase
    "reference": Prior(0, 1.0),
}

MEASURED = 8.0
"""The shape of the scatter's prior where a response states its own error: its size is known to a third."""
SOURCE_ODDS = 3.0
"""Against each source. With Occam's factor, noise then makes one in under 1% of windows."""
FAINTER_ODDS, FAINTER_DB = 15.0, 6.5
"""A fading echo looks like a source of its own, some way under the strongest. These odds are against one
that is further under than this and stands above the noise. They are halved where the rest is plainly white.
Both are from `multipath`, moving."""
WIDE_ODDS, NARROW_BEAMS = 12.0, 0.1
"""Against an arc wider than this, which a pair of points matches almost as well. From `field`: the paper's
pair and a spread of 2 degrees then win by about the same margin."""
INDEPENDENT = 0.5
"""The chance that the snapshots are as many as stated. Otherwise their log is uniform."""
OVERSTATED = 30.0
"""They are overstated by no more than this factor, unless there is a strong source whose echoes may fade."""
SHAPED = 12.0
"""A shape of noise or of a source is credited only if it leaves a misfit like that of so many snapshots for
each element: errors of about 30%."""
USUAL_SNAPSHOTS = 1000.0
"""What a window is taken to hold, if that is not given, to say whether it fits."""
RESONANT = 4.0
"""Passive elements amplify a wave's power by less than this, on average, through their coupling."""
SCRAMBLED = {"phase": 0.02, "scatter": 0.003}
"""The odds that an array's phases are arbitrary, as with the wrong wiring. They are lower where the
amplitudes are as far off as the phases, since that is what echoes do and wiring does not."""

# Learning the array from many scenes. The phases, gains and scatter have the priors above.
ANY_COUPLING = Prior(0, 0.3, 0.5)
ANY_HEIGHT = Prior(0, 0.3, 0.3)
"""These two are always there, so they too have shapes that keep every small size likely."""
ALIKE = 4.0
"""Two scenes' scatter is taken to correlate as this power of their wavefronts' overlap: by a half at about
a fifth of a beam. Without it, a fixed echo in `learning` is taken for the array."""
TAILS = 3.0
"""Half the degrees of freedom of the Student's law by which the scatter differs from scene to scene."""
ORDINARY_PHASE, ORDINARY_SCATTER = 0.6, 0.45
"""A fit with errors over these, 35 degrees and -7 dB, may be one of many that arbitrary phases allow."""
CHANGE_ODDS = 8.0
"""Against the phases having changed since the last window."""
LEAST_CHANGE, LEAST_COUPLING, GOOD_ENOUGH_DEG = 0.02, 0.01, 0.1
"""Too small to speak of: a change of about a degree, coupling of -40 dB, and an error in a direction."""

ROWS = {name: row for row, name in enumerate(PRIORS)}
SCATTER, SAMPLING = ROWS["scatter"], len(PRIORS)
"""Where a fit keeps the variances of the scatter and of sampling, among those of the terms."""
