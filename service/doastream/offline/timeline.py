"""Directions over time: an input run through the service's own stages. A recording keeps its own clock."""

from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import NamedTuple

from doastream.dsp.background import ReferenceState
from doastream.dsp.conditioning.impulses import impulse_notes
from doastream.dsp.input_watch import clipping_warnings
from doastream.dsp.recording_reader import Advance, RecordingReader
from doastream.dsp.windows.wideband import default_seconds
from doastream.errors import InputError, SetupError
from doastream.estimation.result import Learnt
from doastream.events.detector import EventDetector
from doastream.events.event import Event
from doastream.formats.feed import Block, FeedItem, Notice
from doastream.offline.inputs import FeedReader, Input
from doastream.runtime.ingest import Ingest
from doastream.runtime.messages import Estimate, Outcome
from doastream.runtime.noise_reference import read_reference
from doastream.runtime.solving.signal_stage import stage_for
from doastream.runtime.solving.track_stage import TrackStage
from doastream.settings.processing import Settings

_LONGEST_BLOCK_S = 0.025
_MAX_BLOCK_SNAPSHOTS = 2**16
_NEVER_S = 1e12
_SUMMARY_INTERVAL_S = 1.0
_ONLY_NOISE = "nothing stands above the noise; a longer window or a narrower selection hears weaker sources"


class TimedEstimate(NamedTuple):
    snapshot: int
    """How many had been read at the window's end."""
    elapsed_s: float | None
    """The same in seconds, if the rate is known."""
    time: float | None
    frequency_hz: float | None
    estimate: Estimate
    learnt: Learnt | None = None
    """Only once a second, and at the recording's end."""
    warnings: tuple[str, ...] = ()
    """On the set-up and the input, as they stand."""
    ended: tuple[Event, ...] = ()
    span_s: float = 0.0
    """The window's length."""


