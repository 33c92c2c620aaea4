"""Simultaneous SigMF streams as one recording."""

import cmath
import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from doastream.errors import InputError
from doastream.formats.feed import END, Block, FeedItem, Loss, Notice, Recording
from doastream.formats.samples.filenames import warn_if_unnumbered
from doastream.formats.samples.joined import check_alike, join, shared_length, side_by_side
from doastream.formats.samples.reading import MAX_CHANNELS, pieces
from doastream.formats.sigmf.geolocation import placer
from doastream.formats.sigmf.locate import Take, find_takes, is_numbered
from doastream.formats.sigmf.stream import Capture, Stream

# Channels of one receiver may be stamped one after another by the host.
_START_TOLERANCE_S = 1e-3


@dataclass(frozen=True, slots=True)
class _Span:
    """Snapshots over which no stream begins a new capture."""

    start: int
    stop: int
    captures: list[Capture]
    is_calibration: bool
    frequency_hz: float | None


def open_sigmf(paths: Sequence[Path]) -> Recording:
    takes = find_takes(paths)
    for take in takes:
        if not take[0].collection and not is_numbered(take):
            warn_if_unnumbered([Path(stream.name) for stream in take])
    return join([SigmfRecording(take) for take in takes], [take[0].name for take in takes])


class SigmfRecording:
    def __init__(self, streams: Take) -> None:
        self._streams = streams
        self._names = [stream.name for stream in streams]
        self.channels = sum(stream.samples.channels for stream in streams)
        if self.channels > MAX_CHANNELS:
            raise InputError(
                f"{self._names[0]} and its fellows have over {MAX_CHANNELS} channels; give fewer"
            )
        check_alike("sample rate", [stream.sample_rate_hz for stream in streams], self._names)
        self.sample_rate_hz = streams[0].sample_rate_hz
        self._stop = shared_length([stream.length for stream in streams], self._names)
        self._placed_after = placer(streams[0])
        self.length, self.frequency_hz = 0, None
        for span in self._spans():
            if not span.is_calibration:
                self._check(span)
                self.length += span.stop - span.start
                self.frequency_hz = self.frequency_hz or span.frequency_hz

    def items(self, block_snapshots: int, start: int = 0, stop: int = END) -> Iterator[FeedItem]:
        last: _Span | None = None
        for span in self._spans():
            is_inside, length = start <= 0 < stop, span.stop - span.start
            if span.is_calibration:
                if is_inside:
                    yield Notice("calibrating", "this part of the recording is calibration data")
                continue
            if last is not None and is_inside:
                yield from _between(last, span)
            for first, count in pieces(max(start, 0), min(stop, length), block_snapshots, self.channels):
                yield self._block(span, span.start + first, count)
            last, start, stop = span, start - length, stop - length

    def _spans(self) -> Iterator[_Span]:
        first = max(stream.captures[0].start for stream in self._streams)
        starts = {capture.start for stream in self._streams for capture in stream.captures}
        for start, stop in pairwise([*sorted(s for s in starts if first <= s < self._stop), self._stop]):
            captures = [
                stream.captures[bisect_right(stream.captures, start, key=lambda c: c.start) - 1]
                for stream in self._streams
            ]
            frequency_hz = next((capture.frequency_hz for capture in captures if capture.frequency_hz), None)
            yield _Span(start, stop, captures, any(c.is_calibration for c in captures), frequency_hz)

    def _check(self, span: _Span) -> None:
        """Channels that are not simultaneous would still give a direction, and a wrong one."""
        check_alike("frequency", [c.frequency_hz or span.frequency_hz for c in span.captures], self._names)
        check_alike("lost samples (core:global_index)", [c.lost for c in span.captures], self._names)
        times = [t for capture in span.captures if (t := self._time(capture, span.start)) is not None]
        tolerance_s = max(_START_TOLERANCE_S, 1 / (self.sample_rate_hz or math.inf))
        if times and (spread_s := max(times) - min(times)) > tolerance_s:
            raise InputError(
                f"{self._names[0]} and the other elements' files start {spread_s:g} s apart (core:datetime); "
                "give channels that were recorded together"
            )
        for stream, capture in zip(self._streams, span.captures, strict=True):
            if capture.phase_offset_deg % 180 and not stream.samples.datatype.is_complex:
                raise capture.fields.bad("spatial:phase_offset", "0 or 180 for real samples")

    def _time(self, capture: Capture, index: int) -> float | None:
        if capture.time is None or index == capture.start:
            return capture.time
        return capture.time + (index - capture.start) / self.sample_rate_hz if self.sample_rate_hz else None

    def _block(self, span: _Span, start: int, count: int) -> Block:
        pairs = zip(self._streams, span.captures, strict=True)
        return replace(
            side_by_side([_aligned(stream, capture, start, count) for stream, capture in pairs]),
            time=self._time(span.captures[0], start + count - 1),
            sample_rate_hz=self.sample_rate_hz,
            frequency_hz=span.frequency_hz,
            placed=self._placed_after(start + count),
        )


def _aligned(stream: Stream, capture: Capture, start: int, count: int) -> Block:
    block = stream.samples_of(capture).block(start, count)
    if capture.phase_offset_deg:
        turn = cmath.exp(-1j * math.radians(capture.phase_offset_deg))
        block = replace(block, data=block.data * (turn if stream.samples.datatype.is_complex else turn.real))
    return block if stream.dc_offset is None else replace(block, dc_offset=stream.dc_offset)


def _between(last: _Span, span: _Span) -> Iterator[FeedItem]:
    capture = span.captures[0]
    if (lost := capture.lost - last.captures[0].lost) > 0:
        yield Loss("gap", f"the recording lacks {lost} snapshots before snapshot {span.start}")
    if capture.after and capture.start == span.start:
        yield Notice(capture.after, f"the recorded feed was interrupted here ({capture.after})")
