"""The sliding window that the settings ask for, narrowband or wideband, and whether it is full."""

from doastream.dsp.preprocessor import Preprocessor
from doastream.dsp.windows import wideband as band_window
from doastream.dsp.windows.narrowband import Prepared, SlidingCovariance
from doastream.dsp.windows.wideband import Piece, SlidingBins
from doastream.dsp.windows.window import Window
from doastream.formats.feed import Block
from doastream.settings.processing import Settings

DEFAULT_WINDOW = 500


class SlidingWindow:
    """Not thread-safe, except that `prepare` may run beside `current`."""

    def __init__(self, settings: Settings) -> None:
        self._is_band = settings.band is not None
        self._seconds = settings.window_seconds
        if self._is_band and not (settings.window or settings.window_seconds):
            self._seconds = band_window.default_seconds(settings)
        self._count = None if self._seconds else settings.window or DEFAULT_WINDOW
        self._bins = SlidingBins()
        self._covariance = SlidingCovariance(
            settings.geometry.size,
            snapshots=self._count,
            seconds=self._seconds,
            elastic=not (settings.window or self._seconds),
        )
        self._rate_hz: float | None = None
        self._since_s = 0.0
        self.filled = 0
        """Snapshots that have entered since it was cleared."""
        self.is_full = False

    def prepare(
        self, preprocessor: Preprocessor, block: Block, now_s: float
    ) -> Prepared | list[Piece] | None:
        """The heavy work on a conditioned block. None if nothing of it enters; InputError if not finite."""
        self._rate_hz = block.sample_rate_hz
        if self._is_band:
            return preprocessor.pieces(block, now_s, self._band_limit() // band_window.BUCKETS) or None
        kept = preprocessor.gated(block, now_s)
        return None if kept is None else self._covariance.prepare(kept)

    def commit(self, prepared: Prepared | list[Piece], now_s: float) -> None:
        if not self.filled:
            self._since_s = now_s
        if isinstance(prepared, Prepared):
            self._covariance.commit(prepared, now_s)
            self.filled += prepared.snapshots
        else:
            self._bins.add(prepared, self._band_limit())
            self.filled += sum(piece.samples for piece in prepared)
        self.is_full = self.is_full or self._has_filled(now_s)

    def current(
        self, preprocessor: Preprocessor, frequency_hz: float | None, now_s: float
    ) -> tuple[Window, int] | None:
        """The window, and how many of the input's snapshots it spans."""
        if self._is_band:
            piece = self._bins.current()
            return None if piece is None else (preprocessor.window(piece.sums, None), piece.samples)
        if (mean := self._covariance.current(now_s)) is None:
            return None
        return preprocessor.window(mean, frequency_hz), mean[1] * preprocessor.conditioner.decimation

    def flush(self) -> bool:
        """A burst or a recording that is shorter than the window is all there is. Whether that was so."""
        was_filling = bool(self.filled) and not self.is_full
        self.is_full |= was_filling
        return was_filling

    def clear(self) -> None:
        self._bins.clear()
        self._covariance.clear()
        self.filled, self.is_full = 0, False

    def progress(self) -> str:
        if self.is_full:
            return "the first window is being solved"
        if self._count:
            return f"the window is filling: {self.filled} of {self._count} snapshots"
        return f"the window is filling: it takes {self._seconds:g} s"

    def _band_limit(self) -> int:
        return self._count or round(min((self._seconds or 0.0) * (self._rate_hz or 0.0), 2.0**62))

    def _has_filled(self, now_s: float) -> bool:
        """A part-filled window is noisier than the user asked for, and its peaks would look just as sure."""
        if self._count:
            return self.filled >= self._count
        sampled_s = self.filled / self._rate_hz if self._rate_hz else 0.0
        return max(sampled_s, now_s - self._since_s) >= (self._seconds or 0.0)
