"""The header that a GNU Radio sink puts before its samples when Pass Tags is on, and what its tags say."""

import math
import struct
from dataclasses import dataclass, replace

from doastream.formats.gnuradio import pmt
from doastream.formats.wire import MAX_QUANTITY, FrameError, Part

MAGIC = b"\xf0\x5f\x01"
MAX_TAGS = 4096

_START = struct.Struct("<3sQQ")
_FOLLOWED = (b"rx_freq", b"rx_rate", b"rx_time")
# A radio whose clock was never set counts from power-up, which is no Unix time.
_EARLIEST_UNIX_S = 1e9


@dataclass(frozen=True, slots=True)
class Tag:
    item: int
    key: bytes
    value: float


@dataclass(frozen=True, slots=True)
class Message:
    payload: memoryview
    offset: int | None = None
    """The first item's index since the flowgraph started; None without a header."""
    tags: tuple[Tag, ...] = ()
    """Only those that are followed, in order."""


def has_header(data: Part) -> bool:
    """Samples match the magic and a believable tag count by chance about once in 2**56 messages."""
    return len(data) >= _START.size and data[:3] == MAGIC and _START.unpack_from(data)[2] < 2**32


def parse_tagged(data: Part) -> Message:
    if len(data) < _START.size or data[:3] != MAGIC:
        raise FrameError("the message has no tag header; turn the sink's Pass Tags on, or leave out tags=1")
    _, offset, count = _START.unpack_from(data)
    if count > MAX_TAGS:
        raise FrameError(f"the message states {count} tags; send at most {MAX_TAGS}", "oversized")
    reader, tags = pmt.Reader(data, _START.size), []
    for _ in range(count):
        (item,), key, value = reader.unpack("<Q"), reader.value(), reader.value()
        reader.skip()
        number = sum(value) if isinstance(value, tuple) and key == b"rx_time" else value
        if isinstance(key, bytes) and key in _FOLLOWED and isinstance(number, float):
            tags.append(Tag(item, key, number))
    return Message(memoryview(data)[reader.position :], offset, tuple(sorted(tags, key=lambda tag: tag.item)))


@dataclass(frozen=True, slots=True)
class TagState:
    """What is known about the stream at some snapshot."""

    frequency_hz: float | None = None
    rate_hz: float | None = None
    clock: tuple[int, float] | None = None
    """A snapshot's index, and its Unix time."""

    def after(self, tag: Tag, snapshot: int) -> "TagState":
        if tag.key == b"rx_time":
            is_unix = _EARLIEST_UNIX_S <= tag.value <= MAX_QUANTITY
            return replace(self, clock=(snapshot, tag.value) if is_unix else None)
        if not 1 / MAX_QUANTITY <= tag.value <= MAX_QUANTITY:
            return self
        if tag.key == b"rx_freq":
            return replace(self, frequency_hz=tag.value)
        # The samples up to here ran at the old rate.
        now = self.time(snapshot)
        return replace(self, rate_hz=tag.value, clock=self.clock if now is None else (snapshot, now))

    def time(self, snapshot: int) -> float | None:
        if self.clock is None or self.rate_hz is None:
            return None
        return self.clock[1] + (snapshot - self.clock[0]) / self.rate_hz

    def change_from(self, old: "TagState") -> str | None:
        """Learning a value is no change, and neither is a repeated tag."""
        for name, before, after in (
            ("frequency", old.frequency_hz, self.frequency_hz),
            ("sample rate", old.rate_hz, self.rate_hz),
        ):
            if before and after and not math.isclose(before, after):
                return f"the {name} changed from {before:.10g} to {after:.10g} Hz"
        return None
