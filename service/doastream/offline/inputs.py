"""Opens and reads what a job is given: a recording, or a live feed."""

import logging
import math
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace

from doastream.dsp.input_watch import InputWatch
from doastream.dsp.recording_reader import RecordingReader
from doastream.feeds.gpsd import Gps, PlacedFeed
from doastream.feeds.open import open_feed, open_recording
from doastream.feeds.schemes import scheme_of
from doastream.formats.feed import Block, Feed, FeedItem, Recording
from doastream.formats.samples.excerpt import Trim, trimmed
from doastream.formats.tracks.placing import OnTrack
from doastream.formats.tracks.reading import read_track
from doastream.runtime.observation import Observation
from doastream.settings.processing import LIVE_SECONDS, WAIT_SECONDS, Settings

_BLOCK_SNAPSHOTS = 16384
_POLL_S = 0.1

_log = logging.getLogger(__name__)


class FeedReader:
    """Reads a live feed for the settings' duration. `rate_hz` stands in for a rate that it does not state."""

    def __init__(
        self, url: str, settings: Settings, wait_s: float = WAIT_SECONDS, rate_hz: float | None = None
    ) -> None:
        self._url, self._settings, self._wait_s, self._rate_hz = url, settings, wait_s, rate_hz
        self.snapshots, self.elapsed_s, self.is_done = 0, 0.0, False
        """Since the first usable frame."""
        self.time: float | None = None
        self._is_stopped = False

    def stop(self, *_: object) -> None:
        """End as if the duration were over. It may serve as a signal handler."""
        self._is_stopped = True

    def items(self, watch: InputWatch, default_s: float = math.inf) -> Generator[FeedItem]:
        """The duration counts from the first frame that `watch` has found usable, for which it waits."""
        settings, started_at, is_silent = self._settings, None, False
        with closing(feed_at(self._url, settings, settings.input_channels)) as feed:
            end_at = time.monotonic() + self._wait_s
            while (left_s := end_at - time.monotonic()) > 0 and not self._is_stopped:
                item, now_s = feed.read(min(left_s, _POLL_S)), time.monotonic()
                if isinstance(item, Block):
                    item = replace(item, sample_rate_hz=item.sample_rate_hz or self._rate_hz)
                    self.snapshots, self.time, is_silent = self.snapshots + item.length, item.time, False
                    self.elapsed_s = now_s - (started_at or now_s)
                elif started_at and now_s - started_at - self.elapsed_s > settings.stale_after:
                    if not is_silent and end_at == math.inf:
                        _log.warning("the feed has fallen silent; waiting for it to return")
                    is_silent = True
                if item is not None:
                    yield item
                if started_at is None and watch.frames:
                    started_at, end_at = now_s, now_s + (settings.duration or default_s)
        self.is_done = True


Input = Recording | FeedReader


def input_at(names: Sequence[str], settings: Settings, wait_s: float = WAIT_SECONDS) -> Input:
    """`names` are a recording's paths, or one feed's URL."""
    if len(names) == 1 and scheme_of(names[0]):
        return FeedReader(names[0], settings, wait_s)
    return recording_at(names, settings)


def recording_at(paths: Sequence[str], settings: Settings) -> Recording:
    return prepared(open_recording(paths, channels=settings.input_channels), settings)


def prepared(recording: Recording, settings: Settings) -> Recording:
    """On the settings' track, and trimmed."""
    if settings.track_file and recording.length:
        is_lag_given = "gps_lag" in settings.model_fields_set
        recording = OnTrack(
            recording, read_track(settings.track_file, settings.mounting, is_lag_given=is_lag_given)
        )
    return trimmed(recording, settings.trim)


def feed_at(url: str, settings: Settings, channels: int | None) -> Feed:
    """With the settings' tuning and GPS. It is for the caller to end it after the duration."""
    feed = open_feed(settings.tuned(url), channels=channels, trim=Trim(settings.start))
    return feed if settings.gps is None else PlacedFeed(feed, Gps(settings.gps, settings.mounting))


def observe(observation: Observation, source: Input, progress: Callable[[float], object]) -> None:
    """`progress` takes the share that is done. InputError if a recording does not fit the settings."""
    if isinstance(source, FeedReader):
        with closing(source.items(observation.input, LIVE_SECONDS)) as items:
            for item in items:
                observation.handle(item, time.monotonic())
                progress(min(source.elapsed_s / (observation.settings.duration or LIVE_SECONDS), 1.0))
        observation.end(time.monotonic())
    elif source.length:  # an empty one is a finding, like a silent feed
        for item in RecordingReader(source, observation.settings).items(_BLOCK_SNAPSHOTS):
            if isinstance(item, Block):
                observation.add(item)
                progress(observation.input.snapshots / source.length)
            else:
                observation.handle(item, None)
