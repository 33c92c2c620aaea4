"""A block's sum of x x^H: fast in single precision where that is safe, and refused if not finite."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas

from doastream import compiled
from doastream.errors import InputError, NotFiniteError
from doastream.formats.feed import Block
from doastream.model.types import Complexes

_RANK_K: dict[np.dtype[Any], Any] = {
    np.dtype(np.complex64): blas.cherk,
    np.dtype(np.complex128): blas.zherk,
    np.dtype(np.float32): blas.ssyrk,
    np.dtype(np.float64): blas.dsyrk,
}
_CORE = compiled.load("products")
_CORE_CHANNELS: int = _CORE.most_channels() if _CORE else 0
# Mean powers between these are far from where single precision underflows or overflows.
_SINGLE_FLOOR, _SINGLE_CEILING = 1e-30, 1e30
# Leaves room to add up any number of sums in double precision.
_DOUBLE_CEILING = 1e280


def block_covariance(block: Block) -> tuple[Complexes, int]:
    """The sum (not the mean) of x x^H over a block, and its snapshot count. InputError if not finite."""
    if block.snapshots is not None:
        return hermitian(covariance_sum(block.data, block.snapshots)), block.snapshots
    return hermitian(sample_sum(block.data)), len(block.data)


def sample_sum(samples: NDArray[Any]) -> Complexes:
    """The upper triangle of the sum of x x^H. Its diagonal shows any NaN, overflow or underflow."""
    if len(samples) == 0:
        return np.zeros((samples.shape[1],) * 2, np.complex128)
    if samples.dtype.char in "fF" and samples.dtype.isnative:
        upper = _single_sum(samples)
        if _fits_single(upper.diagonal().real.tolist(), samples):
            return np.asarray(upper, np.complex128)
    with np.errstate(invalid="ignore", over="ignore"):
        samples = samples.astype(np.complex128 if samples.dtype.kind == "c" else np.float64, copy=False)
    upper = _RANK_K[samples.dtype](1.0, samples.T)
    if not sum(upper.diagonal().real.tolist()) < _DOUBLE_CEILING:
        raise unusable(samples)
    return np.asarray(upper, np.complex128)


def _single_sum(samples: NDArray[Any]) -> NDArray[Any]:
    count, channels = samples.shape
    if _CORE and 0 < channels <= _CORE_CHANNELS and _is_packed(samples):
        return np.asarray(_CORE.upper_sum(samples, count, channels, np.empty((channels, channels), complex)))
    # The transpose of row-major samples is column-major, which BLAS takes without a copy.
    return np.asarray(_RANK_K[samples.dtype](1.0, samples.T))


def largest_part(samples: NDArray[Any]) -> float:
    """The largest size of any real or imaginary part; NaN if one is NaN."""
    if _CORE and _is_packed(samples):
        return float(_CORE.largest_part(samples))
    parts = np.ascontiguousarray(samples).view(samples.real.dtype)
    return float(max(parts.max(), -parts.min()))


def _is_packed(samples: NDArray[Any]) -> bool:
    return samples.dtype == np.complex64 and samples.flags.c_contiguous and samples.flags.aligned


def _fits_single(energies: list[float], samples: NDArray[Any]) -> bool:
    if not sum(energies) < _SINGLE_CEILING:
        return False
    floor = _SINGLE_FLOOR * len(samples)
    # A dead channel's zeros are exact, and should not cost every frame a second product.
    return min(energies) > floor or not any(samples[:, k].any() for k, e in enumerate(energies) if e <= floor)


def covariance_sum(mean: NDArray[Any], snapshots: int) -> Complexes:
    if mean.shape[0] != mean.shape[1] or snapshots < 1:
        raise InputError(
            f"a covariance of {snapshots} snapshots has shape {mean.shape}; give M x M, of 1 or more"
        )
    upper = np.asarray(mean, np.complex128)
    if not np.abs(upper).max() < _DOUBLE_CEILING / snapshots:
        raise unusable(upper)
    return np.triu(upper) * snapshots


def unusable(data: NDArray[Any]) -> NotFiniteError:
    bad = np.flatnonzero(~np.isfinite(data).all(axis=0))
    if len(bad):
        return NotFiniteError(f"channel {bad[0]} holds NaN or infinity; check the source and its dtype")
    return NotFiniteError("the values are too large to square and add; check the source's dtype and scale")


def hermitian(upper: Complexes) -> Complexes:
    full = np.add(upper, upper.conj().T, order="C")
    np.fill_diagonal(full, upper.diagonal().real)
    return full
