"""HDF5 files, read in pieces: acoular's, MATLAB's v7.3, and any with a matrix of samples."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doastream.errors import InputError
from doastream.formats.address import Options
from doastream.formats.feed import END, FeedItem, Recording
from doastream.formats.samples.file_span import Extent
from doastream.formats.samples.reading import (
    MAX_BLOCK_SAMPLES,
    ArrayRecording,
    Shape,
    check_loadable,
    layout,
    matrix_shape,
    pieces,
    reading,
)
from doastream.formats.samples.variables import Variables, open_variables

SUFFIXES = (".h5", ".hdf5", ".hdf", ".he5")
SIGNATURE = b"\x89HDF\r\n\x1a\n"

_COMPONENTS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
_MOST_DEPTH = 16


class _Dataset:
    sample_rate_hz: float | None = None
    frequency_hz: float | None = None

    def __init__(self, path: Path, dataset: Any, channels: int | None) -> None:
        if dataset.is_virtual or dataset.external:
            raise InputError(f"{path} keeps its samples in other files, which are not read; give those")
        if not dataset.id.get_storage_size():
            raise InputError(f"{path} has room for samples, but none were written; record it again")
        check_loadable(path, math.prod(dataset.chunks or ()) * dataset.dtype.itemsize)
        self._file, self._name = Extent.of(path), dataset.name
        self.length, self.channels, self._channels_first = layout(dataset.shape, channels)
        lone = [axis for axis, size in enumerate(dataset.shape) if size == self.length]
        self._time_axis = lone[-1 if self._channels_first else 0]

    def items(self, block_snapshots: int, start: int = 0, stop: int = END) -> Iterator[FeedItem]:
        with reading(self._file.path), _open(self._file.path) as file:
            dataset = file[self._name]
            # Each read inflates whole chunks, so it takes many blocks at once.
            size = max(1, MAX_BLOCK_SAMPLES // self.channels // block_snapshots) * block_snapshots
            for first, count in pieces(start, min(stop, self.length), size, self.channels):
                self._file.read(0, 0)  # raises if the file has changed
                values = _numbers(dataset[(*[slice(None)] * self._time_axis, slice(first, first + count))])
                rows = values.reshape(-1, count).T if self._channels_first else values.reshape(count, -1)
                yield from ArrayRecording(rows).items(block_snapshots)


def open_hdf5(path: Path, channels: int | None, options: Options) -> Recording:
    with reading(path), _open(path) as file:
        found = _numeric(path, file)
        shapes: dict[str, Shape] = {name: tuple(value.shape) for name, value in found.items()}
        variables = Variables(
            shapes,
            lambda name, count: _Dataset(path, found[name], count),
            lambda name: complex(_numbers(np.asarray(found[name][()])).item()),
        )
        # Acoular's layout is known, so nothing else in the file competes.
        is_acoular = len(matrix_shape(shapes.get("time_data", ()), channels)) == 2
        defaults = {"variable": "time_data"} if is_acoular else {}
        return open_variables(path, variables, channels, Options(defaults | options.values))


def _open(path: Path) -> Any:
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{path} is HDF5 (as MATLAB's v7.3 is), which needs h5py; run pip install 'doastream[hdf5]'"
        ) from None
    path.open("rb").close()  # for a plain reason if it cannot be read
    return h5py.File(path, "r", locking=False)


def _numeric(path: Path, file: Any) -> dict[str, Any]:
    """Datasets, and attributes that hold one number. Links to other files are not followed."""
    found: dict[str, Any] = {}
    seen = 0

    def visit(name: str, item: Any) -> None:
        nonlocal seen
        check_loadable(path, 0, seen := seen + 1)
        name = name.replace("/", ".")
        if name.startswith(("#subsystem#", "#refs#")) or item.attrs.get("MATLAB_class") in (
            b"char",
            b"logical",
        ):
            return
        dtype = getattr(item, "dtype", None)
        if dtype is not None and (dtype.kind in "iufc" or _components(dtype)) and item.shape is not None:
            found[name] = item
        elif dtype is not None and dtype.kind == "O" and item.shape and name.count(".") < _MOST_DEPTH:
            # MATLAB keeps the contents of cells and of struct arrays' fields elsewhere, under made-up names.
            check_loadable(path, 0, item.size)
            owner, _, field = (name, "", "") if "MATLAB_class" in item.attrs else name.rpartition(".")
            for number, reference in enumerate(item[()].flat if "#refs#" in file else (), 1):
                if reference and not isinstance(reference, bytes | str | np.ndarray):
                    walk(f"{owner}.{number}.{field}".strip("."), file[reference])
        for key in item.attrs:
            stored = item.attrs.get_id(key)
            if stored.shape in ((), (1,), (1, 1)) and stored.dtype.kind in "iuf":
                found[f"{name}.{key}".lstrip(".")] = np.asarray(item.attrs[key])

    def walk(name: str, item: Any) -> None:
        visit(name, item)
        if hasattr(item, "visititems"):
            item.visititems(lambda inner, member: visit(f"{name}/{inner}".lstrip("/"), member))

    walk("", file)
    return found


def _components(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The fields of I and Q, if the type is such a pair."""
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "if"}
    return next(((names[i], names[q]) for i, q in _COMPONENTS if names.keys() == {i, q}), None)


def _numbers(values: NDArray[Any]) -> NDArray[Any]:
    pair = _components(values.dtype)
    return values if pair is None else np.asarray(values[pair[0]] + 1j * values[pair[1]])
