"""Checking the covariance that a caller hands in."""

import math
from typing import Any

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
    if R.shape[1:] == (elements, elements):
        raise InputError(
            f"the covariance has shape {R.shape}, which is a stack; give independent windows to "
            "estimate_many, or the bins of a band to WidebandEstimator"
        )
    if R.shape != (elements, elements):
        raise InputError(
            f"the covariance has shape {R.shape} and the array has {elements} elements; "
            "for snapshots x of shape (N, M), pass x.T @ x.conj() / N, or use doastream.estimate"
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


def normalised_stack(covariances: ArrayLike, elements: int) -> tuple[Complexes, list[float]]:
    """As `normalised`, for each of (K, M, M) windows."""
    try:
        R = np.asarray(covariances, dtype=complex, order="C")
    except (TypeError, ValueError) as error:
        raise InputError("the covariances must be a stack of matrices of numbers, all of one size") from error
    if R.shape[1:] != (elements, elements) and R.shape != (0,):
        raise InputError(
            f"the covariances have shape {R.shape}; give (K, {elements}, {elements}), one matrix for each "
            "window, or give a single one to estimate"
        )
    R = R.reshape(-1, elements, elements)
    with np.errstate(all="ignore"):  # what is not plainly a covariance is looked at alone, below
        levels = np.einsum("kii->ik", R).real
        scales = sum(levels / elements, np.zeros(len(R)))  # in `normalised`'s order, to round alike
        half = R * (0.5 / scales)[:, None, None]
        adjoint = half.conj().swapaxes(1, 2)
        plain = ((np.abs(half - adjoint) < 1e-5 / elements) & (np.abs(half) <= elements)).all(axis=(1, 2))
        units = half + adjoint
    for k in np.flatnonzero(~(plain & (levels.min(axis=0) >= 0) & (scales > 1e-140) & (scales < 1e140))):
        try:
            units[k], scales[k] = normalised(R[k], elements)
        except InputError as error:
            raise InputError(f"window {k}: {error}") from None
    return units, scales.tolist()


def snapshots_of_each(snapshots: ArrayLike | None, windows: int) -> list[float | None]:
    given: Any = snapshots.tolist() if isinstance(snapshots, np.ndarray) else snapshots
    if not isinstance(given, list | tuple | range):
        return [checked_snapshots(given)] * windows
    if len(given) != windows:
        raise InputError(
            f"snapshots has {len(given)} counts for {windows} windows; give one number, or one for each"
        )
    return [checked_snapshots(each) for each in given]


def checked_snapshots(snapshots: float | None) -> float | None:
    if snapshots is None:
        return None
    if isinstance(snapshots, bool) or not isinstance(snapshots, int | float | np.integer | np.floating):
        raise InputError(f"snapshots is {snapshots!r}; give the number of snapshots behind the covariance")
    if not 1 <= snapshots < 1e18:
        raise InputError(f"snapshots is {snapshots!r}; a covariance needs at least one")
    return snapshots
