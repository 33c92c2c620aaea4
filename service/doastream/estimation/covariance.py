"""Checking the covariance that a caller hands in."""

import math

import numpy as np
from numpy.typing import ArrayLike

from doastream.errors import InputError
from doastream.model.types import Complexes


def normalised(covariance: ArrayLike, elements: int) -> tuple[Complexes, float]:
    """The Hermitian covariance divided by its mean diagonal, and that divisor (0 for silence)."""
    try:
        R = np.asarray(covariance, dtype=complex, order="C")
    except (TypeError, ValueError) as error:
        raise InputError("the covariance must be a matrix of numbers") from error
    if R.shape != (elements, elements):
        raise InputError(
            f"the covariance has shape {R.shape} and the array has {elements} elements; "
            "for snapshots x of shape (N, M), pass x.T @ x.conj() / N"
        )
    levels = R.diagonal().real.tolist()
    scale = sum(level / elements for level in levels)
    if not (min(levels) >= 0 and 1e-140 < scale < 1e140 and np.vdot(R, R).real < 1e12 * scale * scale):
        largest = float(np.abs(R.view(float)).max())
        if not math.isfinite(largest):
            raise InputError("the covariance holds NaN or infinity; drop the samples that caused it")
        if largest < 1e-300:
            return np.zeros_like(R), 0.0
        if min(levels) < 0 or not scale > 1e-6 * largest:
            raise InputError(
                "the covariance's diagonal is negative or missing; pass x.T @ x.conj() / N whole"
            )
    R = R * (0.5 / scale)
    transposed = R.conj().T
    skew = R - transposed
    if np.vdot(skew, skew).real > 1e-8 * elements:
        raise InputError("the covariance is not Hermitian; R[i, j] must be the mean of x_i conj(x_j)")
    R += transposed
    return R, scale


def checked_snapshots(snapshots: float | None) -> float | None:
    if snapshots is None:
        return None
    if isinstance(snapshots, bool) or not isinstance(snapshots, int | float | np.integer | np.floating):
        raise InputError(f"snapshots is {snapshots!r}; give the number of snapshots behind the covariance")
    if not 1 <= snapshots < 1e18:
        raise InputError(f"snapshots is {snapshots!r}; a covariance needs at least one")
    return snapshots
