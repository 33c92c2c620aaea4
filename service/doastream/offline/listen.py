"""Feeding a `Hearing` from a live feed or from a recording."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace

from doastream.dsp.windows.cumulative import Tuned
from doastream.errors import InputError, SetupError
from doastream.feeds.open import open_feed, open_recording
from doastream.formats.events import Block, Loss
from doastream.offline.observation import Hearing

_BLOCK_SNAPSHOTS = 16384
_POLL_S = 0.1

Progress = Callable[[float], object]
"""Takes the share that is done."""


def listen_live(hearing: Hearing, url: str, seconds: float, wait_s: float, progress: Progress) -> None:
    """For `seconds` from the first usable frame, which may take `wait_s` to come."""
    with closing(open_feed(url, channels=hearing.input_channels)) as feed:
        started_at, end_at = None, time.monotonic() + wait_s
        while (left_s := end_at - time.monotonic()) > 0:
            event, now_s = feed.read(min(left_s, _POLL_S)), time.monotonic()
            if event is not None:
                hearing.handle(event, now_s)
            if started_at is None and hearing.frames:
                started_at, end_at = now_s, now_s + seconds
            if started_at is not None:
                progress(min((now_s - started_at) / seconds, 1.0))
        hearing.end(time.monotonic())


def listen_recorded(
    hearing: Hearing, paths: Sequence[str], seconds: float | None, progress: Progress
) -> None:
    """The whole recording, or its first `seconds`. InputError if it does not fit the settings."""
    recording = open_recording(paths, channels=hearing.input_channels)
    length, done = recording.length, 0
    if seconds is not None:
        if not recording.sample_rate_hz:
            raise SetupError(
                "--seconds needs the recording's rate; add ?rate=HZ to its path, or leave it out"
            )
        length = round(min(length, seconds * recording.sample_rate_hz))
    tuned = Tuned(recording, hearing.settings)
    for event in filter(tuned.admits, recording.events(_BLOCK_SNAPSHOTS)):
        if isinstance(event, Block):
            if done >= length:
                return
            hearing.add(
                replace(
                    event,
                    data=event.data if event.snapshots else event.data[: length - done],
                    sample_rate_hz=event.sample_rate_hz or recording.sample_rate_hz,
                    frequency_hz=event.frequency_hz or recording.frequency_hz,
                )
            )
            done += event.length
            progress(min(done / length, 1.0))
        elif isinstance(event, Loss) and event.kind != "gap":
            raise InputError(event.detail)
        else:
            hearing.handle(event, None)
