"""One transmitter's complex samples in, its sound out, on a clock that all outputs share."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from doastream.model.types import Floats
from doastream.separation.base import Mode

BROADCAST_HZ = 100e3
"""FM in a channel that is at least this wide is broadcast FM."""
FILTER_S = 0.04
"""The audio filter's length, which makes its edges about 100 Hz wide."""
INTERPOLATION_TAPS = 24
FADE_S = 0.005

# Europe's de-emphasis. The Americas' 75 microseconds then sound 3 dB brighter.
_DEEMPHASIS_S = 50e-6
_BROADCAST_DEVIATION_HZ, _NARROW_DEVIATION_HZ = 75e3, 5e3
# Broadcast stops short of the stereo pilot, and two-way radio leaves out the squelch tones below speech.
_BROADCAST_AUDIO_HZ, _NARROW_AUDIO_HZ, _AM_AUDIO_HZ = (60, 15e3), (280, 3500), (100, 5000)
_PEAK = 0.5
# Sound that is fainter than this share of full modulation is not raised any further.
_FAINTEST = 0.1
_RELEASE_S = 3.0
_PHASES = 1024


class Demodulator:
    """For a channel `width_hz` wide, about zero frequency. Its first sample lies at `start_s`."""

    def __init__(self, mode: Mode, rate_hz: float, width_hz: float, start_s: float, output_hz: float) -> None:
        self._mode, self._rate_hz, self._output_hz = mode, rate_hz, output_hz
        is_broadcast = mode == "fm" and width_hz >= BROADCAST_HZ
        self._deviation_hz = _BROADCAST_DEVIATION_HZ if is_broadcast else _NARROW_DEVIATION_HZ
        # A sideband's carrier is at the edge of its channel.
        self._shift_hz = {"usb": width_hz / 2, "lsb": -width_hz / 2}.get(mode, 0.0)
        self._filter = None
        if mode in ("fm", "am"):
            band_hz = _BROADCAST_AUDIO_HZ if is_broadcast else _NARROW_AUDIO_HZ
            deemphasis_s = _DEEMPHASIS_S * is_broadcast
            self._filter = _AudioFilter(rate_hz, _AM_AUDIO_HZ if mode == "am" else band_hz, deemphasis_s)
            start_s -= (self._filter.delay + (mode == "fm") / 2) / rate_hz
        self._resampler = _Resampler(rate_hz, start_s)
        self._last, self._carrier, self._peak = np.zeros(1, complex), 0.0, _FAINTEST

    def push(self, y: NDArray[Any], gate: Floats, level: float) -> None:
        """`gate` goes from 0 for muted to 1, and `level` is the power of y while the transmitter is on."""
        if self._mode == "iq":  # a fade would spoil a burst's preamble
            self._resampler.push(y * (gate > 0))
            return
        y = y / math.sqrt(level or 1.0)
        if self._filter is None:
            self._resampler.push(y * gate)
            return
        if self._mode == "fm":
            detected, self._last = y * np.concatenate([self._last, y[:-1]]).conj(), y[-1:]
        else:
            detected = abs(y)
        if not gate[0] and gate.any():  # the filter takes out a steady carrier, but would thump as it starts
            self._carrier = np.average(detected, weights=gate)
        if self._mode == "fm":
            # Where the carrier fades, its phase is noise, which would click.
            sound = np.angle(detected * np.conj(self._carrier)) * np.minimum(4 * abs(detected), 1)
            sound *= self._rate_hz / (2 * np.pi * self._deviation_hz)
        else:
            sound = detected - self._carrier
        self._resampler.push(self._filter.apply(sound * gate))

    def read(self, first: int, count: int) -> NDArray[Any]:
        """Those samples of the output. What has not been pushed is silent."""
        times_s = (first + np.arange(count)) / self._output_hz
        values = self._resampler.at(times_s)
        if self._mode == "iq":
            return values.astype(np.complex64)
        sound = (values * np.exp(2j * np.pi * self._shift_hz * times_s)).real if self._shift_hz else values
        before, released = self._peak, self._peak * math.exp(-count / self._output_hz / _RELEASE_S)
        if sound.any():
            self._peak = max(released, abs(sound).max(), _FAINTEST)
        peak = before + (self._peak - before) * fade_in(count, self._output_hz)
        return np.asarray(np.clip(_PEAK * sound / peak, -1, 1), np.float32)


def fade_in(count: int, rate_hz: float) -> Floats:
    return np.minimum(np.arange(1, count + 1) / (FADE_S * rate_hz), 1.0)


class _AudioFilter:
    """A band-pass of linear phase, with de-emphasis, by overlap-save."""

    def __init__(self, rate_hz: float, band_hz: tuple[float, float], deemphasis_s: float) -> None:
        self.delay = round(FILTER_S * rate_hz / 2)
        hz = fft.rfftfreq(size := 2 * self.delay + 1, 1 / rate_hz)
        response = ((hz >= band_hz[0]) & (hz <= band_hz[1])) / (1 + 2j * np.pi * hz * deemphasis_s)
        window = np.hanning(size)
        taps = np.roll(fft.irfft(response, size), self.delay) * window
        self._taps = taps - window * taps.sum() / window.sum()  # so that no carrier passes
        self._past, self._size, self._spectrum = np.zeros(size - 1), 0, np.zeros(0, complex)

    def apply(self, sound: Floats) -> Floats:
        joined = np.concatenate([self._past, sound])
        if len(joined) > self._size:
            self._size = fft.next_fast_len(len(joined), real=True)
            self._spectrum = fft.rfft(self._taps, self._size)
        self._past = joined[len(sound) :]
        filtered = fft.irfft(fft.rfft(joined, self._size) * self._spectrum, self._size)
        return np.asarray(filtered[len(self._past) : len(joined)])


def _kernel() -> Floats:
    """(phases, taps): a Kaiser-windowed sinc, flat over the 80% of the band that a selection keeps."""
    reach = INTERPOLATION_TAPS // 2
    distances = np.arange(1 - reach, reach + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    weights = np.sinc(distances) * np.i0(7 * np.sqrt(1 - (distances / reach) ** 2))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


_KERNEL = _kernel()


class _Resampler:
    """A stream's values between its samples, at rising times. It filters nothing out."""

    def __init__(self, rate_hz: float, start_s: float) -> None:
        self._rate_hz, self._start_s = rate_hz, start_s
        self._values: NDArray[Any] = np.zeros(0, np.float32)
        self._dropped = 0

    def push(self, values: NDArray[Any]) -> None:
        single = np.complex64 if values.dtype.kind == "c" else np.float32
        self._values = np.concatenate([self._values, values.astype(single)])

    def at(self, times_s: Floats) -> NDArray[Any]:
        whole, part = np.divmod((times_s - self._start_s) * self._rate_hz - self._dropped, 1)
        starts = whole.astype(int) + 1 - INTERPOLATION_TAPS // 2
        rows = sliding_window_view(np.pad(self._values, INTERPOLATION_TAPS), INTERPOLATION_TAPS)
        neighbours = rows[np.clip(starts + INTERPOLATION_TAPS, 0, len(rows) - 1)]
        done = min(max(starts[-1], 0), len(self._values))
        self._values, self._dropped = self._values[done:], self._dropped + done
        return np.asarray(np.einsum("nk,nk->n", neighbours, _KERNEL[np.rint(part * _PHASES).astype(int)]))
