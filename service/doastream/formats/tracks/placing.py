"""Puts a recording's samples, or saved results, on a track by their times."""

from collections.abc import Iterator
from dataclasses import replace

from doastream.errors import InputError
from doastream.formats.feed import END, Block, FeedItem, Recording
from doastream.formats.tracks.reading import Track
from doastream.model.trail import Placed


class OnTrack:
    """A recording that states no time starts with the track, but only if the user has said by what lag."""

    def __init__(self, inner: Recording, track: Track, *, has_lag: bool) -> None:
        self._inner, self._trail = inner, track.trail
        self.channels, self.length = inner.channels, inner.length
        self.sample_rate_hz, self.frequency_hz = inner.sample_rate_hz, inner.frequency_hz
        if not inner.sample_rate_hz:
            raise InputError("a track needs the recording's rate; add ?rate=HZ to its path")
        self._rate_hz = inner.sample_rate_hz
        stated_s = self._time_at(0)
        if stated_s is None and not has_lag:
            raise InputError(
                f"the recording states no time, so it cannot be matched with {track.path}; give "
                "--gps-lag, the seconds from the track's first point to the first sample"
            )
        self._start_s = track.start_s + track.lag_s if stated_s is None else stated_s
        end_s = self._time_at(inner.length - 1) or self._start_s + inner.length / self._rate_hz
        track.check_overlap("the recording", self._start_s, end_s)

    def items(self, block_snapshots: int, start: int = 0, stop: int = END) -> Iterator[FeedItem]:
        at_s = self._start_s + start / self._rate_hz
        for item in self._inner.items(block_snapshots, start, stop):
            if isinstance(item, Block):
                at_s = at_s + item.length / self._rate_hz if item.time is None else item.time
                item = replace(item, time=at_s, placed=Placed(self._trail, at_s))
            yield item

    def _time_at(self, snapshot: int) -> float | None:
        items = self._inner.items(1, snapshot, snapshot + 1)
        return next((item.time for item in items if isinstance(item, Block)), None)
