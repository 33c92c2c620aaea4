"""Feed items in, the newest window out. One thread handles items while another takes windows."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from doastream.dsp.background import Reception, ReferenceState
from doastream.dsp.data_clock import DataClock
from doastream.dsp.input_watch import CLIP_MEMORY_S, InputWatch, as_loss, clipping_warnings
from doastream.dsp.preprocessor import Preprocessor
from doastream.dsp.squelch import SquelchGate
from doastream.dsp.windows.signals import SignalWindows
from doastream.dsp.windows.sliding import SlidingWindow
from doastream.dsp.windows.window import Window
from doastream.errors import DoaError
from doastream.formats.arrays.calibration import CalibrationTable
from doastream.formats.feed import LOSS_KINDS, Block, FeedItem, Loss, Notice
from doastream.logs import Throttle
from doastream.model.trail import Placed
from doastream.runtime.calibration.listener import CalibrationListener
from doastream.runtime.level_meter import LevelMeter
from doastream.runtime.messages import CalibrationResult, Health, Measure, State
from doastream.runtime.noise_reference import ReferenceKeeper
from doastream.runtime.solving.solve_stage import check_takes_reference
from doastream.settings.processing import Settings

_PREPROCESSED = ("offset", "bandwidth", "band", "calibration", "signals", "max_signals")
HANG_S = 0.5
"""How long a burst's window outlasts it: long enough for a polling client, and to bridge a pause."""
_LOG_INTERVAL_S = 10.0

_log = logging.getLogger("doastream.runtime.loss_log")  # users' log filters know it by this name


class _Stamps(NamedTuple):
    """When and where a block ended."""

    arrived_at: float = 0.0
    time: float = 0.0
    clock_s: float = 0.0
    placed: Placed | None = None


def _is_calibrating(item: FeedItem) -> bool:
    return isinstance(item, Notice) and item.kind == "calibrating"


def _identity(table: CalibrationTable | None) -> bytes:
    return b"" if table is None else table.response.tobytes()


def _window_for(settings: Settings) -> SignalWindows | SlidingWindow:
    return SignalWindows(settings) if settings.signals else SlidingWindow(settings)


