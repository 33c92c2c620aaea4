"""The rules on power that every estimator shares."""

import math

LEAST_NOISE = 1e-10
"""As a share of the whole power. Noise-free input has no SNR to report, so it is held at 100 dB."""
_DEAD = 10**-3.5


def decibels(power: float) -> float:
    return 10 * math.log10(max(power, 1e-300))


def dead_level(powers: list[float]) -> float:
    """A channel with no more power than this, 35 dB below the median, is taken to be dead."""
    return _DEAD * sorted(powers)[len(powers) // 2]
