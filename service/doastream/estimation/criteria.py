"""Counting sources from a covariance's eigenvalues, by MDL or AIC (Wax and Kailath, 1985)."""

import math

import numpy as np

from doastream.errors import InputError
from doastream.estimation.levels import LEAST_NOISE
from doastream.estimation.options import Criterion
from doastream.model.types import Floats


def source_count(criterion: Criterion, eigenvalues: Floats, snapshots: float | None) -> int:
    """The k that minimises N (M - k) log(arithmetic / geometric mean of the M - k least) + a penalty.

    The eigenvalues ascend, and the noise is taken to be white. With fewer snapshots than elements only N
    eigenvalues are above zero, and they are distributed as if N and M had changed places.
    """
    if snapshots is None:
        raise InputError(f"{criterion} needs the number of snapshots; give it, or give sources as a number")
    M, N = min(len(eigenvalues), int(snapshots)), max(len(eigenvalues), snapshots)
    values, least = np.maximum(eigenvalues[-M:], LEAST_NOISE * eigenvalues[-1]).tolist(), []
    penalty, total, logs = math.log(N) / 2 if criterion == "mdl" else 1.0, 0.0, 0.0
    for noise, value in enumerate(values, 1):
        total, logs, k = total + value, logs + math.log(value), M - noise
        least.append((N * (noise * math.log(total / noise) - logs) + penalty * k * (2 * M - k), k))
    return min(least)[1]
