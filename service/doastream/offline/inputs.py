"""Feeding an `Observation` from a live feed or from a recording."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace

from doastream.dsp.recording_reader import RecordingReader
from doastream.errors import SetupError
from doastream.feeds.open import open_feed, open_recording
from doastream.formats.events import Block
from doastream.runtime.observation import Observation

_BLOCK_SNAPSHOTS = 16384
_POLL_S = 0.1

Progress = Callable[[float], object]
"""Takes the share that is done."""


def listen_live(
    observation: Observation, url: str, seconds: float, wait_s: float, progress: Progress
) -> None:
    """For `seconds` from the first usable frame, which may take `wait_s` to come."""
    settings = observation.settings
    with closing(open_feed(settings.tuned(url), channels=settings.input_channels)) as feed:
        started_at, end_at = None, time.monotonic() + wait_s
        while (left_s := end_at - time.monotonic()) > 0:
            event, now_s = feed.read(min(left_s, _POLL_S)), time.monotonic()
            if event is not None:
                observation.handle(event, now_s)
            if started_at is None and observation.input.frames:
                started_at, end_at = now_s, now_s + seconds
            if started_at is not None:
                progress(min((now_s - started_at) / seconds, 1.0))
        observation.end(time.monotonic())


def listen_recorded(
    observation: Observation, paths: Sequence[str], seconds: float | None, progress: Progress
) -> None:
    """The whole recording, or its first `seconds`. InputError if it does not fit the settings."""
    recording = open_recording(paths, channels=observation.settings.input_channels)
    length = recording.length
    if seconds is not None:
        if not recording.sample_rate_hz:
            raise SetupError(
                "--seconds needs the recording's rate; add ?rate=HZ to its path, or leave it out"
            )
        length = round(min(length, seconds * recording.sample_rate_hz))
    if not recording.length:
        return  # a finding, like a silent feed
    for event in RecordingReader(recording, observation.settings).events(_BLOCK_SNAPSHOTS):
        if not isinstance(event, Block):
            observation.handle(event, None)
        elif (room := length - observation.input.snapshots) <= 0:
            return
        else:
            observation.add(event if event.snapshots else replace(event, data=event.data[:room]))
            progress(min(observation.input.snapshots / length, 1.0))
