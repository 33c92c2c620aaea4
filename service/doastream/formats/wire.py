"""Frames, version 1: topic, JSON header, samples. See docs/reference/wire-format.md."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson
from numpy.typing import ArrayLike, NDArray

from doastream.errors import InputError
from doastream.formats.datatypes import DATATYPES, Datatype
from doastream.formats.feed import Block, LossKind
from doastream.model.array import MAX_ELEMENTS

VERSION = 1
SNAPSHOTS_TOPIC = b"snapshots"
COVARIANCE_TOPIC = b"covariance"
MAX_FRAME_BYTES = 64 * 2**20
MAX_HEADER_BYTES = 16 * 2**10
MAX_HEADER_DEPTH = 16
MAX_QUANTITY = 1e15

_MAX_SEQ = 2**64 - 1
_MAX_SNAPSHOTS = 2**53
# Relative to the largest entry. It leaves room for a sender that accumulates in single precision.
_COVARIANCE_TOLERANCE = 1e-4

Part = bytes | memoryview


class FrameError(InputError):
    """A frame that has to be dropped."""

    def __init__(self, message: str, kind: LossKind = "malformed") -> None:
        super().__init__(message)
        self.kind: LossKind = kind
        self.seq: int | None = None
        """The frame's number, if its header could be read that far."""


def encode_snapshots(
    samples: ArrayLike,
    seq: int,
    *,
    time: float | None = None,
    sample_rate_hz: float | None = None,
    frequency_hz: float | None = None,
) -> list[bytes]:
    """The parts of one frame of (N, M) samples. Single precision stays single; the rest goes as double."""
    fields = {"time": time, "sample_rate_hz": sample_rate_hz, "frequency_hz": frequency_hz}
    return _encode(SNAPSHOTS_TOPIC, samples, {"seq": int(seq)}, fields)


def encode_covariance(
    matrix: ArrayLike,
    snapshots: int,
    seq: int,
    *,
    time: float | None = None,
    sample_rate_hz: float | None = None,
    frequency_hz: float | None = None,
) -> list[bytes]:
    """The parts of one frame that carries the (M, M) mean covariance of `snapshots` snapshots."""
    fields = {"time": time, "sample_rate_hz": sample_rate_hz, "frequency_hz": frequency_hz}
    return _encode(COVARIANCE_TOPIC, matrix, {"seq": int(seq), "snapshots": int(snapshots)}, fields)


def _encode(
    topic: bytes, values: ArrayLike, counts: dict[str, int], optional: dict[str, float | None]
) -> list[bytes]:
    data = np.asarray(values)
    if data.ndim != 2 or data.size == 0 or data.dtype.kind not in "iufc":
        raise InputError(
            f"cannot send {data.dtype} of shape {data.shape}; give a two-dimensional array of numbers"
        )
    bits = 32 if data.dtype.char in "efF" else 64
    datatype = DATATYPES[f"{'c' if data.dtype.kind == 'c' else 'r'}f{bits}_le"]
    check_size(data.size * datatype.sample_bytes)
    header: dict[str, object] = {"v": VERSION, **counts, "shape": data.shape, "dtype": datatype.name}
    header.update((key, float(value)) for key, value in optional.items() if value is not None)
    return [
        topic,
        orjson.dumps(header),
        data.astype(datatype.decoded.newbyteorder("<"), copy=False).tobytes(),
    ]


def decode(parts: Sequence[Part], *, channels: int | None = None) -> tuple[int, Block]:
    """A frame's sequence number and content, or a FrameError.

    Samples are not inspected: the window finds NaN and infinity in their product, at no cost.
    """
    if len(parts) != 3:
        count = len(parts) if len(parts) < 3 else "more than 3"
        raise FrameError(
            f"the message has {count} part(s); send three: topic, JSON header, samples "
            "(for a GNU Radio sink, write gnuradio:// in place of tcp://)"
        )
    header = _parse_header(parts[1])
    seq = _integer(header, "seq", 0, _MAX_SEQ)
    try:
        return seq, _block(parts[0], header, parts[2], channels)
    except FrameError as error:
        error.seq = seq
        raise


def _block(topic: Part, header: dict[str, Any], payload: Part, channels: int | None) -> Block:
    if topic != SNAPSHOTS_TOPIC and topic != COVARIANCE_TOPIC:
        raise FrameError(f"the topic is {bytes(topic[:40])!r}; send 'snapshots' or 'covariance'")
    check_size(len(payload))
    datatype = _datatype(header)
    data = _samples(payload, datatype, _shape(header), channels)
    snapshots = None
    if topic == COVARIANCE_TOPIC:
        snapshots = _integer(header, "snapshots", 1, _MAX_SNAPSHOTS)
        data = _checked_covariance(data)
    return Block(
        data,
        snapshots,
        _quantity(header, "time", zero_allowed=True),
        _quantity(header, "sample_rate_hz"),
        _quantity(header, "frequency_hz"),
    )


