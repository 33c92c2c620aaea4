"""How every job reads a recording: at full speed, on the recording's own clock, and refusing damage."""

import logging
from collections.abc import Callable, Generator

from doastream.errors import InputError
from doastream.feeds.replay import DEFAULT_RATE_HZ
from doastream.formats.feed import Block, FeedItem, Loss, Recording
from doastream.formats.samples.excerpt import Excerpt
from doastream.settings.processing import Settings

_log = logging.getLogger(__name__)

Advance = Callable[[int], object]
"""Takes the length of each block that is read."""


class RecordingReader:
    """Passes over the stretches of a recording that lack the frequency which its other parts state.

    A sender's first tag may come late, and one that restarts may be tuned elsewhere. The service gives no
    direction then, unless the settings fix the wavelength.
    """

    def __init__(self, recording: Recording, settings: Settings, advance: Advance = lambda _: None) -> None:
        self._recording, self._advance = recording, advance
        is_fixed = settings.band or settings.wavelength or settings.frequency
        self._needs_tuning = bool(recording.frequency_hz) and not is_fixed
        self._is_tuned = self._has_warned = False
        self.rate_hz = recording.sample_rate_hz or DEFAULT_RATE_HZ
        self.snapshots = recording.first if isinstance(recording, Excerpt) else 0
        self.elapsed_s, self._end = self.snapshots / self.rate_hz, self.snapshots + recording.length
        """How far into the whole recording it is, with the stretches that were passed over."""
        self.time: float | None = None
        """Unix seconds of the last sample read, if the recording tells."""

    @property
    def is_done(self) -> bool:
        return self.snapshots >= self._end

    def items(self, block_snapshots: int) -> Generator[FeedItem]:
        """Raises InputError for damage, which only a live feed may ride out."""
        if not self._recording.length:
            raise InputError("the recording holds no snapshots; check that it is the right file")
        for item in self._recording.items(block_snapshots):
            if isinstance(item, Block):
                self.snapshots, self.time = self.snapshots + item.length, item.time
                self.elapsed_s += item.length / (item.sample_rate_hz or self.rate_hz)
                if self._admits(item):
                    yield item
                self._advance(item.length)
            elif isinstance(item, Loss) and item.kind != "gap":
                raise InputError(item.detail)
            else:
                self._is_tuned &= item.kind != "restarted"
                yield item

    def _admits(self, block: Block) -> bool:
        self._is_tuned |= bool(block.frequency_hz)
        if self._is_tuned or not self._needs_tuning:
            return True
        if not self._has_warned:
            self._has_warned = True
            _log.warning(
                "a part of the recording states no frequency and is left out; give --frequency to use it"
            )
        return False
