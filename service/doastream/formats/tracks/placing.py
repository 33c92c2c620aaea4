"""Puts a recording's samples, or saved results, on a track by their times."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from doastream.errors import InputError
from doastream.formats.feed import END, Block, FeedItem, Recording
from doastream.formats.nmea import number
from doastream.formats.tracks.reading import DAY_S, Track, on_nearest_day
from doastream.model.trail import Placed


class OnTrack:
    def __init__(self, inner: Recording, track: Track) -> None:
        self._inner, self._trail = inner, track.trail
        self.channels, self.length = inner.channels, inner.length
        self.sample_rate_hz, self.frequency_hz = inner.sample_rate_hz, inner.frequency_hz
        if not inner.sample_rate_hz:
            raise InputError("a track needs the recording's rate; add ?rate=HZ to its path")
        self._rate_hz = inner.sample_rate_hz
        stated_s = self._time_at(0)
        self._start_s = track.start_of_timeless("the recording") if stated_s is None else stated_s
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


class MessagePlacer:
    """Gives saved results the positions and bearings that they lack."""

    def __init__(self, track: Track) -> None:
        self._track, self._first_s, self._last_s = track, math.inf, -math.inf

    def placed(self, message: dict[str, Any]) -> dict[str, Any]:
        if (at_s := self._time_of(message)) is None:
            return message
        self._first_s, self._last_s = min(self._first_s, at_s), max(self._last_s, at_s)
        pose, message = self._track.trail.pose(at_s, at_s), message | {"time": at_s}
        if not (message.get("latitude_deg") or message.get("longitude_deg")):
            message |= {"latitude_deg": pose.latitude_deg, "longitude_deg": pose.longitude_deg}
            message.pop("signals", None)  # they would say that each had no position
        message["pose_detail"], sources = pose.detail, message.get("sources")
        if (
            pose.heading_deg is not None
            and isinstance(sources, list)
            and sources
            and all(map(_is_angle, sources))
        ):
            turned = [
                each | {"bearing_deg": (pose.heading_deg - each["angle_deg"]) % 360} for each in sources
            ]
            message |= {"sources": turned, "heading_std_deg": pose.heading_std_deg, "north": "true"}
        return message

    def check_overlap(self) -> None:
        """Of all that were placed. Raises InputError."""
        if self._first_s > self._last_s:
            raise InputError(
                f"the bearings have no times to match with {self._track.path}; add a time column"
            )
        self._track.check_overlap("the bearings", self._first_s, self._last_s)

    def _time_of(self, message: dict[str, Any]) -> float | None:
        if (at_s := number(message, "time", 0, 1e11)) is None:
            elapsed_s = number(message, "elapsed_s", 0, 1e9)
            return None if elapsed_s is None else self._track.start_of_timeless("the file") + elapsed_s
        if at_s < DAY_S:  # a time of day, with no date
            return on_nearest_day(at_s, (self._track.start_s + self._track.end_s) / 2)
        return at_s


def _is_angle(source: object) -> bool:
    return (
        isinstance(source, dict)
        and source.get("bearing_deg") is None
        and number(source, "angle_deg", -360, 360) is not None
    )
