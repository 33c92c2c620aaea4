"""The KrakenSDR's .iqf files: frames as on the wire, usually one to a file."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from doastream.errors import InputError
from doastream.formats.feed import END, Block, FeedItem, Loss, Notice
from doastream.formats.kraken import frame as kraken_frame
from doastream.formats.kraken.frame import HEADER_BYTES, Header
from doastream.formats.samples.file_span import Extent
from doastream.formats.samples.filenames import natural_key
from doastream.formats.samples.reading import pieces

_INDEX_RANGE = 2**32
_PADDING_PIECE_BYTES = 2**16


class IqfRecording:
    """The files in numerical order, since their counters have no leading zeros."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._files = [Extent.of(path) for path in sorted(set(paths), key=natural_key)]
        first: Header | None = None
        self.length, reason = 0, None
        for header, payload in self._frames():
            if reason := header.unusable_because:
                continue
            first = first or header
            if header.channels != first.channels:
                raise InputError(
                    f"{payload.path} has {header.channels} channels after frames of {first.channels}; "
                    "give the files of one recording"
                )
            self.length += header.length
        if first is None:
            raise InputError(
                f"{paths[0]} holds no usable frame: the Kraken was {reason}; record once it has calibrated"
            )
        self.channels = first.channels
        self.sample_rate_hz = float(first.sample_rate_hz) or None
        self.frequency_hz = float(first.frequency_hz) or None

    def items(self, block_snapshots: int, start: int = 0, stop: int = END) -> Iterator[FeedItem]:
        last: Header | None = None
        for header, payload in self._frames():
            if stop <= 0:
                return
            if last is not None and start <= 0:
                yield from _between(last, header)
            last = header
            if not header.usable:
                if start <= 0:
                    yield Notice("calibrating", f"the Kraken was {header.unusable_because}")
                continue
            for first, count in pieces(
                max(start, 0), min(stop, header.length), block_snapshots, self.channels
            ):
                yield _block(header, payload, first, count)
            start, stop = start - header.length, stop - header.length

    def _frames(self) -> Iterator[tuple[Header, Extent]]:
        for file in self._files:
            offset = 0
            while not offset or offset < file.size:
                header = _header_at(file, offset)
                yield header, file.part(offset + HEADER_BYTES, header.payload_bytes)
                offset = _past_padding(file, offset + HEADER_BYTES + header.payload_bytes)


def _header_at(file: Extent, offset: int) -> Header:
    content = file.read(offset, HEADER_BYTES)
    try:
        header = kraken_frame.parse_header(content)
    except InputError as error:
        raise InputError(f"{file.path}, byte {offset}: {error}") from None
    if (present := file.size - offset - HEADER_BYTES) < header.payload_bytes:
        raise InputError(
            f"{file.path} is truncated: its frame has {present} of {header.payload_bytes} bytes of samples; "
            "copy it again, or leave it out"
        )
    return header


def _past_padding(file: Extent, offset: int) -> int:
    """The stock recorder appends the unused part of its buffer. No header starts with a zero."""
    size = 1
    while offset < file.size:
        piece = bytes(file.read(offset, min(size, file.size - offset)))
        rest = piece.lstrip(b"\0")
        offset += len(piece) - len(rest)
        if rest:
            break
        size = _PADDING_PIECE_BYTES
    return offset


def _block(header: Header, payload: Extent, start: int, count: int) -> Block:
    """A stretch of the frame, which stores its channels one after another, as a shorter frame."""
    sample_bytes = header.payload_bytes // (header.channels * header.length)
    content = bytearray().join(
        payload.read((channel * header.length + start) * sample_bytes, count * sample_bytes)
        for channel in range(header.channels)
    )
    block = kraken_frame.block(replace(header, length=count), content)
    if block.time is None or block.sample_rate_hz is None:
        return block
    return replace(block, time=block.time - (header.length - start - count) / block.sample_rate_hz)


def _between(last: Header, header: Header) -> Iterator[FeedItem]:
    step = (header.index - last.index) % _INDEX_RANGE
    if step > _INDEX_RANGE // 2:
        yield Notice("restarted", f"the frame count went from {last.index} back to {header.index}")
    elif step > 1:
        yield Loss("gap", f"the recording lacks {step - 1} frame(s) before frame {header.index}", step - 1)
    if last.usable and header.usable and _tuning(last) != _tuning(header):
        yield Notice("retuned", "the Kraken's frequency, rate or gains changed")


def _tuning(header: Header) -> tuple[int, ...]:
    return header.frequency_hz, header.sample_rate_hz, *header.gains
