"""An input's sources, each alone. A recording is read twice: for its tracks, then for their audio."""

from collections import deque
from collections.abc import Generator, Iterable
from contextlib import closing
from typing import NamedTuple

from doastream.dsp.input_watch import InputWatch
from doastream.dsp.recording_reader import Advance, RecordingReader
from doastream.dsp.windows.wideband import default_seconds
from doastream.errors import InputError
from doastream.estimation.result import Learnt
from doastream.formats.feed import Block, Recording
from doastream.offline.inputs import FeedReader, Input
from doastream.offline.listen_choice import Choice, Chooser
from doastream.offline.timeline import TimedEstimate, Timeline
from doastream.runtime.noise_reference import recorded_reference
from doastream.separation.base import NOBODY, Audio, Mode, Separator, TrackedSource, element_samples, tracked
from doastream.separation.choice import separator_for
from doastream.separation.radio import RadioSeparator
from doastream.settings.processing import Settings

_BLOCK_S, _MOST_SNAPSHOTS = 0.025, 2**16
# A talker under another may speak for some seconds before a track starts.
_UNSEEN_S = 3.0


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
        self._brief = _with_brief_window(settings, choice)
        self.timeline = Timeline(settings if self._recording else self._brief or settings, source)
        self.chooser = Chooser(choice, settings.geometry)
        self.rate_hz = 0.0
        """Of the output, from the first piece on."""
        self.chosen: int | None = None
        """The track that fits the choice. Live, it may give way to one that fits better."""
        self._written = 0
        if not isinstance(source, FeedReader):  # so that a refusal comes before the first reading
            separator_for(settings, source.sample_rate_hz, source.frequency_hz, mode)

    def pieces(self, advance: Advance = lambda _: None) -> Generator[Piece]:
        """InputError if no source fits the choice: for a recording, before any piece."""
        settings, watch = self._settings, InputWatch(self._settings.element_channels)
        separator, now_s, heard_s, early = None, 0.0, dict[int, float](), list[_Steer]()
        steps = self._ahead(self._recording, advance) if self._recording else self._live(advance)
        with closing(steps):
            for step in steps:
                if isinstance(step, _Steer):
                    heard_s = {n: at for n, at in heard_s.items() if now_s - at <= settings.hold_s}
                    heard_s |= {source.track_id: now_s for source in step.sources}
                    if separator:
                        separator.steer(*step)
                    else:
                        early.append(step)
                    continue
                wanted = self._wanted(heard_s)
                has_changed, step = watch.see(step, now_s), watch.steadied(step)
                if has_changed or separator is None:
                    if separator:
                        yield self._piece(separator, separator.flush(wanted))
                    separator = self._separator(step, watch.frequency_hz)
                    while early:
                        separator.steer(*early.pop(0))
                now_s += step.length / (step.sample_rate_hz or 1.0)
                yield self._piece(separator, separator.push(element_samples(step.data, settings), wanted))
        if self.chooser.best() is None:
            raise self.chooser.nothing_found(self.timeline.warnings)
        if separator:
            yield self._piece(separator, separator.flush(self._wanted(heard_s)))

    def _wanted(self, recent: Iterable[int]) -> list[int]:
        return [NOBODY, *(recent if self._choice is None else filter(None, [self.chosen]))]

    def _live(self, advance: Advance) -> Generator[Block | _Steer]:
        with closing(self.timeline.blocks_and_estimates(advance)) as both:
            for each in both:
                if isinstance(each, Block):
                    yield each
                else:
                    sources = _sources(each, self.chooser)
                    self.chosen = self._choice and self.chooser.best(self.chosen)
                    yield _Steer(sources, each.learnt)

    def _ahead(self, recording: Recording, advance: Advance) -> Generator[Block | _Steer]:
        """The first estimate comes at the start."""
        due = _schedule(self._settings, self.timeline.estimates(advance), self.chooser)
        if self._brief and not self.chooser.is_hit:
            chooser = Chooser(self._choice, self._settings.geometry)
            other = _schedule(
                self._brief, (timeline := Timeline(self._brief, recording)).estimates(), chooser
            )
            if chooser.is_hit:
                due, self.timeline, self.chooser = other, timeline, chooser
        self.chosen, learnt = self.chooser.best(), self.timeline.learnt()
        if self.chosen is None:
            return
        reader = RecordingReader(recording, self._settings, advance)
        yield _Steer(due[0][1], learnt)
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
        for noise in recorded_reference(settings):
            separator.learn_noise(element_samples(noise, settings))
        return separator

    def _piece(self, separator: Separator, audio: Audio) -> Piece:
        frequencies_hz = separator.frequencies_hz if isinstance(separator, RadioSeparator) else {}
        piece = Piece(self._written, len(audio.pop(NOBODY)), audio, frequencies_hz)
        self._written += piece.length
        return piece


def _with_brief_window(settings: Settings, choice: Choice | None) -> Settings | None:
    """For a talker chosen by angle. A syllable's window finds one sooner, and between another's words."""
    is_by_angle = choice and choice.angle_deg is not None and choice.track_id is None
    if not (settings.band and is_by_angle) or settings.window or settings.window_seconds:
        return None
    return settings.model_copy(update={"window_seconds": default_seconds(settings) / 4})


def _sources(each: TimedEstimate, chooser: Chooser) -> list[TrackedSource]:
    return chooser.see(tracked(each.estimate.sources, each.estimate.noise))


def _schedule(
    settings: Settings, estimates: Iterable[TimedEstimate], chooser: Chooser
) -> deque[tuple[float, list[TrackedSource]]]:
    """Each estimate's sources, with the middle of its window. A talker is also named ahead of its track."""
    due, known = [], set[int]()
    for each in estimates:
        at_s, sources = (each.elapsed_s or 0.0) - each.span_s / 2, _sources(each, chooser)
        due.append((at_s, sources))
        if settings.band and (new := [source for source in sources if source.track_id not in known]):
            due.append((at_s - _UNSEEN_S, new))
            known.update(source.track_id for source in new)
    return deque(sorted(due, key=lambda entry: entry[0]) if settings.band else due)
