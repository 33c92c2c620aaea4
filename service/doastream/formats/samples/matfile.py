"""MATLAB's .mat files, up to version 7.

SciPy decodes the samples. It trusts the sizes and type codes in a file, to the point of crashing on a
damaged one, so the variables are listed here, and SciPy is handed only the chosen one, checked.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from doastream.errors import InputError
from doastream.formats.samples.reading import (
    ArrayRecording,
    Shape,
    check_loadable,
    choose_variable,
    oriented,
    reading,
)

_FILE_HEADER_BYTES = 128
_VARIABLE_HEADER_BYTES = 1024
_CHUNK_BYTES = 2**16
_MATRIX, _COMPRESSED = 14, 15
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_STORAGE_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}
_WIDEST_BYTES = 8


@dataclass(frozen=True, slots=True)
class _Variable:
    shape: Shape
    components: int
    file_offset: int
    data_offset: int
    """From the start of the unpacked variable to its first array of numbers."""


def open_mat(path: Path, channels: int | None, variable: str | None = None) -> ArrayRecording:
    # Imported here, so that a live feed does not pay for SciPy's file readers.
    import scipy.io

    matlab: Any = scipy.io.matlab  # Its type stubs leave out open files.
    with reading(path), path.open("rb") as file:
        version = matlab.matfile_version(file)[0]
        if version == 2:
            raise InputError(f"{path} is a MATLAB v7.3 (HDF5) file; save it again with save(..., '-v7')")
        if version == 0:
            check_loadable(path, path.stat().st_size)
            # In memory, a read can be no larger than the file, whatever a header claims.
            source = io.BytesIO(file.read())
            shapes = {name: shape for name, shape, kind in matlab.whosmat(source) if kind == "double"}
            name = choose_variable(path, shapes, channels, variable)
        else:
            name, source = _extract(path, file, channels, variable)
        return oriented(matlab.loadmat(source, variable_names=[name])[name], channels)


def _extract(path: Path, file: IO[bytes], channels: int | None, wanted: str | None) -> tuple[str, io.BytesIO]:
    """The chosen variable's name, and a file that holds it alone, uncompressed."""
    header = file.read(_FILE_HEADER_BYTES)
    order = "<" if header[-2:] == b"IM" else ">"
    variables = dict(_numeric_variables(path, file, order))
    name = choose_variable(path, {name: found.shape for name, found in variables.items()}, channels, wanted)
    chosen = variables[name]
    count = math.prod(chosen.shape)
    most_bytes = chosen.components * count * _WIDEST_BYTES
    check_loadable(path, most_bytes)
    content = _unpack(file, chosen.file_offset, order, most_bytes + 2 * _VARIABLE_HEADER_BYTES)
    offset = chosen.data_offset
    for _ in range(chosen.components):
        storage, data, offset = _element(memoryview(content), offset, order)
        if storage not in _STORAGE_BYTES or len(data) != count * _STORAGE_BYTES[storage]:
            raise ValueError("the samples do not match their shape")
    return name, io.BytesIO(header + content)


def _numeric_variables(path: Path, file: IO[bytes], order: str) -> Iterator[tuple[str, _Variable]]:
    start, end, seen = _FILE_HEADER_BYTES, path.stat().st_size, 0
    while start < end:
        seen += 1
        check_loadable(path, 0, seen)
        file.seek(start)
        following = start + 8 + struct.unpack(order + "II", file.read(8))[1]
        if following > end:
            raise ValueError("it ends inside a variable")
        head = memoryview(_unpack(file, start, order, _VARIABLE_HEADER_BYTES))
        kind, _, _, _, flags = struct.unpack_from(order + "5I", head)
        if kind == _MATRIX and flags & 0xFF in _NUMERIC_CLASSES and not flags & _LOGICAL_FLAG:
            _, dimensions, offset = _element(head, 24, order)
            _, name, offset = _element(head, offset, order)
            shape = struct.unpack(f"{order}{len(dimensions) // 4}i", dimensions)
            if name:  # MATLAB keeps its own workspace data in a nameless variable.
                components = 2 if flags & _COMPLEX_FLAG else 1
                yield bytes(name).decode("latin-1"), _Variable(shape, components, start, offset)
        start = following


def _unpack(file: IO[bytes], start: int, order: str, most_bytes: int) -> bytearray:
    """At most `most_bytes` of the variable at `start`, from its tag on, inflated if need be."""
    file.seek(start)
    tag = file.read(8)
    kind, size = struct.unpack(order + "II", tag)
    if kind != _COMPRESSED:
        return bytearray(tag) + file.read(min(size, most_bytes))
    content, inflater = bytearray(), zlib.decompressobj()
    while len(content) < most_bytes and (chunk := file.read(min(size, _CHUNK_BYTES))):
        size -= len(chunk)
        content += inflater.decompress(chunk, most_bytes - len(content))
    return content


def _element(content: memoryview, offset: int, order: str) -> tuple[int, memoryview, int]:
    """The type code and data of the tagged element at `offset`, and where the next one starts."""
    kind, size = struct.unpack_from(order + "II", content, offset)
    if kind >> 16:  # Up to four bytes share the tag's own eight.
        return kind & 0xFFFF, content[offset + 4 : offset + 4 + min(kind >> 16, 4)], offset + 8
    start = offset + 8
    if start + size > len(content):
        raise ValueError("an element runs past its variable")
    return kind, content[start : start + size], start + size + -size % 8
