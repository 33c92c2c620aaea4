"""The probability of a false alarm: that a rewiring fits a rightly wired array by accident."""

import math

import numpy as np

from doastream.estimation.alignment.rewiring import Phases
from doastream.estimation.ball import log_ball


def false_alarm_probability(phases: Phases, residual_deg: float, error_deg: float) -> float:
    """That the phase errors of an uncalibrated array fall within `residual_deg` of one given rewiring.

    The errors are uniform or, if that makes a match likelier, Gaussian with the spread that was seen.
    The matches fill a tube, around the path that the angle's tolerance traces through the phases.
    """
    M = phases.measured.shape[1]
    radius, variance = math.radians(max(residual_deg, 1e-3)) * math.sqrt(M), math.radians(error_deg) ** 2 * M
    steps = np.angle(phases.expected[1:, 0] / phases.expected[:-1, 0])
    length = float(np.linalg.norm(steps - steps.mean(axis=1, keepdims=True), axis=1).sum())
    n = M - 1  # the common phase is free
    uniform = math.log(M) / 2 - n * math.log(2 * math.pi)
    gaussian = -n / 2 * (1 + math.log(2 * math.pi * variance / n))
    tube = np.logaddexp(log_ball(n, radius), math.log(max(length, 1e-12)) + log_ball(n - 1, radius))
    return math.exp(min(tube + max(uniform, gaussian), 0.0))
