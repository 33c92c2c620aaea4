"""The windows of every signal in the band, behind the methods of one sliding window."""

import numpy as np

from doastream.dsp.preprocessor import Preprocessor
from doastream.dsp.signals.scanner import Scanner, SignalWindow, Survey
from doastream.dsp.windows.window import Window
from doastream.formats.feed import Block
from doastream.settings.processing import Settings


class SignalWindows:
    """Not thread-safe, except that `prepare` may run beside `current`."""

    def __init__(self, settings: Settings, seconds: float | None = None) -> None:
        """`seconds` stands in for the settings' window, and may be infinite."""
        self._settings, self._seconds = settings, seconds
        self._scanner: Scanner | None = None
        self._survey: Survey | None = None
        self._untaken: dict[int, SignalWindow] = {}
        self._breaks = self.filled = 0
        self.is_full = False

    def prepare(self, preprocessor: Preprocessor, block: Block, now_s: float) -> list[Survey] | None:
        """The heavy work on a conditioned block. None if it ends no batch; InputError if not finite."""
        settings, rate_hz, is_real = self._settings, block.sample_rate_hz, block.data.dtype.kind != "c"
        assert rate_hz and settings.signals
        scanner = self._scanner
        if scanner is None or (scanner.bank.sample_rate_hz, scanner.real) != (rate_hz, is_real):
            scanner = self._scanner = Scanner(
                rate_hz,
                settings.geometry.size,
                settings.signals,
                most=settings.max_signals,
                real=is_real,
                spike=settings.remove_dc is not False,
                seconds=self._seconds or settings.window_seconds,
                snapshots=None if self._seconds else settings.window,
                memory_s=settings.hold_s,
            )
        if preprocessor.breaks != self._breaks:
            self._breaks = preprocessor.breaks
            scanner.bank.interrupt()
        return scanner.push(block.data) or None

    def commit(self, surveys: list[Survey], now_s: float) -> None:
        """A burst stays until it has been taken, or a slow solver would never see a short one."""
        for survey in surveys:
            kept = {n: each for n, each in self._untaken.items() if n in survey.remembered}
            self._untaken = kept | {each.id: each for each in survey.signals}
            self._survey, self.filled, self.is_full = survey, self.filled + 1, True

    def flush(self) -> bool:
        """At the input's end. Whether that gives a new window."""
        surveys = self._scanner.flush() if self._scanner else []
        self.commit(surveys, 0.0)
        return bool(surveys)

    def current(
        self, preprocessor: Preprocessor, frequency_hz: float | None, now_s: float
    ) -> tuple[Window, int] | None:
        """The survey in a window of no covariance. Each of its signals states its own span."""
        if (survey := self._survey) is None:
            return None
        survey, self._untaken = survey.including(self._untaken.values(), self._settings.max_signals), {}
        nothing = np.zeros((self._settings.geometry.size,) * 2, complex)
        return Window(nothing, 0, preprocessor.centre_hz(frequency_hz), survey=survey), 0

    def clear(self) -> None:
        self._scanner, self._survey, self._untaken = None, None, {}
        self.filled, self.is_full = 0, False

    def progress(self) -> str:
        return "the first window is being solved" if self.is_full else "the band is being scanned"