class Timeline:
    def __init__(self, settings: Settings, source: Input) -> None:
        recording = None if isinstance(source, FeedReader) else source
        if recording:
            settings = settings.model_copy(update={"stale_after": _NEVER_S})
        self._settings, self._source = settings, source
        self.is_timed = not recording or bool(recording.sample_rate_hz)
        if settings.window_seconds and not self.is_timed:
            raise SetupError("--window-seconds needs the recording's rate; add ?rate=HZ to its path")
        self._stage, self._tracks = stage_for(settings, live=not recording), TrackStage(settings)
        self._ingest = Ingest(settings, reference=ReferenceState(read_reference(settings, recording)))
        self._detector = EventDetector(settings.geometry.size, settings.station)
        self._warnings: dict[str, None] = {}
        self._clipped: set[int] = set()
        self._has_found, self._summary_due_s = False, 0.0
        self._reasons: Counter[str] = Counter()
        """Why windows gave no source."""

    @property
    def warnings(self) -> tuple[str, ...]:
        dropped = filter(None, [self._ingest.reference.trouble])
        impulses = impulse_notes((self._ingest.health().counters or {}).get("impulses", 0))
        clipping = clipping_warnings(sorted(self._clipped))
        return (*self._warnings, *dropped, *impulses, *clipping, *self._why_nothing())

    @property
    def sector_deg(self) -> tuple[float, float]:
        return self._stage.sector_deg

    def learnt(self) -> Learnt | None:
        """From the windows so far."""
        return self._stage.learning.refresh()

    def last_events(self) -> list[Event]:
        """Those that were still open when the estimates ended."""
        return self._detector.close()

    def estimates(self, advance: Advance = lambda _: None) -> Generator[TimedEstimate]:
        """One for each update period, and one for what is left at the end."""
        with closing(self.blocks_and_estimates(advance)) as both:
            yield from (each for each in both if isinstance(each, TimedEstimate))

    def blocks_and_estimates(self, advance: Advance = lambda _: None) -> Generator[Block | TimedEstimate]:
        """Each usable block as it arrived, after the estimate that ends with it."""
        ingest, period_s, due_s = self._ingest, self._settings.period_s, 0.0
        reader, items = self._open(advance)
        with closing(items):
            for item in items:
                frames = ingest.input.frames
                is_ready = ingest.handle(item, now_s := reader.elapsed_s)
                if (health := ingest.health()).dropped_at is not None and isinstance(reader, RecordingReader):
                    raise InputError(str(health.feed_problem))
                self._clipped.update(health.clipped)
                if is_ready and now_s >= due_s - 1e-9:
                    due_s = (due_s if now_s - due_s < period_s and due_s else now_s) + period_s
                    yield from self._solved(reader)
                if isinstance(item, Block) and ingest.input.frames > frames:
                    yield item
        if isinstance(reader, FeedReader) and not ingest.input.frames:
            why = ingest.health().feed_problem or "check the address, and that the sender is running"
            raise InputError(f"no usable data arrived: {why}; a slow sender needs a longer --wait")
        ingest.handle(Notice("ended", "the input has ended"), reader.elapsed_s)
        yield from self._solved(reader)
        if not (self._has_found or self._reasons):
            if note := ingest.preprocessor_for(self._settings).transit_note:
                raise SetupError(f"the recording is too short for one estimate: {note}")
            raise SetupError("the recording is too short for one estimate; widen the selection")

    def _open(self, advance: Advance) -> tuple[RecordingReader | FeedReader, Generator[FeedItem]]:
        if isinstance(source := self._source, FeedReader):
            return source, source.items(self._ingest.input)
        reader = RecordingReader(source, self._settings, advance)
        size = round(reader.rate_hz * min(self._settings.period_s or 1.0, _LONGEST_BLOCK_S))
        return reader, reader.items(min(max(size, 1), _MAX_BLOCK_SNAPSHOTS))

    def _why_nothing(self) -> tuple[str, ...]:
        if self._has_found or not self._reasons:
            return ()
        said = f"no estimate holds a source: {self._reasons.most_common(1)[0][0]}"
        settings, rate_hz = self._settings, self._ingest.input.sample_rate_hz
        if settings.band and rate_hz:
            suited_s = default_seconds(settings)
            window_s = settings.window / rate_hz if settings.window else settings.window_seconds or suited_s
            if (heard_s := min(window_s, self._ingest.input.snapshots / rate_hz)) < suited_s:
                said += f" (a window holds {heard_s:.3g} s, and {suited_s:.4g} s suit this band)"
        return (said,)

    def _solved(self, reader: RecordingReader | FeedReader) -> Iterator[TimedEstimate]:
        if (window := self._ingest.take(reader.elapsed_s)) is None:
            return
        estimate = self._stage.solve_window(self._tracks.with_expected(window))
        estimate = self._tracks.label(estimate, window, self._stage.wavelength_m)
        self._warnings |= dict.fromkeys(
            (*self._stage.warnings, *window.notes, *(estimate.notes if estimate.radio else ()))
        )
        if (pose := estimate.pose) and pose.is_live and pose.detail:
            self._warnings[f"some estimates have no position or bearing: {pose.detail}"] = None
        self._has_found |= bool(estimate.detected)
        if not self._has_found:
            self._reasons[_reason(estimate, window.notes)] += 1
        frequency_hz = None if self._settings.band else self._settings.selected_hz(window.frequency_hz)
        elapsed_s = round(reader.elapsed_s, 9) if self.is_timed else None
        learnt = None
        if reader.elapsed_s >= self._summary_due_s or reader.is_done:
            learnt, self._summary_due_s = self.learnt(), reader.elapsed_s + _SUMMARY_INTERVAL_S
        dropped = filter(None, [self._ingest.reference.trouble])
        warnings = (*self._stage.warnings, *self._ingest.health().warnings, *dropped)
        if reader.time is None and isinstance(reader, RecordingReader):
            window = window._replace(time=window.arrived_at)  # on the recording's own clock
        ended = tuple(each for each in self._detector.update(Outcome.of(window, estimate)) if not each.open)
        when = reader.snapshots, elapsed_s, reader.time
        yield TimedEstimate(*when, frequency_hz, estimate, learnt, warnings, ended, window.span_s)


def _reason(estimate: Estimate, input_notes: tuple[str, ...]) -> str:
    """Why it holds no source. The notes on the input are told by themselves."""
    notes = [note for note in estimate.notes if note not in input_notes]
    return "; ".join(notes or (estimate.fit or {}).get("causes") or [_ONLY_NOISE])
