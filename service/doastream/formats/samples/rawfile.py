"""Interleaved samples with no header, as GNU Radio's File Sink and most receivers' own tools write them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from doastream.errors import InputError
from doastream.formats.address import Options
from doastream.formats.datatypes import DATATYPES, Datatype
from doastream.formats.events import Block, Event
from doastream.formats.samples.file_span import Extent
from doastream.formats.samples.reading import MAX_CHANNELS, clipped_channels, pieces

SUFFIX_DATATYPES: dict[str, str | None] = {
    **dict.fromkeys((".cf32", ".fc32", ".cfile"), "cf32_le"),
    **dict.fromkeys((".cf64", ".fc64"), "cf64_le"),
    **dict.fromkeys((".cs16", ".ci16", ".sc16"), "ci16_le"),
    **dict.fromkeys((".cs8", ".ci8", ".sc8"), "ci8"),
    ".cu8": "cu8",
    **dict.fromkeys((".iq", ".bin", ".raw", ".dat")),
}
"""None where the suffix does not tell."""

_ALIASES = {"complex64": "cf32_le", "complex128": "cf64_le"}
_SIGNATURES = {
    rb"\x5a\xb9\xf7\x2b[\x00-\x05]\x00{3}": ".iqf",
    rb"\x93NUMPY": ".npy",
    rb"RIFF....WAVE": ".wav",
    rb"MATLAB \d": ".mat",
}
_PROBE_BYTES = 2**16
# Integers read as floats scatter over the whole range of exponents. No receiver's samples come near this.
_PLAUSIBLE_FLOAT = 1e25


@dataclass(frozen=True, slots=True)
class RawRecording:
    extent: Extent
    datatype: Datatype
    channels: int
    sample_rate_hz: float | None = None
    frequency_hz: float | None = None

    @property
    def snapshot_bytes(self) -> int:
        return self.channels * self.datatype.sample_bytes

    @property
    def length(self) -> int:
        return self.extent.size // self.snapshot_bytes

    def events(self, block_snapshots: int) -> Iterator[Event]:
        for start, count in pieces(0, self.length, block_snapshots, self.channels):
            yield self.block(start, count)

    def block(self, start: int, count: int) -> Block:
        content = self.extent.read(start * self.snapshot_bytes, count * self.snapshot_bytes)
        data = self.datatype.decode(content).reshape(count, self.channels)
        if self.datatype.component.kind == "f":
            return Block(data)
        # Integers come straight from a converter, with its limits and its offset.
        full_scale = 2 ** (8 * self.datatype.component.itemsize - 1) - 1
        return Block(data, clipped=clipped_channels(data, full_scale), dc_offset=True)


def datatype_named(name: str) -> Datatype | None:
    """By SigMF's name or a receiver tool's (cs16, fc32), in any case. Little-endian unless it says."""
    name = name.strip().lower()
    name = _ALIASES.get(name) or SUFFIX_DATATYPES.get(f".{name}") or name
    eight_bit = name.partition("8_")[0] + "8"
    return DATATYPES.get(name) or DATATYPES.get(f"{name}_le") or DATATYPES.get(eight_bit)


def open_raw(path: Path, channels: int | None, options: Options) -> RawRecording:
    name = options.values.get("dtype", SUFFIX_DATATYPES.get(path.suffix.lower()))
    if (datatype := datatype_named("cf32_le" if name is None else name)) is None:
        raise InputError(f"the input option dtype is {name!r}; give a SigMF name: cf32_le, ci16_le, cu8, ...")
    recording = RawRecording(Extent.of(path, may_grow=True), datatype, _channels(path, channels, options))
    _check_headerless(path, recording.extent)
    if "dtype" not in options.values and datatype.name == "cf32_le":
        _check_floats(path, recording.extent)
    if recording.extent.size % recording.snapshot_bytes:
        raise InputError(
            f"{path} has {recording.extent.size} bytes, which is not whole snapshots of "
            f"{recording.channels} x {datatype.name}; it is truncated, or needs another ?channels= or ?dtype="
        )
    return recording


def _channels(path: Path, expected: int | None, options: Options) -> int:
    count = options.positive("channels") or expected
    if count is None:
        raise InputError(f"{path} does not say how many channels it holds; add ?channels=M to the path")
    if count % 1 or count > MAX_CHANNELS:
        raise InputError(f"the input option channels is {count:g}; give a whole number up to {MAX_CHANNELS}")
    return int(count)


def _check_headerless(path: Path, extent: Extent) -> None:
    """A header read as samples would shift the channels against the elements."""
    start = bytes(extent.read(0, min(extent.size, 16)))
    for signature, suffix in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"{path} has a header, so it is not raw samples; give it as a {suffix} file")


def _check_floats(path: Path, extent: Extent) -> None:
    values = np.frombuffer(extent.read(0, min(extent.size // 4 * 4, _PROBE_BYTES)), "<f4")
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values[values != 0])
        plausible = (sizes < _PLAUSIBLE_FLOAT) & (sizes > 1 / _PLAUSIBLE_FLOAT)
    # A filter's start-up may leave a few tiny values in a real recording.
    if len(sizes) and plausible.mean() < 0.9:
        raise InputError(
            f"{path} does not hold 32-bit floats; name its sample type, as in ?dtype=ci16_le or ?dtype=cu8"
        )
