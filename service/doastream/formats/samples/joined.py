"""Recordings made of other recordings: one after another, side by side, or with facts added."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from doastream.errors import InputError
from doastream.formats.feed import END, Block, FeedItem, Recording
from doastream.formats.samples.reading import MAX_CHANNELS, rows_per_block

LENGTH_TOLERANCE = 0.01
"""Files of one take may be closed a buffer apart. A larger difference means another take or a cut file."""

_log = logging.getLogger(__name__)


def join(parts: Sequence[Recording], names: Sequence[str]) -> Recording:
    """Single-channel recordings are the elements of one array. Any others follow each other in time."""
    if len(parts) == 1:
        return parts[0]
    check_alike("channel count", [part.channels for part in parts], names)
    check_alike("sample rate", [part.sample_rate_hz for part in parts], names)
    check_alike("frequency", [part.frequency_hz for part in parts], names)
    return SideBySide(parts, names) if parts[0].channels == 1 else Concatenation(parts)


def check_alike(what: str, values: Sequence[float | None], names: Sequence[str]) -> None:
    for value, name in zip(values, names, strict=True):
        if value != values[0]:
            first, other = ("none" if number is None else f"{number:.12g}" for number in (values[0], value))
            raise InputError(
                f"the files differ in {what}: {names[0]} has {first} and {name} has {other}; "
                "give the files of one recording"
            )


def shared_length(lengths: Sequence[int], names: Sequence[str]) -> int:
    """How much of the elements' files is used. They are taken to start together."""
    if len(lengths) > MAX_CHANNELS:
        raise InputError(f"there are over {MAX_CHANNELS} single-channel files; give one for each element")
    shortest, longest = min(lengths), max(lengths)
    found = (
        f"{names[lengths.index(shortest)]} has {shortest} samples "
        f"and {names[lengths.index(longest)]} has {longest}"
    )
    if longest - shortest > LENGTH_TOLERANCE * longest:
        raise InputError(f"{found}; one is truncated or from another take, so give files of equal length")
    if shortest < longest:
        _log.warning("%s; the first %d of each are used", found, shortest)
    return shortest


def side_by_side(blocks: Sequence[Block]) -> Block:
    """Simultaneous blocks as one, cut to the shortest."""
    if len(blocks) == 1:
        return blocks[0]
    count, first = min(len(block.data) for block in blocks), 0
    clipped: list[int] = []
    for block in blocks:
        clipped += [first + channel for channel in block.clipped]
        first += block.data.shape[1]
    if len({block.data.dtype.kind for block in blocks}) > 1:
        raise InputError("some elements' files are real and others complex; give the files of one recording")
    return replace(
        blocks[0],
        data=np.hstack([block.data[:count] for block in blocks]),
        clipped=tuple(clipped),
        dc_offset=any(block.dc_offset for block in blocks),
    )


class Concatenation:
    def __init__(self, parts: Sequence[Recording]) -> None:
        self._parts = parts
        self.channels = parts[0].channels
        self.length = sum(part.length for part in parts)
        self.sample_rate_hz = parts[0].sample_rate_hz
        self.frequency_hz = parts[0].frequency_hz

    def items(self, block_snapshots: int, start: int = 0, stop: int = END) -> Iterator[FeedItem]:
        for part in self._parts:
            if start < part.length and stop > 0:
                yield from part.items(block_snapshots, max(start, 0), stop)
            start, stop = start - part.length, stop - part.length


class SideBySide:
    """One file per element. The parts must yield nothing but full blocks, up to their last."""

    def __init__(self, parts: Sequence[Recording], names: Sequence[str]) -> None:
        if repeated := next((name for name, count in Counter(names).items() if count > 1), None):
            raise InputError(f"{repeated} is given twice; give one file for each element")
        self._parts = parts
        self.channels = len(parts)
        self.length = shared_length([part.length for part in parts], names)
        self.sample_rate_hz = parts[0].sample_rate_hz
        self.frequency_hz = parts[0].frequency_hz

    def items(self, block_snapshots: int, start: int = 0, stop: int = END) -> Iterator[FeedItem]:
        size = rows_per_block(block_snapshots, self.channels)
        for items in zip(*(part.items(size, start, stop) for part in self._parts), strict=False):
            yield side_by_side([item for item in items if isinstance(item, Block)])


class Together:
    """A matrix of I and one of Q, with each channel's two next to each other."""

    def __init__(self, parts: Sequence[Recording]) -> None:
        self._parts = parts
        self.channels, self.length = 2 * parts[0].channels, parts[0].length
        self.sample_rate_hz, self.frequency_hz = parts[0].sample_rate_hz, parts[0].frequency_hz

    def items(self, block_snapshots: int, start: int = 0, stop: int = END) -> Iterator[FeedItem]:
        for items in zip(*(part.items(block_snapshots, start, stop) for part in self._parts), strict=True):
            i, q = (item for item in items if isinstance(item, Block))
            yield replace(i, data=np.stack([i.data, q.data], axis=-1).reshape(len(i.data), -1))


class IqPairs:
    """Real channels, taken two at a time as I and Q."""

    def __init__(self, inner: Recording) -> None:
        if inner.channels % 2 or is_complex(inner):
            raise InputError("pairs of I and Q need an even number of real channels; leave out ?iq=")
        self._inner = inner
        self.channels, self.length = inner.channels // 2, inner.length
        self.sample_rate_hz, self.frequency_hz = inner.sample_rate_hz, inner.frequency_hz

    def items(self, block_snapshots: int, start: int = 0, stop: int = END) -> Iterator[FeedItem]:
        for item in self._inner.items(block_snapshots, start, stop):
            if isinstance(item, Block):
                clipped = tuple(sorted({channel // 2 for channel in item.clipped}))
                item = replace(item, data=item.data[:, ::2] + 1j * item.data[:, 1::2], clipped=clipped)
            yield item


def is_complex(recording: Recording) -> bool:
    blocks = (item for item in recording.items(1) if isinstance(item, Block))
    return next((block.data.dtype.kind == "c" for block in blocks), False)


class Described:
    """A recording with what the user knows of it. The file's own rate and frequency come first."""

    def __init__(
        self, inner: Recording, rate_hz: float | None, frequency_hz: float | None, dc_offset: bool | None
    ) -> None:
        self._inner = inner
        self._dc_offset = dc_offset
        self.channels = inner.channels
        self.length = inner.length
        self.sample_rate_hz = inner.sample_rate_hz or rate_hz
        self.frequency_hz = inner.frequency_hz or frequency_hz
        self._given_hz = frequency_hz

    def items(self, block_snapshots: int, start: int = 0, stop: int = END) -> Iterator[FeedItem]:
        for item in self._inner.items(block_snapshots, start, stop):
            if isinstance(item, Block):
                item = replace(
                    item,
                    sample_rate_hz=item.sample_rate_hz or self.sample_rate_hz,
                    frequency_hz=item.frequency_hz or self._given_hz,
                    dc_offset=item.dc_offset if self._dc_offset is None else self._dc_offset,
                )
            yield item