class Ingest:
    """`on_change` is called when the API should hear of the new state at once."""

    def __init__(
        self,
        settings: Settings,
        on_change: Callable[[], None] = lambda: None,
        reference: ReferenceState | None = None,
    ) -> None:
        self._keeper = ReferenceKeeper(reference or ReferenceState())
        if self.reference.name != "none":
            check_takes_reference(settings)
        self._settings = settings
        self._on_change = on_change
        self.on_block: Callable[[Block, Settings, int, float | None], None] = lambda *_: None
        """Hears of each usable block, with the epoch and the input's frequency. It must not wait."""
        self._preprocessor, self._sliding = Preprocessor(settings), _window_for(settings)
        self._input = InputWatch(settings.element_channels)
        # Held throughout an item, so that settings change only between two of them.
        self._handling = threading.Lock()
        # Guards the window and what describes it. Never held during a solve or a block's product.
        self._lock = threading.Lock()
        self._loss_log = Throttle(_LOG_INTERVAL_S)
        self._listener, self._meter = CalibrationListener(), LevelMeter(settings.element_channels)
        self._impulses = self._epoch = self._retunes = 0
        self._measured: dict[bytes, int] = {}
        """The count of retunes at which each calibration was measured."""
        self._hold: tuple[State, str | None] = ("waiting", None)
        self._started = self._unsolved = self._squelched = self._starved = False
        self._newest: Block | None = None
        self._arrived_at: float | None = None
        self._dropped_at: float | None = None
        self._problem: str | None = None
        self._stamps = _Stamps()
        """Of the window's newest block."""
        self._clock = DataClock(settings.stale_after)

    @property
    def input(self) -> InputWatch:
        return self._input

    @property
    def reference(self) -> ReferenceState:
        return self._keeper.state

    def learn(self, seconds: float | None) -> None:
        """Learn a noise reference from the next `seconds`; with None, forget it. May raise SetupError."""
        if seconds is not None:
            check_takes_reference(self._settings)
        with self._handling, self._lock:
            if seconds is None:
                self._keeper.forget()
                self._unsolved |= self._sliding.is_full
            else:
                self._keeper.learn(self._settings, seconds)
                if self._settings.signals:
                    self._keeper.give_up("a background holds for one channel only; turn signals off first")

    @property
    def reading(self) -> CalibrationResult | None:
        return self._listener.reading

    def measure(self, order: Measure) -> None:
        """Measure a calibration from what comes next. SetupError if that cannot succeed."""
        with self._handling:
            self._listener.start(self._settings, order)

    def handle(self, item: FeedItem | None, now_s: float) -> bool:
        """True if there is now a window to solve. None tells only that time has passed."""
        with self._handling:
            self._keeper.wait(now_s, self._settings.stale_after)
            if item is None:
                return False
            if self._hold[0] == "calibrating" and self._arrived_at and not _is_calibrating(item):
                self._arrived_at = now_s  # a silence counts from the calibration's end
            if isinstance(item, Block):
                self._add(item, now_s)
            elif isinstance(item, Loss):
                self._lose(item, now_s)
            else:
                with self._lock:
                    self._notice(item)
        return self._unsolved

    def preprocessor_for(self, settings: Settings) -> Preprocessor:
        """The slow half of `reconfigure`: it designs any new filter while items go on being handled."""
        if not self._changes(settings, *_PREPROCESSED):
            return self._preprocessor
        preprocessor = Preprocessor(settings)
        if (newest := self._newest) is not None:
            preprocessor.prepare_for(newest)
        return preprocessor

    def reconfigure(
        self,
        settings: Settings,
        preprocessor: Preprocessor | None = None,
        reference: ReferenceState | None = None,
    ) -> None:
        """Change the window, selection or squelch. DoaError, and no change, if the input does not suit.

        A `reference` replaces the present one.
        """
        preprocessor = preprocessor or self.preprocessor_for(settings)
        if preprocessor is self._preprocessor and (reference or self.reference).name != "none":
            check_takes_reference(settings)
        with self._handling:
            if preprocessor is not self._preprocessor and self._newest is not None:
                preprocessor.prepare_for(
                    self._newest
                )  # this costs nothing, unless the input has just changed
            is_new = preprocessor is not self._preprocessor or self._changes(
                settings, "window", "window_seconds"
            )
            sliding = _window_for(settings) if is_new else self._sliding
            with self._lock:
                if preprocessor is not self._preprocessor:
                    recalibrated = self._changes(settings, "calibration")
                    cause = "the calibration changed" if recalibrated else "other frequencies were selected"
                    self._keeper.drop(cause)
                    self._listener.give_up(f"{cause} meanwhile; calibrate again")
                if reference is not None:
                    self._keeper = ReferenceKeeper(reference)
                self._settings, self._preprocessor, self._sliding = settings, preprocessor, sliding
                if settings.squelch and preprocessor.squelch:
                    preprocessor.squelch.margin_db = settings.squelch
                else:
                    preprocessor.squelch = SquelchGate(settings.squelch) if settings.squelch else None
                if is_new:
                    self._clear(*self._hold)
                elif self._squelched and not settings.squelch:
                    self._clear()

    def take(self, now_s: float) -> Window | None:
        """The newest window, unless it is still filling or was already taken."""
        with self._lock:
            if not self._unsolved:
                return None
            self._unsolved, frequency_hz = False, self._input.frequency_hz
            if self._squelched:
                window, spanned = self._preprocessor.window(None, frequency_hz), 0
            # As it stood at its newest block: a very short window must not expire on its way to the solver.
            elif current := self._sliding.current(
                self._preprocessor, frequency_hz, min(now_s, self._stamps.arrived_at)
            ):
                window, spanned = current
            else:
                return None
            arrived_at, time_s, clock_s, placed = self._stamps
            span_s = self._clock.span_s(spanned)
            return window._replace(
                snapshots=self._input.distinct(window.snapshots, spanned),
                epoch=self._epoch,
                arrived_at=arrived_at,
                time=time_s,
                clock_s=clock_s,
                placed=placed,
                span_s=span_s,
                clipped=bool(self._input.clipped(arrived_at - max(span_s, CLIP_MEMORY_S))),
                retunes=self._retunes,
                freshly_calibrated=self._measured.get(_identity(self._settings.calibration_table))
                == self._retunes,
                background=self.reference.background,
            )

    def health(self) -> Health:
        with self._lock:
            (state, detail), squelch = self._hold, self._preprocessor.squelch
            clipped = self._input.clipped((self._arrived_at or 0.0) - CLIP_MEMORY_S)
            return Health(
                epoch=self._epoch,
                state=state,
                detail=detail or self._progress(),
                arrived_at=self._arrived_at,
                feed_problem=self._problem,
                dropped_at=self._dropped_at,
                counters={
                    "frames": self._input.frames,
                    "snapshots": self._input.snapshots,
                    "impulses": self._impulses,
                    **{kind: self._input.losses[kind] for kind in LOSS_KINDS},
                },
                last_loss=self._input.last_loss,
                sample_rate_hz=self._input.sample_rate_hz,
                frequency_hz=self._input.frequency_hz,
                warnings=clipping_warnings(clipped),
                clipped=clipped,
                levels_db=self._meter.levels_db,
                squelch=squelch.report() if squelch else None,
                filling=bool(self._sliding.filled) and not self._sliding.is_full,
            )

    def _changes(self, settings: Settings, *names: str) -> bool:
        return any(getattr(settings, name) != getattr(self._settings, name) for name in names)

    def _add(self, block: Block, now_s: float) -> None:
        preprocessor, sliding = self._preprocessor, self._sliding
        impulses = preprocessor.conditioner.impulses
        try:
            preprocessor.conditioner.check(block.data.shape[1])
            with self._lock:
                self._drop_outdated(block, now_s)
                self._keeper.follow(Reception.of(self._input))
            self._newest = steady = self._input.steadied(block)
            prepared: Any = sliding.prepare(preprocessor, preprocessor.condition(steady, now_s), now_s)
        except DoaError as error:
            return self._lose(as_loss(error), now_s)
        self._keeper.add(steady, now_s)
        earlier = self.reading
        self._listener.add(block, now_s)
        if (reading := self.reading) is not earlier and reading and reading.calibration:
            self._measured[_identity(reading.calibration)] = self._retunes
        self._meter.add(block, now_s)
        self.on_block(steady, self._settings, self._epoch, self._input.frequency_hz)
        with self._lock:
            self._input.count(block)
            self._impulses += preprocessor.conditioner.impulses - impulses
            self._clock.tick(block.length, block.sample_rate_hz, block.time, now_s)
            self._arrived_at, self._problem = now_s, None
            self._started, self._hold = True, ("waiting", None)
            time_s = time.time() if block.time is None else block.time
            stamps = _Stamps(now_s, time_s, self._clock.now_s, block.placed)
            if prepared is not None:
                sliding.commit(prepared, now_s)
                self._starved = False
                self._stamps, self._squelched, self._unsolved = stamps, False, sliding.is_full
            elif self._settings.signals and not sliding.filled:  # the end may come before the first batch
                self._stamps = stamps
            if preprocessor.squelch is not None and not preprocessor.squelch.is_open:
                self._between_bursts(stamps)
        return None

    def _progress(self) -> str:
        if self._starved and not self._sliding.filled:
            return f"frames are lost too often for the selection's filter to fill: {self._input.last_loss}"
        return self._problem if self._problem and not self._started else self._sliding.progress()

    def _between_bursts(self, stamps: _Stamps) -> None:
        self._flush()
        hung = stamps.arrived_at - self._stamps.arrived_at > min(HANG_S, self._settings.stale_after / 2)
        # A burst that the solver has not taken yet stays, or a slow solver would never see a short one.
        if not self._sliding.filled or (hung and not self._unsolved):
            self._sliding.clear()
            self._stamps, self._squelched, self._unsolved = stamps, True, True

    def _flush(self) -> None:
        if self._sliding.flush():
            self._unsolved = True

    def _drop_outdated(self, block: Block, now_s: float) -> None:
        """Data from before a retune or a silence must not be mixed into a current result."""
        is_first_tuning = self._started and self._input.is_first_tuning(block)
        if self._input.see(block, now_s) or is_first_tuning:
            self._retunes += 1
            self._keeper.give_up("the input was retuned meanwhile; learn it again")
            self._preprocessor.restart()
            self._clear()
        elif self._started and self._is_apart(block, now_s):
            self._preprocessor.interrupt()
            self._clear()

    def _is_apart(self, block: Block, now_s: float) -> bool:
        """From the last one, in time or in place."""
        if block.placed and self._newest and not block.placed.follows(self._newest.placed):
            return True
        return bool(self._arrived_at and now_s - self._arrived_at > self._settings.stale_after)

    def _lose(self, loss: Loss, now_s: float) -> None:
        self._preprocessor.interrupt()
        self._keeper.interrupt()
        self._listener.interrupt()
        with self._lock:
            self._input.lose(loss)
            if loss.kind != "gap":
                self._dropped_at, self._problem = now_s, loss.detail
            if self._is_starving():
                self._clear()
                self._starved = True
        if self._loss_log.is_due(loss.kind, now_s):
            so_far = self._input.losses[loss.kind]
            _log.warning("frames lost (%s, %d so far): %s", loss.kind, so_far, loss.detail)

    def _is_starving(self) -> bool:
        """Each loss empties the filter, so frames may keep arriving while the window only grows old."""
        squelch = self._preprocessor.squelch
        if not self._sliding.filled or self._arrived_at is None or (squelch and not squelch.is_open):
            return False
        return self._arrived_at - self._stamps.arrived_at > self._settings.stale_after

    def _notice(self, notice: Notice) -> None:
        self._keeper.interrupt()
        self._listener.interrupt()
        if notice.kind in ("disconnected", "ended"):
            # If a whole recording was refused, the reason matters more than its end.
            if notice.kind != "ended" or self._input.frames or self._problem is None:
                self._problem = notice.detail
            self._preprocessor.interrupt()
            if notice.kind == "ended":
                self._flush()
            return
        self._preprocessor.restart()
        self._retunes += notice.kind != "calibrating"
        if notice.kind == "restarted":
            self._input.forget_tuning()
        state: State = "calibrating" if notice.kind == "calibrating" else "waiting"
        if self._started or (state, notice.detail) != self._hold:
            self._clear(state, notice.detail)

    def _clear(self, state: State = "waiting", detail: str | None = None) -> None:
        self._sliding.clear()
        self._listener.discontinuity()
        self._clock = DataClock(self._settings.stale_after)
        self._epoch += 1
        self._hold = (state, detail)
        self._started = self._unsolved = self._squelched = self._starved = False
        self._on_change()
