"""Samples that a program holds, whole or as blocks to come, as a recording."""

import os
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doastream.errors import InputError
from doastream.formats.feed import END, FeedItem, Recording
from doastream.formats.samples.reading import ArrayRecording

_FORMS = "give samples as (snapshots, channels), blocks of them, a recording's path or a feed's URL"


def sorted_out(data: Any) -> tuple[list[str], Any]:
    """Its paths or URL; or else none, and an array or an iterator of blocks."""
    if isinstance(data, str | os.PathLike):
        return [os.fspath(data)], None
    if hasattr(data, "__array__"):
        return [], np.asanyarray(data)
    if not isinstance(data, Iterable) or isinstance(data, bytes | dict):
        raise InputError(f"the input is of type {type(data).__name__}; {_FORMS}")
    if (first := next(rest := iter(data), None)) is None:
        raise InputError(f"the input is empty; {_FORMS}")
    items = chain([first], rest)
    if isinstance(first, str | os.PathLike):
        return [str(item) for item in items], None
    return [], _numbers(data) if isinstance(data, list | tuple) and _numbers(first).ndim < 2 else items


def recording_of(samples: Any, channels: int | None) -> Recording:
    """`channels` is the count that one axis must have. With None, the shorter axis is the channels."""
    if not isinstance(samples, np.ndarray) or samples.ndim == 3:
        return _Blocks(iter(samples), channels)
    values = _numbers(samples)
    return ArrayRecording(values.T if _is_transposed(values, channels) else values)


class _Blocks:
    """Can be read once. The first block settles which axis is the channels."""

    length = END
    sample_rate_hz: float | None = None
    frequency_hz: float | None = None

    def __init__(self, blocks: Iterator[Any], channels: int | None) -> None:
        first = np.atleast_2d(_numbers(next(blocks, ())))
        self._is_transposed = _is_transposed(first, channels)
        self.channels: int = first.shape[0 if self._is_transposed else 1]
        self._blocks = chain([first], blocks)

    def items(self, block_snapshots: int, start: int = 0, stop: int = END) -> Iterator[FeedItem]:
        for number, block in enumerate(self._blocks):
            given = np.atleast_2d(_numbers(block))
            values = given.T if self._is_transposed else given
            if values.size and values.shape[1:] != (self.channels,):
                raise InputError(
                    f"block {number} has shape {given.shape}; give each one {self.channels} channels, "
                    "along the same axis as the first"
                )
            if count := values.size // self.channels:
                # Copied, since a receiver's driver often fills one buffer again and again.
                yield from ArrayRecording(values.copy()).items(block_snapshots, max(start, 0), stop)
            if (stop := stop - count) <= 0:
                return
            start -= count
        if start >= 0:
            raise InputError("the blocks ended before --start; start earlier")


def _numbers(values: Any) -> NDArray[Any]:
    try:
        numbers = np.asarray(values)
    except ValueError:
        raise InputError("the rows of the samples differ in length; give every channel as many") from None
    if numbers.dtype.kind not in "iufc" or np.ma.is_masked(values):
        raise InputError(f"the samples are not all numbers; {_FORMS}")
    return numbers


def _is_transposed(values: NDArray[Any], channels: int | None) -> bool:
    """InputError if they are no samples of so many channels."""
    if values.ndim != 2 or not values.size:
        raise InputError(f"the samples have shape {values.shape}; {_FORMS}")
    rows, columns = values.shape
    if (
        rows == columns > 1
        and (peak := abs(values).max()) > 0
        and abs(values - values.T.conj()).max() <= 1e-5 * peak
    ):
        raise InputError(
            "the input is Hermitian, so it is a covariance and not samples; give it to "
            "Estimator(array, wavelength_m).estimate(covariance, snapshots), or a stack to estimate_many"
        )
    if channels and channels not in values.shape:
        raise InputError(
            f"the samples have shape {values.shape}, and neither axis fits the array's {channels} elements; "
            "check the array, or pick some with --channels"
        )
    return bool(columns != (channels or min(rows, columns)))