def _parse_header(text: Part) -> dict[str, Any]:
    if len(text) > MAX_HEADER_BYTES:
        raise FrameError(f"the header has {len(text)} bytes; keep it within {MAX_HEADER_BYTES}", "oversized")
    raw = bytes(text)
    try:
        header = orjson.loads(raw)
    except orjson.JSONDecodeError as error:
        raise FrameError(f"the header is not UTF-8 JSON with finite numbers: {error}") from None
    if not isinstance(header, dict):
        raise FrameError(
            'the header is not a JSON object; send {"v": 1, "seq": ..., "shape": ..., "dtype": ...}'
        )
    if raw.count(b"[") + raw.count(b"{") > MAX_HEADER_DEPTH and _nests_beyond(header, MAX_HEADER_DEPTH):
        raise FrameError(f"the header nests too deeply; keep it within {MAX_HEADER_DEPTH} levels")
    version = header.get("v")
    if type(version) is not int or version != VERSION:
        raise _bad_field(header, "v", f"{VERSION}, the frame version that this service reads")
    return header


def _nests_beyond(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    children = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_nests_beyond(child, levels - 1) for child in children)


def _bad_field(header: dict[str, Any], key: str, wanted: str) -> FrameError:
    # ascii() keeps a sender's control characters out of the log.
    found = ascii(header[key])[:60] if key in header else "missing"
    return FrameError(f"the header's '{key}' is {found}; send {wanted}")


def _integer(header: dict[str, Any], key: str, low: int, high: int) -> int:
    value = header.get(key)
    if type(value) is not int or not low <= value <= high:
        raise _bad_field(header, key, f"a whole number from {low} to {high}")
    return value


def _quantity(header: dict[str, Any], key: str, *, zero_allowed: bool = False) -> float | None:
    value = header.get(key)
    if value is None:
        return None
    low = 0 if zero_allowed else 1 / MAX_QUANTITY
    if type(value) not in (int, float) or not low <= value <= MAX_QUANTITY:
        raise _bad_field(header, key, f"a number from {low:g} to {MAX_QUANTITY:g}, or leave it out")
    return float(value)


def _datatype(header: dict[str, Any]) -> Datatype:
    name = header.get("dtype")
    if type(name) is not str or name not in DATATYPES:
        raise _bad_field(header, "dtype", "a SigMF name, such as 'cf32_le' for NumPy's complex64")
    return DATATYPES[name]


def _shape(header: dict[str, Any]) -> tuple[int, int]:
    shape = header.get("shape")
    if type(shape) is list and len(shape) == 2:
        rows, columns = shape
        if type(rows) is int and type(columns) is int and rows > 0 and columns > 0:
            return rows, columns
    raise _bad_field(header, "shape", "[snapshots, channels], two whole numbers above zero")


def check_size(size_bytes: int) -> None:
    if size_bytes > MAX_FRAME_BYTES:
        raise FrameError(
            f"the frame has {size_bytes} bytes of samples, over the limit of {MAX_FRAME_BYTES >> 20} MiB; "
            "send fewer snapshots per frame",
            "oversized",
        )


def _samples(payload: Part, datatype: Datatype, shape: tuple[int, int], channels: int | None) -> NDArray[Any]:
    rows, columns = shape
    needed = rows * columns * datatype.sample_bytes
    if needed != len(payload):
        raise FrameError(
            f"shape [{rows}, {columns}] of {datatype.name} takes {needed} bytes, but {len(payload)} came; "
            "check the header's shape and dtype",
            "oversized" if needed > MAX_FRAME_BYTES else "wrong_size",
        )
    if channels is not None and columns != channels:
        remedy = "send the transpose, one row per snapshot" if rows == channels else "check --array"
        raise FrameError(
            f"the frame has {columns} channels, but {channels} are expected; {remedy}", "wrong_size"
        )
    return datatype.decode(payload).reshape(shape)


def _checked_covariance(data: NDArray[Any]) -> NDArray[Any]:
    """The nearest Hermitian matrix, in double precision, if `data` is a covariance up to rounding."""
    if data.shape[0] != data.shape[1] or len(data) > MAX_ELEMENTS:
        raise FrameError(
            f"the covariance has shape {list(data.shape)}; send [M, M] with M up to {MAX_ELEMENTS}",
            "wrong_size",
        )
    if not np.isfinite(data).all():
        raise FrameError("the covariance holds NaN or infinity; check the sender", "non_finite")
    matrix = data.astype(np.complex128)
    components = matrix.view(np.float64)
    unit = (components / (np.abs(components).max() or 1.0)).view(np.complex128)
    if np.abs(unit - unit.conj().T).max() > _COVARIANCE_TOLERANCE:
        raise FrameError(
            "the covariance is not Hermitian; send R[i, j] = mean of x_i conj(x_j), both triangles"
        )
    if np.linalg.eigvalsh(unit)[0] < -_COVARIANCE_TOLERANCE * len(unit):
        raise FrameError("the covariance is not positive semidefinite; send R[i, j] = mean of x_i conj(x_j)")
    return matrix / 2 + matrix.conj().T / 2
