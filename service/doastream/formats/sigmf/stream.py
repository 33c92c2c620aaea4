"""One metadata file and its dataset, taken apart into captures."""

import hashlib
from dataclasses import dataclass, replace
from typing import Literal, get_args

from doastream.errors import InputError
from doastream.formats.samples.file_span import Extent
from doastream.formats.samples.rawfile import RawRecording, datatype_named
from doastream.formats.samples.reading import MAX_CHANNELS
from doastream.formats.sigmf.fields import MAX_CAPTURES, MAX_HZ, Fields

MAX_HASHED_BYTES = 256 * 2**20
"""Checking a larger dataset against its hash would hold up the start for seconds."""

Interruption = Literal["calibrating", "retuned", "restarted"]
INTERRUPTIONS: dict[str, Interruption] = {name: name for name in get_args(Interruption)}

_HASH_PIECE_BYTES = 2**20


@dataclass(frozen=True, slots=True)
class Capture:
    start: int
    header_bytes: int
    """Those of this capture and all before it."""
    lost: int
    """Snapshots missing from the stream between the first capture and this one."""
    frequency_hz: float | None
    time: float | None
    phase_offset_deg: float
    is_calibration: bool
    after: Interruption | None
    fields: Fields


@dataclass(frozen=True, slots=True)
class Stream:
    name: str
    samples: RawRecording
    """As if the captures' headers were not there."""
    captures: list[Capture]
    length: int
    sample_rate_hz: float | None
    first_element: int | None
    dc_offset: bool | None
    top: Fields
    """The global object."""
    collection: Fields | None = None

    def samples_of(self, capture: Capture) -> RawRecording:
        """Indexed like the whole stream, and valid within `capture`."""
        extent, skipped = self.samples.extent, capture.header_bytes
        return replace(self.samples, extent=extent.part(skipped, extent.size - skipped))


def parse_stream(meta: Fields, data: Extent) -> Stream:
    top = meta.child("global")
    top.check_extensions()
    if (datatype := datatype_named(top.text("core:datatype") or "")) is None:
        raise top.bad("core:datatype", "a SigMF datatype such as cf32_le")
    samples = RawRecording(data, datatype, top.whole("core:num_channels", 1, MAX_CHANNELS) or 1)
    captures = _captures(meta, top.whole("core:offset") or 0)
    sample_bytes = data.size - captures[-1].header_bytes - (top.whole("core:trailing_bytes") or 0)
    length, surplus = divmod(sample_bytes, samples.snapshot_bytes)
    if length < captures[-1].start:
        raise InputError(
            f"the data of {meta.file} is truncated: it ends before the last capture; copy it again"
        )
    if surplus:
        raise InputError(
            f"the data of {meta.file} is truncated or mismatched: {sample_bytes} bytes are not whole "
            f"snapshots of {samples.channels} x {datatype.name}; copy it again, or mend the metadata"
        )
    _check_hash(top, data)
    return Stream(
        meta.file,
        samples,
        captures,
        length,
        top.number("core:sample_rate", 1 / MAX_HZ),
        top.whole("spatial:channel_index"),
        top.flag("doastream:dc_offset"),
        top,
    )


def _captures(meta: Fields, offset: int) -> list[Capture]:
    entries = meta.children("captures", MAX_CAPTURES) or [Fields(meta.file, {})]
    # Writers disagree on whether core:sample_start counts from core:offset or from the file's start.
    if (entries[0].whole("core:sample_start") or 0) < offset:
        offset = 0
    captures: list[Capture] = []
    header_bytes = lost = 0
    origin: int | None = None
    for entry in entries:
        start = (entry.whole("core:sample_start") or 0) - offset
        if captures and (start < captures[-1].start or "core:sample_start" not in entry.values):
            raise entry.bad("core:sample_start", "in ascending order from one capture to the next")
        header_bytes += entry.whole("core:header_bytes") or 0
        index = entry.whole("core:global_index")
        if origin is None:
            origin = 0 if index is None else index - start
        elif index is not None:
            lost = index - start - origin
        captures.append(_capture(entry, start, header_bytes, lost))
    return captures


def _capture(entry: Fields, start: int, header_bytes: int, lost: int) -> Capture:
    frequency_hz = entry.number("core:frequency") or 0.0
    return Capture(
        start,
        header_bytes,
        lost,
        frequency_hz if frequency_hz > 1 / MAX_HZ else None,  # Zero is how writers say baseband.
        entry.time("core:datetime"),
        entry.number("spatial:phase_offset") or 0.0,
        "spatial:calibration" in entry.values,
        INTERRUPTIONS.get(entry.text("doastream:after") or ""),
        entry,
    )


def matches_hash(extent: Extent, stated: str) -> bool:
    digest = hashlib.sha512()
    for offset in range(0, extent.size, _HASH_PIECE_BYTES):
        digest.update(extent.read(offset, min(_HASH_PIECE_BYTES, extent.size - offset)))
    return digest.hexdigest() == stated.strip().lower()


def _check_hash(top: Fields, data: Extent) -> None:
    stated = top.text("core:sha512")
    if stated and data.size <= MAX_HASHED_BYTES and not matches_hash(data, stated):
        raise InputError(
            f"the data of {top.file} does not match its core:sha512, so it is truncated or another file; "
            "copy it again, or remove that key"
        )
