"""What happens to a block's samples between the feed and the window. See docs/reference/conditioning.md."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doastream.dsp.conditioning.dc import NOTES, DcRemover, DcWatch
from doastream.dsp.conditioning.impulses import ImpulseFinder, blanked
from doastream.dsp.conditioning.selection import Selector
from doastream.errors import InputError
from doastream.formats.feed import Block
from doastream.model.types import Complexes
from doastream.settings.declaration import flag_of
from doastream.settings.processing import Settings


class Conditioner:
    """Turns the input's channels into one corrected column per element, in the array's order.

    `judge_dc` is False where the array may be uncalibrated, since a carrier then fits no direction either.
    """

    def __init__(self, settings: Settings, judge_dc: bool = True) -> None:
        self._settings = settings
        self._elements = settings.geometry.size
        self._picked = None if settings.channels is None else np.array(settings.channels)
        self._needed = max(settings.channels or (0,)) + 1
        self._correction: Complexes | None = None
        if settings.calibration_table is not None:
            self._correction = settings.calibration_table.correction_for(
                settings.element_channels, settings.swap_iq
            )
        is_centred = abs(settings.offset or 0) <= (settings.bandwidth or 0) / 2
        self._passes_dc = is_centred and not (settings.band or settings.signals)
        self._plain = not (
            settings.channels or settings.swap_iq or settings.bandwidth or settings.calibration
        )
        self._dc = DcRemover()
        judge_dc = judge_dc and self._passes_dc and settings.remove_dc is None
        self._dc_watch = DcWatch(settings, self._correction) if judge_dc else None
        self._finder = ImpulseFinder(self._elements) if settings.remove_impulses else None
        self.impulses = 0
        """Snapshots that were kept out as impulses."""
        self.selector: Selector | None = None
        self._selector_rate_hz: float | None = None

    @property
    def decimation(self) -> int:
        """The input's snapshots behind each one that comes out."""
        return round((self._selector_rate_hz or 0) / self.selector.rate_hz) if self.selector else 1

    @property
    def notes(self) -> tuple[str, ...]:
        """What was decided about the samples without being asked."""
        found = self._dc_watch.found if self._dc_watch else None
        return (NOTES[found],) if found else ()

    def apply(self, block: Block, now_s: float = 0.0) -> Block:
        """Raises DoaError if the block does not suit the settings. A selection may leave no samples."""
        self.check(block.data.shape[1])
        self.prepare_for(block)
        if block.snapshots is not None:
            return block if self._plain else replace(block, data=self._covariance(block.data))
        with np.errstate(invalid="ignore", over="ignore"):  # the window refuses what is not finite
            data = self._samples(block, now_s)
        if data is block.data:
            return block
        rate_hz = self.selector.rate_hz if self.selector else block.sample_rate_hz
        period = block.period and block.period // self.decimation
        return replace(block, data=data, sample_rate_hz=rate_hz, period=period)

    def check(self, channels: int) -> None:
        if self._picked is None and channels != self._elements:
            raise InputError(
                f"the input has {channels} channels and the array has {self._elements} elements; "
                "check --array, or pick channels with --channels"
            )
        if channels < self._needed:
            raise InputError(
                f"--channels names channel {self._needed - 1} and the input has only {channels}; "
                "channels are counted from 0"
            )

    def prepare_for(self, block: Block) -> None:
        """Get ready for blocks of this kind and rate, or raise DoaError."""
        settings, rate_hz = self._settings, block.sample_rate_hz
        if block.snapshots is not None:
            for name in ("band", "bandwidth", "signals", "remove_dc"):
                if getattr(settings, name):
                    raise InputError(
                        f"{flag_of(name)} works on samples, and the input sends covariances; "
                        "leave it out, or send samples"
                    )
        elif settings.signals:
            self._check_signals(_stated(rate_hz, "--signals"), block.data.dtype.kind != "c")
        elif settings.bandwidth:
            rate_hz = _stated(rate_hz, "--bandwidth")
            if self.selector is None or rate_hz != self._selector_rate_hz:
                self.selector = Selector(rate_hz, settings.offset or 0.0, settings.bandwidth, self._elements)
                self._selector_rate_hz = rate_hz
            if block.data.dtype.kind != "c":
                self._check_real(self.selector, block.data.dtype)
        elif block.data.dtype.kind != "c" and not settings.band:
            raise InputError(
                "the samples are real, so each source would show with its mirror image; give --band LO:HI "
                "for wideband sound, or --offset and --bandwidth for one tone"
            )

    def interrupt(self) -> None:
        """Samples are missing, so the filter must not join what came before to what follows."""
        if self.selector is not None:
            self.selector.reset()

    def restart(self) -> None:
        self.interrupt()
        self._dc = DcRemover()
        for watcher in (self._finder, self._dc_watch):
            if watcher is not None:
                watcher.restart()

    def _check_signals(self, rate_hz: float, is_real: bool) -> None:
        low_hz, high_hz = 0 if is_real else -rate_hz / 2, rate_hz / 2
        named = self._settings.signals
        for offset_hz, width_hz in named if isinstance(named, tuple) else ():
            if offset_hz - width_hz / 2 < low_hz or offset_hz + width_hz / 2 > high_hz:
                raise InputError(
                    f"the signal {offset_hz:g}:{width_hz:g} reaches outside the input, which spans "
                    f"{low_hz:g} to {high_hz:g} Hz; give offsets from the centre frequency, or retune"
                )
        if is_real and (self._settings.swap_iq or self._correction is not None):
            raise InputError("the samples are real; with --signals, leave out --swap-iq and --calibration")

    def _check_real(self, selector: Selector, dtype: np.dtype[Any]) -> None:
        if self._settings.swap_iq:
            raise InputError("the samples are real, and have no I and Q to swap; leave out --swap-iq")
        selector.push(np.zeros((0, self._elements), dtype))  # it refuses a selection that reaches 0 Hz

    def _samples(self, block: Block, now_s: float) -> NDArray[Any]:
        data = block.data if self._picked is None else block.data.take(self._picked, axis=1)
        data = self._without_impulses(data)
        if len(data) and self._has_dc(block, data, now_s):
            data = self._dc.apply(data, block.sample_rate_hz)
        if self._settings.swap_iq:
            data = data.conj()  # the swap is j times this, and no covariance sees a common factor
        if self.selector is not None:
            data = self.selector.push(data)
        return data if self._correction is None else data * self._correction.astype(data.dtype)

    def _without_impulses(self, data: NDArray[Any]) -> NDArray[Any]:
        """Before the selection, which would smear each one. In real samples, an onset is the signal."""
        if self._finder is None or data.dtype.kind != "c" or not len(found := self._finder.find(data)):
            return data
        is_filtered = self.selector or self._settings.signals
        data, count = blanked(data, found) if is_filtered else (np.delete(data, found, axis=0), len(found))
        self.impulses += count
        return data

    def _has_dc(self, block: Block, data: NDArray[Any], now_s: float) -> bool:
        if self._settings.remove_dc is not None:
            return self._settings.remove_dc
        if block.dc_offset or self._dc_watch is None or data.dtype.kind != "c":
            return block.dc_offset and self._passes_dc
        self._dc_watch.see(data, block.frequency_hz, now_s, block.period)
        return self._dc_watch.found == "offset"

    def _covariance(self, R: NDArray[Any]) -> NDArray[Any]:
        if self._picked is not None:
            R = R[np.ix_(self._picked, self._picked)]
        if self._settings.swap_iq:
            R = R.conj()
        return R if self._correction is None else R * np.outer(self._correction, self._correction.conj())


def _stated(rate_hz: float | None, flag: str) -> float:
    if not rate_hz:
        raise InputError(
            f"{flag} needs the sample rate, and the input does not state one; "
            "add ?rate=HZ to the input, or sample_rate_hz to its frames"
        )
    return rate_hz
