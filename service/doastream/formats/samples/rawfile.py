"""Interleaved samples with no header, as GNU Radio's File Sink and most receivers' own tools write them."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from doastream.errors import InputError
from doastream.formats.address import Options
from doastream.formats.datatypes import DATATYPES, Datatype
from doastream.formats.feed import END, Block, FeedItem
from doastream.formats.samples.file_span import Extent
from doastream.formats.samples.reading import MAX_CHANNELS, clipped_channels, pieces
from doastream.formats.samples.sample_type import PROBE_BYTES, likelier_type, looks_interleaved, looks_real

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
    rb"\x89HDF\r\n": ".h5",
    rb"fLaC\0": ".flac",
}

_log = logging.getLogger(__name__)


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

    def items(self, block_snapshots: int, start: int = 0, stop: int = END) -> Iterator[FeedItem]:
        for first, count in pieces(start, min(stop, self.length), block_snapshots, self.channels):
            yield self.block(first, count)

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
    recording = _with_checked_type(path, recording, is_given="dtype" in options.values, is_guess=name is None)
    datatype = recording.datatype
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


def holds_one_channel(path: Path, options: Options, channels: int) -> bool:
    """Whether nothing suggests that a file interleaves `channels`."""
    recording = open_raw(path, 1, options)
    return not looks_interleaved(recording.datatype.decode(_probe(recording)), channels)


def _probe(recording: RawRecording) -> bytes:
    """Whole snapshots from the middle, since a recording may start with silence."""
    step, size = 16 * recording.channels, recording.extent.size
    start = max(0, size - PROBE_BYTES) // 2 // step * step
    return bytes(recording.extent.read(start, min(size - start, PROBE_BYTES) // step * step))


def _with_checked_type(
    path: Path, recording: RawRecording, *, is_given: bool, is_guess: bool
) -> RawRecording:
    """A type that the user gave is obeyed, that of a suffix must fit, and a guess may become doubles."""
    content, stated = _probe(recording), recording.datatype.name
    likelier = likelier_type(content, recording.datatype)
    if is_guess and likelier in (None, "cf64_le"):
        datatype = DATATYPES[likelier or stated]
        if looks_real(datatype.decode(content).reshape(-1, recording.channels)):
            raise InputError(
                f"{path} seems to hold real samples, not I and Q; name its sample type, "
                f"as ?dtype=r{datatype.name[1:]} or ?dtype={datatype.name}"
            )
        if likelier:
            _log.warning("%s holds 64-bit floats, so it is read as ?dtype=cf64_le", path)
        return replace(recording, datatype=datatype)
    if likelier is not None:
        remedy = f"it looks like ?dtype={likelier}" if likelier else "try ?dtype=ci16_le or ?dtype=cu8"
        if likelier.startswith("c") and not is_given:
            remedy += f", or ?dtype=r{likelier[1:]} if it is sound or other real samples"
        if not is_given:
            raise InputError(f"{path} does not seem to hold {stated}; name its sample type: {remedy}")
        _log.warning("%s does not seem to hold %s, so the result may be wrong; %s", path, stated, remedy)
    return recording
