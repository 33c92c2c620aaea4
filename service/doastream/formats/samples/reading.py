"""What the readers share: limits, block sizes, errors, and a stored array's orientation."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doastream.errors import DoaError, InputError
from doastream.formats.feed import END, Block, FeedItem

MAX_LOADED_BYTES = 2**30
"""For formats that have to be unpacked into memory. The others are read in pieces, and have no limit."""
MAX_CHANNELS = 1024
MAX_BLOCK_SAMPLES = 2**20
MAX_VARIABLES = 1000
# Clipping that is rarer than once in this many snapshots moves no direction.
_SNAPSHOTS_PER_CLIP = 10_000

Shape = tuple[int, ...]


@dataclass(frozen=True, slots=True)
class ArrayRecording:
    samples: NDArray[Any]
    """(N, M), of any numeric type and memory order."""
    sample_rate_hz: float | None = None
    frequency_hz: float | None = None

    @property
    def channels(self) -> int:
        return int(self.samples.shape[1])

    @property
    def length(self) -> int:
        return len(self.samples)

    def items(self, block_snapshots: int, start: int = 0, stop: int = END) -> Iterator[FeedItem]:
        for first, count in pieces(start, min(stop, self.length), block_snapshots, self.channels):
            data = _as_floats(self.samples[first : first + count])
            is_unsigned = self.samples.dtype.kind == "u"
            yield Block(data, None, None, self.sample_rate_hz, self.frequency_hz, dc_offset=is_unsigned)


def rows_per_block(block_snapshots: int, channels: int) -> int:
    return max(1, min(block_snapshots, MAX_BLOCK_SAMPLES // channels))


def pieces(start: int, stop: int, block_snapshots: int, channels: int) -> Iterator[tuple[int, int]]:
    """The first snapshot and the length of each block."""
    size = rows_per_block(block_snapshots, channels)
    return ((first, min(size, stop - first)) for first in range(start, stop, size))


def clipped_channels(data: NDArray[Any], full_scale: float) -> tuple[int, ...]:
    """Those that are at full scale again and again. A file that was normalised touches it once."""
    components = data.ravel("K").view(data.real.dtype)
    # Two flat passes are far cheaper than one per channel, and nearly always settle it.
    if max(components.max(), -components.min()) < full_scale:
        return ()
    counts = np.count_nonzero((np.abs(data.real) >= full_scale) | (np.abs(data.imag) >= full_scale), axis=0)
    return tuple(np.flatnonzero(counts >= max(2, len(data) // _SNAPSHOTS_PER_CLIP)).tolist())


def _as_floats(values: NDArray[Any]) -> NDArray[Any]:
    single, double = (np.complex64, np.complex128) if values.dtype.kind == "c" else (np.float32, np.float64)
    data: NDArray[Any] = np.ascontiguousarray(values, single if np.can_cast(values.dtype, single) else double)
    if values.dtype.kind == "u":
        # As on the wire: an offset common to all channels would read as a source at broadside.
        data -= np.iinfo(values.dtype).max / 2
    return data


def matrix_shape(shape: Shape, channels: int | None) -> Shape:
    """Without needless axes of one. A vector counts as a matrix only where one channel is wanted."""
    axes = shape if len(shape) <= 2 else tuple(size for size in shape if size != 1)
    return (*axes, 1) if len(axes) == 1 == channels else axes


def check_shape(path: Path, shape: Shape, channels: int | None) -> None:
    """Refuse an array unless exactly one of its two axes can be the channels. None means the shorter."""
    axes = matrix_shape(shape, channels)
    channels = channels or min(axes, default=1)
    if len(axes) != 2 or min(axes) < 1:
        raise InputError(
            f"{path} holds an array of shape {shape}; save the samples as snapshots x {channels}"
        )
    if channels not in axes:
        raise InputError(
            f"{path} has shape {shape}, and neither axis fits {channels} channels; check --array"
        )
    if channels > MAX_CHANNELS:
        raise InputError(f"{path} has shape {shape}, which is over {MAX_CHANNELS} channels; save fewer")
    if axes[0] == axes[1]:
        raise InputError(
            f"{path} has shape {shape}, so either axis could be the channels; "
            f"save samples (not a covariance) with more than {channels} snapshots"
        )


def layout(shape: Shape, channels: int | None) -> tuple[int, int, bool]:
    """For a shape that has passed `check_shape`: snapshots, channels, and whether channels come first."""
    rows, columns = matrix_shape(shape, channels)
    return (rows, columns, False) if columns == (channels or min(rows, columns)) else (columns, rows, True)


def oriented(values: NDArray[Any], channels: int | None) -> ArrayRecording:
    """The recording in an array whose shape has passed `check_shape`."""
    values = values.reshape(matrix_shape(values.shape, channels))
    return ArrayRecording(values.T if layout(values.shape, channels)[2] else values)


def check_loadable(path: Path, size_bytes: int, variables: int = 1) -> None:
    if size_bytes > MAX_LOADED_BYTES:
        raise InputError(
            f"{path} unpacks to more than {MAX_LOADED_BYTES >> 20} MiB; "
            "save the samples as .npy, which is read in pieces"
        )
    if variables > MAX_VARIABLES:
        raise InputError(f"{path} has more than {MAX_VARIABLES} variables; save the samples on their own")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a parser's failure into one line. On damaged files they raise nearly every kind of exception."""
    try:
        yield
    except DoaError:
        raise
    except PermissionError:
        raise InputError(f"cannot read {path}: permission denied; check who may read it") from None
    except FileNotFoundError:
        raise InputError(f"{path} is no longer there; put it back and start again") from None
    except Exception as error:
        reason = ascii(str(error) or type(error).__name__)[1:-1][:100]
        raise InputError(
            f"{path} is truncated, damaged or not a {path.suffix} file ({reason}); copy or save it again"
        ) from error
