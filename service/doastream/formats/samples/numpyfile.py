"""NumPy's .npy and .npz files. Headers are checked before any data is read, and nothing is unpickled."""

import io
import math
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from doastream.errors import InputError
from doastream.formats.address import Options
from doastream.formats.feed import END, FeedItem, Recording
from doastream.formats.samples.file_span import Extent
from doastream.formats.samples.reading import (
    ArrayRecording,
    Shape,
    check_loadable,
    check_shape,
    layout,
    oriented,
    pieces,
    reading,
)
from doastream.formats.samples.variables import Variables, open_variables

_MAX_HEADER_BYTES = 10_000
_NUMERIC_KINDS = "iufc"
# A member this small is loaded whole, which has zipfile verify its checksum.
_MAX_CHECKED_BYTES = 16 * 2**20
_LOCAL_HEADER = struct.Struct("<26xHH")


@dataclass(frozen=True, slots=True)
class _Header:
    shape: Shape
    order: Literal["C", "F"]
    dtype: np.dtype[Any]
    offset: int

    @property
    def data_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


class _StoredArray:
    """An uncompressed array, read in place."""

    sample_rate_hz: float | None = None
    frequency_hz: float | None = None

    def __init__(self, file: Extent, header: _Header, channels: int | None) -> None:
        self._samples = file.part(header.offset, header.data_bytes)
        self._dtype = header.dtype
        self.length, self.channels, channels_first = layout(header.shape, channels)
        self._is_interleaved = channels_first == (header.order == "F")

    def items(self, block_snapshots: int, start: int = 0, stop: int = END) -> Iterator[FeedItem]:
        for first, count in pieces(start, min(stop, self.length), block_snapshots, self.channels):
            if self._is_interleaved:
                rows = self._read(first * self.channels, count * self.channels).reshape(count, -1)
            else:
                rows = np.column_stack(
                    [self._read(k * self.length + first, count) for k in range(self.channels)]
                )
            yield from ArrayRecording(rows).items(count)

    def _read(self, first: int, count: int) -> NDArray[Any]:
        size = self._dtype.itemsize
        return np.frombuffer(self._samples.read(first * size, count * size), self._dtype)


def open_npy(path: Path, channels: int | None, options: Options) -> Recording:
    if "variable" in options.values:
        raise InputError(f"{path} holds one unnamed array; leave out ?variable=")
    with reading(path), path.open("rb") as file:
        header = _read_header(file)
        if header.dtype.kind not in _NUMERIC_KINDS:
            content = (
                "pickled objects, which are never loaded" if header.dtype.hasobject else "no plain numbers"
            )
            raise InputError(f"{path} holds {content}; save a real or complex array")
        check_shape(path, header.shape, channels)
        _check_complete(path, header, path.stat().st_size)
        file.seek(header.offset + header.data_bytes)
        if file.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX:
            raise InputError(
                f"{path} holds several arrays, saved one after another; save them as one, or one to a file"
            )
        return _StoredArray(Extent.of(path), header, channels)


def open_npz(path: Path, channels: int | None, options: Options) -> Recording:
    with reading(path), zipfile.ZipFile(path) as archive:
        headers, loaded_bytes = _numeric_members(path, archive), 0

        def load(name: str) -> NDArray[Any]:
            nonlocal loaded_bytes
            check_loadable(path, loaded_bytes := loaded_bytes + headers[name].data_bytes)
            with archive.open(f"{name}.npy") as file:
                return npy.read_array(file, allow_pickle=False)

        def open_member(name: str, count: int | None) -> Recording:
            header, member = headers[name], archive.getinfo(f"{name}.npy")
            _check_complete(path, header, member.file_size)
            if member.compress_type == zipfile.ZIP_STORED and header.data_bytes > _MAX_CHECKED_BYTES:
                return _StoredArray(_stored_member(Extent.of(path), member), header, count)
            return oriented(load(name), count)

        shapes = {name: header.shape for name, header in headers.items()}
        variables = Variables(shapes, open_member, lambda name: complex(load(name).item()))
        return open_variables(path, variables, channels, options)


def _stored_member(archive: Extent, member: zipfile.ZipInfo) -> Extent:
    name_bytes, extra_bytes = _LOCAL_HEADER.unpack(archive.read(member.header_offset, _LOCAL_HEADER.size))
    start = member.header_offset + _LOCAL_HEADER.size + name_bytes + extra_bytes
    if start + member.file_size > archive.size:
        raise ValueError("it ends inside a variable")
    return archive.part(start, member.file_size)


def _numeric_members(path: Path, archive: zipfile.ZipFile) -> dict[str, _Header]:
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    check_loadable(path, 0, len(members))
    headers = {}
    for member in members:
        # NumPy writes only these two, and zipfile unpacks the others with no bound on memory.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{path} uses a compression that NumPy does not write; save it with numpy.savez")
        with archive.open(member) as file:
            header = _read_header(file)
        if header.dtype.kind in _NUMERIC_KINDS:
            headers[member.filename.removesuffix(".npy")] = header
    return headers


def _read_header(file: IO[bytes]) -> _Header:
    # NumPy reads as many bytes as a header claims before it checks the claim, so it gets only a prefix.
    prefix = io.BytesIO(file.read(_MAX_HEADER_BYTES))
    read = npy.read_array_header_1_0 if npy.read_magic(prefix) == (1, 0) else npy.read_array_header_2_0
    shape, is_fortran, dtype = read(prefix)
    return _Header(shape, "F" if is_fortran else "C", dtype, prefix.tell())


def _check_complete(path: Path, header: _Header, size_bytes: int) -> None:
    if (present := size_bytes - header.offset) < header.data_bytes:
        raise InputError(
            f"{path} is truncated: it has {present} of {header.data_bytes} bytes of samples; "
            "copy or save it again"
        )
