"""Everything that a feed delivers while a command listens: its covariance, and how it arrived."""

from typing import NamedTuple

import numpy as np

from doastream.dsp.channel_levels import ChannelLevels
from doastream.dsp.input_watch import as_loss
from doastream.dsp.windows.cumulative import CumulativeWindow, InputChangedError
from doastream.dsp.windows.window import Window
from doastream.errors import DoaError, InputError
from doastream.formats.feed import Block, FeedItem, Loss
from doastream.model.noise import is_unknown, noise_support
from doastream.model.types import Bools, Complexes, Floats
from doastream.runtime.messages import Estimate
from doastream.runtime.solving.solve_stage import SolveStage
from doastream.settings.processing import Settings

# The span that a rate needs, in frames, before the jitter of one arrival stops mattering.
_RATE_FRAMES = 5


class Observed(NamedTuple):
    covariances: Complexes
    """(bins, M, M), with one bin unless there is a band."""
    snapshots: float
    """Independent ones."""
    wavelengths_m: Floats | None
    frequency_hz: float | None


class Observation:
    """Raises SetupError for settings that the service would refuse."""

    def __init__(self, settings: Settings, total: CumulativeWindow | None = None) -> None:
        self.settings, elements = settings, settings.geometry.size
        self._stage, self._total = SolveStage(settings), total or CumulativeWindow(settings, judge_dc=False)
        self.input = self._total.input
        self.channels = settings.element_channels
        self.support = noise_support("diagonal" if is_unknown(settings.noise) else settings.noise, elements)
        self.calibration = settings.calibration_table
        self.positions_follow_channels = False
        """Whether the array is the recording's own, whose positions --channels would reorder too."""
        self.levels = ChannelLevels(self.channels)
        self.problem: str | None = None
        """The feed's last complaint since the last usable frame."""
        self.silent_s = 0.0
        """How long a live feed had been silent at the end."""
        self._first: tuple[float, int] | None = None
        self._last_at: float | None = None

    def add(self, block: Block, live: bool = False) -> None:
        """After a retune a live feed starts afresh, and a recording is refused. Raises DoaError."""
        if live and self.input.is_first_tuning(block):
            self._total.clear()
        try:
            self._total.add(block)
        except InputChangedError as error:
            if not live:
                advice = "use the part before that, with --seconds"
                raise InputError(f"the recording is {error.change}; {advice}") from None
            self._total.clear()
            self._total.add(block)
        self.levels.add(block)
        self.problem = None

    def handle(self, item: FeedItem, now_s: float | None) -> None:
        """Counts what is wrong, and never raises. `now_s` is None for a recording."""
        if isinstance(item, Block):
            try:
                self.add(item, live=True)
            except DoaError as error:
                item = as_loss(error)
            else:
                return self._arrived(now_s)
        self._total.interrupt()
        self.problem = item.detail
        if isinstance(item, Loss):
            self.input.lose(item)
        elif now_s is not None and item.kind in ("calibrating", "retuned", "restarted"):
            self._total.clear()  # the phases before and after need not agree
            if item.kind == "restarted":
                self.input.forget_tuning()
        return None

    def interrupt(self) -> None:
        """Samples are missing."""
        self._total.interrupt()

    def end(self, now_s: float) -> None:
        self.silent_s = 0.0 if self._last_at is None else now_s - self._last_at

    @property
    def measured_rate_hz(self) -> float | None:
        if self._first is None or self._last_at is None or self.input.frames < _RATE_FRAMES:
            return None
        first_at, before = self._first
        return (
            (self.input.snapshots - before) / (self._last_at - first_at) if self._last_at > first_at else None
        )

    def clipped(self) -> Bools:
        """For each element: the feed says so, or its samples show it."""
        return np.isin(self.channels, self.input.clipped()) | self.levels.clipped()

    def heard(self) -> Observed:
        """InputError, with the reason, if there is nothing to work on."""
        window = self.window()
        if window.wavelengths_m is not None:
            return Observed(window.covariance, window.snapshots, window.wavelengths_m, None)
        wavelength_m = self.settings.wavelength_m(window.frequency_hz)
        return Observed(
            window.covariance[None],
            window.snapshots,
            None if wavelength_m is None else np.array([wavelength_m]),
            self.settings.selected_hz(window.frequency_hz),
        )

    def solve(self) -> tuple[Estimate, tuple[str, ...]]:
        """What `estimate` would answer, and the warnings that go with it."""
        return self._stage.solve_window(self.window()), self._stage.warnings

    def window(self) -> Window:
        if (window := self._total.window()) is not None:
            return window
        if self.problem:
            raise InputError(f"no usable data: {self.problem}")
        if self.input.frames:
            raise InputError(
                "no usable data: too little arrived, or the squelch never opened; listen for longer"
            )
        raise InputError(
            "no data arrived; check the input's address or path and that the sender is running, "
            "or give it longer with --wait"
        )

    def _arrived(self, now_s: float | None) -> None:
        if now_s is not None:
            self._first, self._last_at = self._first or (now_s, self.input.snapshots), now_s
