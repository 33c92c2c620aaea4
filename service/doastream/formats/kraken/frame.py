"""One frame of Heimdall V1, the KrakenSDR and KerberosSDR firmware: on TCP 5000, or in an .iqf file."""

import struct
from dataclasses import dataclass

from doastream.errors import InputError
from doastream.formats.datatypes import DATATYPES
from doastream.formats.feed import Block
from doastream.formats.wire import FrameError

# A natively aligned C struct, hence the two 4-byte holes. Fields that say nothing to us are skipped too.
_LAYOUT = struct.Struct("<2I20xI4x4xQ8xQI4xQ4xI12x2I32I4I768xI")

HEADER_BYTES = _LAYOUT.size
SYNC_WORD = 0x2BF7B95A
VERSION = 7
MAX_CHANNELS = 32
# Five channels at the firmware's own ceiling of 2**23 samples. Its default frame is 40 MiB.
MAX_PAYLOAD_BYTES = 320 * 2**20

_DATA_FRAME = 0
_OTHER_FRAMES = {
    1: "settling after a change of settings",
    2: "sending its test pattern",
    3: "calibrating on its noise source",
    4: "waiting for a trigger",
}
_DATATYPES = {8: DATATYPES["cu8"], 32: DATATYPES["cf32_le"]}


@dataclass(frozen=True, slots=True)
class Header:
    frame_type: int
    channels: int
    frequency_hz: int
    sample_rate_hz: int
    length: int
    """Samples per channel."""
    time_ms: int
    index: int
    """Rises by one per frame of any type, modulo 2**32."""
    bit_depth: int
    overdrive_flags: int
    gains: tuple[int, ...]
    """Tenths of a dB, one per channel."""
    delay_synced: bool
    phase_synced: bool
    noise_source_on: bool

    @property
    def payload_bytes(self) -> int:
        return self.channels * self.length * 2 * self.bit_depth // 8

    @property
    def usable(self) -> bool:
        """Whether the samples come from the antennas, aligned in time and phase."""
        return self.unusable_because is None

    @property
    def unusable_because(self) -> str | None:
        """What the receiver is doing instead, to follow "the Kraken is"."""
        if self.frame_type != _DATA_FRAME:
            return _OTHER_FRAMES.get(self.frame_type, "sending frames of an unknown type")
        if self.noise_source_on:
            return "calibrating on its noise source"
        if not self.delay_synced:
            return "aligning its channels in time"
        if not self.phase_synced:
            return "aligning its channels in phase"
        return None if self.length else "sending empty frames"


def parse_header(buffer: bytes | bytearray | memoryview) -> Header:
    """The header at the start of `buffer`, with its sizes bounded; or an InputError."""
    if len(buffer) < HEADER_BYTES:
        raise InputError(f"a Kraken header has {HEADER_BYTES} bytes, not {len(buffer)}; the frame is cut off")
    sync, kind, channels, frequency, rate, length, time_ms, index, depth, overdrive, *rest = (
        _LAYOUT.unpack_from(buffer)
    )
    *gains, delay, phase, _, noise, version = rest
    if sync != SYNC_WORD:
        raise InputError("the Kraken sync word is missing; this is not a frame of Heimdall V1, version 7")
    if version != VERSION:
        raise InputError(
            f"the Kraken header has version {version}; use firmware that sends version {VERSION}"
        )
    header = Header(
        *(kind, channels, frequency, rate, length, time_ms, index, depth, overdrive),
        gains=tuple(gains[:channels]),
        delay_synced=delay == 1,
        phase_synced=phase == 1,
        noise_source_on=noise != 0,
    )
    _check_sizes(header)
    return header


def _check_sizes(header: Header) -> None:
    if header.channels > MAX_CHANNELS or (header.length and not header.channels):
        raise InputError(
            f"the Kraken header states {header.channels} channels, outside 1 to {MAX_CHANNELS}; it is damaged"
        )
    if header.length and header.bit_depth not in _DATATYPES:
        raise InputError(
            f"the Kraken header states {header.bit_depth}-bit samples, not 8 or 32; it is damaged"
        )
    if header.payload_bytes > MAX_PAYLOAD_BYTES:
        raise FrameError(
            f"the Kraken frame has {header.payload_bytes >> 20} MiB of samples, over the limit of "
            f"{MAX_PAYLOAD_BYTES >> 20} MiB; lower cpi_size in daq_chain_config.ini",
            "oversized",
        )


def block(header: Header, payload: bytes | bytearray | memoryview) -> Block:
    """The samples of a usable frame. Floats are not copied: the block is a transposed view of `payload`."""
    if not header.usable:
        raise InputError(f"the frame holds no directions: the Kraken is {header.unusable_because}")
    raw = memoryview(payload).cast("B")
    if len(raw) < header.payload_bytes:
        raise InputError(f"the Kraken frame is cut off after {len(raw)} of {header.payload_bytes} bytes")
    samples = _DATATYPES[header.bit_depth].decode(raw[: header.payload_bytes])
    is_raw = header.bit_depth == 8
    if is_raw:
        samples /= 127.5
    return Block(
        samples.reshape(header.channels, header.length).T,
        time=header.time_ms / 1000 or None,
        sample_rate_hz=float(header.sample_rate_hz) or None,
        frequency_hz=float(header.frequency_hz) or None,
        clipped=tuple(m for m in range(header.channels) if header.overdrive_flags >> m & 1),
        # The firmware removes each channel's mean when it calibrates, which it does on floats.
        dc_offset=is_raw,
        exact_frequency=True,
    )
