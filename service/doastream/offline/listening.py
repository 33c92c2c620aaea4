"""An input's sources, each alone. A recording is read twice: for its tracks, then for their audio."""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from typing import NamedTuple

from doastream.dsp.input_watch import InputWatch
from doastream.dsp.recording_reader import Advance, RecordingReader
from doastream.errors import InputError
from doastream.estimation.result import Learnt
from doastream.feeds.open import open_recording
from doastream.formats.feed import Block, Recording
from doastream.offline.inputs import FeedReader, Input
from doastream.offline.listen_choice import Choice, Chooser
from doastream.offline.timeline import TimedEstimate, Timeline
from doastream.separation.base import Audio, Mode, Separator, TrackedSource, element_samples, tracked
from doastream.separation.choice import separator_for
from doastream.separation.radio import RadioSeparator
from doastream.settings.processing import Settings

_BLOCK_S, _MOST_SNAPSHOTS = 0.025, 2**16
# No track has this id, so its silence keeps the time while nothing is wanted.
_NOBODY = 0


class Piece(NamedTuple):
    start: int
    length: int
    """Both in samples of the output."""
    audio: Audio
    """A track that it lacks is silent."""
    frequencies_hz: dict[int, float]
    """For radio, the middle of each track's channel."""


class _Steer(NamedTuple):
    sources: list[TrackedSource]
    learnt: Learnt | None


class Listening:
    """A choice of None means every track. A feed, or an input that can be read only `once`, is heard live."""

    def __init__(
        self, settings: Settings, source: Input, choice: Choice | None, mode: Mode | None, once: bool = False
    ) -> None:
        self._settings, self._choice, self._mode = settings, choice, mode
        self._recording = None if once or isinstance(source, FeedReader) else source
        self.timeline, self.chooser = Timeline(settings, source), Chooser(choice, settings.geometry)
        self.rate_hz = 0.0
        """Of the output, from the first piece on."""
        self._chosen: int | None = None
        self._written = 0
        if not isinstance(source, FeedReader):  # so that a refusal comes before the first reading
            separator_for(settings, source.sample_rate_hz, source.frequency_hz, mode)

    def pieces(self, advance: Advance = lambda _: None) -> Generator[Piece]:
        """InputError if no source fits the choice: for a recording, before any piece."""
        settings, watch = self._settings, InputWatch(self._settings.element_channels)
        separator, now_s, heard_s = None, 0.0, dict[int, float]()
        told = _Steer([], None)
        with closing(
            self._ahead(self._recording, advance) if self._recording else self._live(advance)
        ) as steps:
            for step in steps:
                if isinstance(step, _Steer):
                    told = _Steer(step.sources, step.learnt or told.learnt)
                    heard_s |= {source.track_id: now_s for source in step.sources}
                    heard_s = {
                        n: at_s for n, at_s in heard_s.items() if now_s - at_s <= (settings.track_hold or 0)
                    }
                    if separator:
                        separator.steer(*told)
                    continue
                wanted = self._wanted(heard_s)
                has_changed, step = watch.see(step, now_s), watch.steadied(step)
                if has_changed or separator is None:
                    if separator:
                        yield self._piece(separator, separator.flush(wanted))
                    separator = self._separator(step, watch.frequency_hz)
                    separator.steer(*told)
                now_s += step.length / (step.sample_rate_hz or 1.0)
                yield self._piece(separator, separator.push(element_samples(step.data, settings), wanted))
        if self.chooser.best() is None:
            raise self.chooser.nothing_found(self.timeline.warnings)
        if separator:
            yield self._piece(separator, separator.flush(self._wanted(heard_s)))

    def _wanted(self, recent: Iterable[int]) -> list[int]:
        return [_NOBODY, *(recent if self._choice is None else filter(None, [self._chosen]))]

    def _sources(self, each: TimedEstimate) -> list[TrackedSource]:
        return self.chooser.see(tracked(each.estimate.sources, each.estimate.noise))

    def _live(self, advance: Advance) -> Generator[Block | _Steer]:
        with closing(self.timeline.blocks_and_estimates(advance)) as both:
            for each in both:
                if isinstance(each, Block):
                    yield each
                else:
                    sources = self._sources(each)
                    self._chosen = self._choice and self.chooser.best()
                    yield _Steer(sources, each.learnt)

    def _ahead(self, recording: Recording, advance: Advance) -> Generator[Block | _Steer]:
        """Each estimate comes at the middle of its window, and the first at the start."""
        due = deque(
            ((each.elapsed_s or 0.0) - each.span_s / 2, self._sources(each))
            for each in self.timeline.estimates(advance)
        )
        self._chosen, learnt = self.chooser.best(), self.timeline.learnt()
        if self._chosen is None:
            return
        reader = RecordingReader(recording, self._settings, advance)
        yield _Steer(due.popleft()[1], learnt)
        for item in reader.items(min(max(round(reader.rate_hz * _BLOCK_S), 1), _MOST_SNAPSHOTS)):
            while due and due[0][0] <= reader.elapsed_s:
                yield _Steer(due.popleft()[1], learnt)
            if isinstance(item, Block):
                yield item

    def _separator(self, block: Block, frequency_hz: float | None) -> Separator:
        if block.snapshots is not None:
            raise InputError("listening needs samples, and the input sends covariances; send samples")
        settings, live = self._settings, self._recording is None
        separator = separator_for(settings, block.sample_rate_hz, frequency_hz, self._mode, live=live)
        if round(self.rate_hz) not in (0, round(separator.rate_hz)):
            raise InputError("the input's rate changed, and the output can have only one; listen again")
        self.rate_hz = separator.rate_hz
        for noise in self._noise():
            separator.learn_noise(element_samples(noise.data, settings))
        return separator

    def _noise(self) -> Iterator[Block]:
        if (file := self._settings.noise_reference) is not None:
            items = open_recording([file], channels=self._settings.input_channels).items(_MOST_SNAPSHOTS)
            yield from (item for item in items if isinstance(item, Block) and item.snapshots is None)

    def _piece(self, separator: Separator, audio: Audio) -> Piece:
        frequencies_hz = separator.frequencies_hz if isinstance(separator, RadioSeparator) else {}
        piece = Piece(self._written, len(audio.pop(_NOBODY)), audio, frequencies_hz)
        self._written += piece.length
        return piece
