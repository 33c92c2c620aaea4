"""MATLAB's .mat files, with the matrices inside their structs and cells.

SciPy trusts the sizes and type codes in a file, to the point of crashing on a damaged one, and loads a
struct whole. So it reads only version 4, versions 5 to 7 are taken apart here, and 7.3 is HDF5.
"""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from doastream.formats.address import Options
from doastream.formats.feed import Recording
from doastream.formats.samples.hdf5 import SIGNATURE, open_hdf5
from doastream.formats.samples.reading import MAX_VARIABLES, Shape, check_loadable, oriented, reading
from doastream.formats.samples.variables import Variables, open_variables

_FILE_HEADER_BYTES = 128
_VARIABLE_HEADER_BYTES = 1024
_CHUNK_BYTES = 2**16
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT = 1, 2
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), start=6))
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_STORAGE = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_WIDEST_BYTES = 8
_MOST_DEPTH = 8

_Found = tuple[str, Shape, Callable[[], NDArray[Any]]]
"""A numeric array's name, its shape, and what loads it."""


@dataclass(frozen=True, slots=True)
class _Head:
    """What the first three elements of a matrix say."""

    name: str
    shape: Shape
    flags: int
    end: int

    @classmethod
    def of(cls, body: memoryview, order: str) -> "_Head":
        _, flags, offset = _element(body, 0, order)
        if flags[0 if order == "<" else 3] not in (_CELL, _STRUCT, *_CLASSES):
            return cls("", (), 0, offset)  # Objects are laid out differently.
        _, dimensions, offset = _element(body, offset, order)
        _, name, offset = _element(body, offset, order)
        shape = struct.unpack(f"{order}{len(dimensions) // 4}I", dimensions)
        return cls(bytes(name).decode("latin-1"), shape, struct.unpack_from(order + "I", flags)[0], offset)

    @property
    def kind(self) -> int:
        return 0 if self.flags & _LOGICAL_FLAG else self.flags & 0xFF

    @property
    def components(self) -> int:
        return 2 if self.flags & _COMPLEX_FLAG else 1


def open_mat(path: Path, channels: int | None, options: Options) -> Recording:
    with reading(path), path.open("rb") as file:
        header = file.read(_FILE_HEADER_BYTES)
        # Octave's -hdf5 writes no MATLAB header.
        if header.startswith(SIGNATURE) or header[124:] in (b"\0\2IM", b"\2\0MI"):
            return open_hdf5(path, channels, options)
        if 0 in header[:4]:
            found = list(_version_4(path))
        elif header[126:] in (b"IM", b"MI"):
            order = "<" if header[126:] == b"IM" else ">"
            found = list(_version_5(path, file, order, options.values.get("variable")))
        else:
            raise ValueError("it has no MATLAB header")
        loaders = {name: load for name, _, load in found}
        variables = Variables(
            {name: shape for name, shape, _ in found},
            lambda name, count: oriented(loaders[name](), count),
            lambda name: complex(loaders[name]().item()),
        )
        return open_variables(path, variables, channels, options)


def _version_4(path: Path) -> Iterator[_Found]:
    # Imported here, so that a live feed does not pay for SciPy's file readers.
    import scipy.io

    matlab: Any = scipy.io.matlab  # Its type stubs leave out open files.
    check_loadable(path, path.stat().st_size)
    # In memory, a read can be no larger than the file, whatever a header claims.
    source = io.BytesIO(path.read_bytes())

    def load(name: str) -> NDArray[Any]:
        return np.asarray(matlab.loadmat(source, variable_names=[name])[name])

    for name, shape, kind in matlab.whosmat(source):
        if kind == "double":
            yield name, shape, partial(load, name)


def _version_5(path: Path, file: IO[bytes], order: str, wanted: str | None) -> Iterator[_Found]:
    start, end, seen, loaded_bytes = _FILE_HEADER_BYTES, path.stat().st_size, 0, 0

    def body(start: int, size: int) -> memoryview:
        nonlocal loaded_bytes
        check_loadable(path, loaded_bytes := loaded_bytes + size)
        return memoryview(_unpack(file, start, order, size + 2 * _VARIABLE_HEADER_BYTES))[8:]

    def load(start: int, head: _Head) -> NDArray[Any]:
        return _numbers(body(start, head.components * math.prod(head.shape) * _WIDEST_BYTES), head, order)

    while start < end:
        check_loadable(path, 0, seen := seen + 1)
        file.seek(start)
        following = start + 8 + struct.unpack(order + "II", file.read(8))[1]
        if following > end:
            raise ValueError("it ends inside a variable")
        first = memoryview(_unpack(file, start, order, _VARIABLE_HEADER_BYTES))
        kind, size = struct.unpack_from(order + "II", first)
        # MATLAB keeps its own workspace data in a nameless variable.
        if kind == _MATRIX and size and (head := _Head.of(first[8:], order)).name:
            if head.kind in _CLASSES:
                yield head.name, head.shape, partial(load, start, head)
            elif head.kind and (size < _CHUNK_BYTES or (wanted or head.name).startswith(head.name)):
                inside = islice(_inside(head.name, body(start, size), order, 0), MAX_VARIABLES)
                yield from filter(None, inside)
        start = following


def _inside(name: str, body: memoryview, order: str, depth: int) -> Iterator[_Found | None]:
    """A matrix and those within it: `rec.x`, or `runs.2.x` among several. None for each that is no array."""
    head = _Head.of(body, order) if len(body) else _Head("", (), 0, 0)
    yield (name, head.shape, partial(_numbers, body, head, order)) if head.kind in _CLASSES else None
    if head.kind not in (_CELL, _STRUCT) or depth == _MOST_DEPTH:
        return
    fields, offset, count = [""], head.end, math.prod(head.shape)
    if head.kind == _STRUCT:
        _, stated, offset = _element(body, offset, order)
        _, names, offset = _element(body, offset, order)
        width = struct.unpack(order + "I", stated)[0] or 1
        padded = (
            bytes(names[k : k + width]) for k in range(0, min(len(names), width * MAX_VARIABLES), width)
        )
        fields = ["." + field.partition(b"\0")[0].decode("latin-1") for field in padded]
    for index in range(count if fields else 0):
        for field in fields:
            _, member, offset = _element(body, offset, order)
            place = f".{index + 1}" if count > 1 or head.kind == _CELL else ""
            yield from _inside(name + place + field, member, order, depth + 1)


def _numbers(body: memoryview, head: _Head, order: str) -> NDArray[Any]:
    parts, offset = [], head.end
    for _ in range(head.components):
        storage, data, offset = _element(body, offset, order)
        if storage not in _STORAGE or len(data) != math.prod(head.shape) * int(_STORAGE[storage][1]):
            raise ValueError("the samples do not match their shape")
        parts.append(np.frombuffer(data, order + _STORAGE[storage]))
    # MATLAB stores whole numbers in the narrowest type, which may be unsigned although they are not.
    values = parts[0].astype(np.result_type(_CLASSES[head.kind], "c8" if parts[1:] else _CLASSES[head.kind]))
    if parts[1:]:
        values.imag = parts[1]
    return values.reshape(head.shape, order="F")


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
