"""Real samples in, one covariance sum per frequency bin out. See docs/methods/wideband.md.

In a room the direct sound arrives first and its echoes follow. So each cell of the spectrogram counts
by how far it rises above the bin's recent past, and only weakly by how loud it is.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from doastream.compiled import load
from doastream.errors import InputError, SetupError
from doastream.model.array import Array, positive
from doastream.model.cells import MAX_CELLS, Cells
from doastream.model.types import Complexes, Floats, Indices, read_only

MAX_BINS = 64
MAX_FRAME = 2**16
# Bins x channels x channels. Over 90 channels have fewer bins, and the gain to spare them.
_MOST_ENTRIES = 2**19
# A recording often opens with the click of the key that started it. So the weights of its opening are held
# back, and dropped if a sound that lasts about a frame has this much of all that stands out there.
_OPENING_S, _BRIEF = 0.25, 0.8
# Weights that are held back count for this little, which is enough where there are no others.
_HELD = 1e-6
_MIN_BINS = 8
# A longer frame would blur a syllable's onset into its echoes.
_LONG_FRAME_S = 0.032
# A delay is a phase shift only while it is a small part of the frame.
_TRANSITS_PER_FRAME = 10
_HOPS_PER_FRAME = 4
# A cell is an onset once it has this many times the recent power. A steady one keeps a small weight.
_ONSET, _STEADY = 1.5, 0.003
# A cell with this many times the recent power is also kept on its own.
_CLEAR_ONSET = 2.5
_SAMPLES_AT_ONCE = 2**17
_LARGEST_SAMPLE = 1e100
# The most of a frame's power that rounding, in single precision, carries into any bin.
_ROUNDING = 1e-14

_core = load("stft")


@dataclass(frozen=True, slots=True, eq=False)
class BinSums:
    """Sums over frames. Those of consecutive blocks add up with `+` to those of the whole."""

    weighted: Complexes
    """(bins, M, M): the sum of x x^H, each scaled to a mean diagonal of its weight."""
    plain: Complexes
    """(bins, M, M): the sum of x x^H."""
    squared_weights: Floats
    """(bins,), scaled up for the overlap of frames."""
    frames: int
    cells: Cells | None = None
    """The clearest onsets, one by one."""

    def __add__(self, other: BinSums) -> BinSums:
        return BinSums(
            self.weighted + other.weighted,
            self.plain + other.plain,
            self.squared_weights + other.squared_weights,
            self.frames + other.frames,
            self.cells + other.cells if self.cells and other.cells else self.cells or other.cells,
        )

    @property
    def unweighted(self) -> Complexes:
        """Plain covariances. Over all bins, a diagonal entry adds up to the channel's power in the band."""
        return self.plain / max(self.frames, 1)

    @property
    def covariances(self) -> Complexes:
        """Covariances that favour direct sound, each scaled to its bin's true power."""
        weight = _level(self.weighted)
        scale = np.divide(_level(self.unweighted), weight, out=np.zeros(len(weight)), where=weight > 0)
        return np.asarray(self.weighted * scale[:, None, None])

    @property
    def snapshots(self) -> float:
        """The effective number of independent snapshots behind a typical bin of `covariances`.

        At least 1. Silence has no weights, so there it is the number of frames without overlap.
        """
        used = self.squared_weights > 0
        counts = _level(self.weighted)[used] ** 2 / self.squared_weights[used]
        return max(float(np.median(counts)) if used.any() else self.frames / _HOPS_PER_FRAME, 1.0)


class Stft:
    """Takes blocks of any size; how the stream is cut does not change the total."""

    def __init__(
        self, array: Array, sample_rate_hz: float | None, band_hz: tuple[float, float], wave_speed_m_s: float
    ) -> None:
        if sample_rate_hz is None:
            raise SetupError("a band needs the sample rate, and this input does not state one; give the rate")
        self.sample_rate_hz = rate = positive("the sample rate", sample_rate_hz)
        speed = positive("the wave speed", wave_speed_m_s)
        low, high = _checked_band(band_hz, rate)
        transit_s = array.aperture_m / speed
        self.frame = _frame_length(rate, frame_s := frame_seconds(high - low, transit_s, array.size))
        self.transit_note: str | None = None
        """If the array's size sets the length of a frame, a sentence that says so."""
        if frame_s > max(frame_seconds(high - low, 0, array.size), _LONG_FRAME_S):
            self.transit_note = (
                f"a wave takes {transit_s:.3g} s to cross the array, so each frame lasts "
                f"{self.frame / rate:.3g} s, and a direction needs a signal that fills several frames; "
                "record for longer, or keep only elements that are closer together"
            )
        self.hop = self.frame // _HOPS_PER_FRAME
        self._bins = _bins(
            low * self.frame / rate, high * self.frame / rate, self.frame, _most_bins(array.size)
        )
        self.frequencies_hz: Floats = read_only(np.asarray(self._bins * rate / self.frame, dtype=float))
        self.wavelengths_m: Floats = read_only(speed / self.frequencies_hz)
        self._channels = array.size
        window = np.hanning(self.frame + 1)[:-1]
        lags = range(self.hop, self.frame, self.hop)
        self._overlaps = np.array([window[k:] @ window[:-k] / (window @ window) for k in lags]) ** 2
        stride = self._bins[1] - self._bins[0]  # a bin stands for those that were skipped
        self._window = window * math.sqrt(2 * stride / (self.frame * (window @ window)))
        self._leakage = _leakage(self._bins, self.frame) + _ROUNDING
        roots = np.exp(-2j * np.pi * np.arange(self.frame) / self.frame).astype(np.complex64)
        self._tables = self._bins, self._window.astype(np.float32), roots, self._leakage.astype(np.float32)
        self._frames = 0
        self.reset()

    def reset(self) -> None:
        """Forget the past, as after a gap in the stream."""
        self._pending = np.zeros((0, self._channels))
        self._recent: Floats | None = None
        self._opening: list[Floats] = []
        self._held = self.empty()
        self._unopened = round(_OPENING_S * self.sample_rate_hz) * (
            _OPENING_S * self.sample_rate_hz > 4 * self.frame
        )
        self._last_weights = np.zeros((len(self._overlaps), len(self._bins)))

    def empty(self) -> BinSums:
        """The sums of no frames."""
        shape = (len(self._bins), self._channels, self._channels)
        return BinSums(np.zeros(shape, complex), np.zeros(shape, complex), np.zeros(shape[0]), 0)

    def push(self, samples: NDArray[Any]) -> BinSums:
        """The sums of the frames that this (N, M) block completes. InputError leaves the state as it was."""
        samples, peak = _checked_samples(samples, self._channels)
        if not self._unopened:
            return self._pushed(samples, peak)
        opening, rest = samples[: self._unopened], samples[self._unopened :]
        sums, self._unopened = self._pushed(opening, peak), self._unopened - len(opening)
        self._held += sums
        self._opening.append(opening[:, :4].astype(float))
        weighted, squared = sums.weighted * _HELD, sums.squared_weights * _HELD**2
        total = BinSums(weighted, sums.plain, squared, sums.frames, Cells.none(self._channels))
        if self._unopened:
            return total
        if not self._is_click(np.concatenate(self._opening)):
            total += replace(self._held, plain=0 * sums.plain, frames=0)
        self._opening, self._held = [], self.empty()
        return total + self._pushed(rest, peak)

    def _is_click(self, samples: Floats) -> bool:
        cells = self._held.cells  # a quick test first: a click takes most of the onsets' weight
        if (
            not cells
            or np.sort(np.bincount(cells.frames - cells.frames.min(), cells.weights))[-8:].sum()
            < cells.weights.sum() / 2
        ):
            return False
        frames = sliding_window_view(samples, self.frame, axis=0)[:: self.frame // 2]
        power = (np.abs(fft.rfft(frames * self._window)[..., self._bins]) ** 2).sum(axis=1) + 1e-200
        excess = np.maximum((power / np.median(power, axis=0)).mean(axis=1) - 1.5, 0)
        has_ended = excess.max() > max(1, 10 * excess[-2:].max())
        return bool(has_ended and np.sort(excess)[-3:].sum() > _BRIEF * excess.sum())

    def _pushed(self, samples: NDArray[Any], peak: float) -> BinSums:
        total = self.empty()
        # The compiled core works through a block of doubles in batches of its own.
        is_whole = _core is not None and samples.dtype == float
        step = max(len(samples) if is_whole else _SAMPLES_AT_ONCE // self._channels, self.frame)
        for start in range(0, len(samples), step):
            block, held = np.require(samples[start : start + step], float, "A"), len(self._pending)
            count = max((held + len(block) - self.frame) // self.hop + 1, 0)
            if count:
                total += self._sums(block) if _core is None else self._compiled_sums(block, count, peak)
            used = count * self.hop
            rest = np.concatenate([self._pending[used:], block[max(used - held, 0) :]])
            self._pending = np.ascontiguousarray(rest)
        return total

    def _compiled_sums(self, block: Floats, count: int, peak: float) -> BinSums:
        assert _core is not None
        F, M, is_fresh = len(self._bins), self._channels, self._recent is None
        if self._recent is None:
            self._recent = np.empty(F)
        totals, squared = np.zeros((F, M, M, 2), complex), np.zeros(F)
        most = min(count * F, MAX_CELLS)
        vectors, weights = np.empty((most, M), complex), np.empty(most)
        bins, frames = np.empty((2, most), np.intp)
        kept = _core.sums(
            (self._pending, len(self._pending), block, count, np.abs(self._pending).max(initial=peak)),
            (self.frame, F, len(self._leakage), *self._tables, self._overlaps),
            (_ONSET, _STEADY, _CLEAR_ONSET),
            (is_fresh, self._frames, self._recent, self._last_weights),
            (totals, squared),
            (most, vectors, bins, frames, weights),
        )
        self._frames += count
        cells = Cells(vectors[:kept], bins[:kept], frames[:kept], weights[:kept])
        return BinSums(totals[..., 1], totals[..., 0], squared, count, cells)

    def _sums(self, block: Floats) -> BinSums:
        stream = np.ascontiguousarray(np.concatenate([self._pending, block]).T)
        spectra = fft.rfft(sliding_window_view(stream, self.frame, axis=1)[:, :: self.hop] * self._window)
        everywhere = (spectra.real**2 + spectra.imag**2).mean(axis=0)
        power = np.maximum(everywhere[:, self._bins], 1e-200)
        before = self._past(power) / power
        weights = (np.maximum(1 - _ONSET * before, 0) ** 2 + _STEADY) * np.sqrt(np.sqrt(power))
        # What leaks in from a loud tone has that tone's wavelength, so it would point the wrong way.
        leaked = np.add.reduceat(everywhere, np.arange(len(self._leakage)), axis=1) @ self._leakage
        weights *= everywhere[:, self._bins] > leaked
        x = np.ascontiguousarray(spectra[..., self._bins].transpose(2, 0, 1))
        adjoint = x.conj().swapaxes(1, 2)
        weighted = (x * (weights / power).T[:, None]) @ adjoint
        t, f = np.nonzero((_CLEAR_ONSET * before < 1) & (weights > 0))
        cells = Cells.none(self._channels) + Cells(x[f, :, t], f, t + self._frames, weights[t, f])
        self._frames += len(power)
        return BinSums(weighted, x @ adjoint, self._squared(weights), len(power), cells)

    def _squared(self, weights: Floats) -> Floats:
        """The sum of w_s w_t over all pairs of frames, each by how much the two frames share."""
        lags = len(self._overlaps)
        history = np.concatenate([self._last_weights, weights])
        self._last_weights = history[-lags:]
        earlier = sum(share * history[lags - k : -k] for k, share in enumerate(self._overlaps, 1))
        return np.asarray((weights * (weights + 2 * earlier)).sum(axis=0))

    def _past(self, power: Floats) -> Floats:
        """For each frame, the mean power before it, with a memory of about one frame."""
        recent = 2 * power[0] if self._recent is None else self._recent  # the stream's start is no onset
        past = np.empty_like(power)
        for k, now in enumerate(power):
            past[k] = recent
            recent = recent + (now - recent) / _HOPS_PER_FRAME
        self._recent = recent
        return past


def _level(stack: Complexes) -> Floats:
    return np.asarray(np.einsum("fii->f", stack).real / stack.shape[1])


def _checked_band(band_hz: tuple[float, float], rate_hz: float) -> tuple[float, float]:
    try:
        low, high = (float(edge) for edge in band_hz)
    except (TypeError, ValueError) as error:
        raise SetupError(f"band {band_hz!r} must be two frequencies in hertz, low then high") from error
    if not 0 <= low < high:
        raise SetupError(f"band {low:g}:{high:g} is empty or negative; give LO:HI in hertz, low then high")
    if high > rate_hz / 2:
        raise SetupError(
            f"band {low:g}:{high:g} reaches past {rate_hz / 2:g} Hz, half the sample rate; lower the band"
        )
    return low, high


def _checked_samples(samples: NDArray[Any], channels: int) -> tuple[NDArray[Any], float]:
    """The samples, and the largest magnitude among them."""
    samples = np.asarray(samples)
    if samples.dtype.kind not in "fiu":
        raise InputError(
            "a band is for real samples, such as sound, and these are not real numbers; "
            "for I/Q samples leave the band out and give the frequency"
        )
    if samples.ndim != 2 or samples.shape[1] != channels:
        raise InputError(f"a block has shape {samples.shape}, not {channels} channels; check --array")
    if _core is not None and samples.dtype == float:
        peak = _core.largest(samples)
    else:
        peak = max(float(samples.max(initial=0)), -float(samples.min(initial=0)))
    if not peak < _LARGEST_SAMPLE:
        raise InputError("a block holds NaN, infinity or values over 1e100; check the sample format")
    return samples, peak


def frame_seconds(width_hz: float, transit_s: float, channels: int) -> float:
    """For a band this wide, and an array that a wave crosses in this time."""
    seconds = min((_most_bins(channels) - 4) / width_hz, _LONG_FRAME_S)  # 4 for rounding up to a fast length
    return max(seconds, (_MIN_BINS + 4) / width_hz, _TRANSITS_PER_FRAME * transit_s)


def _most_bins(channels: int) -> int:
    return min(MAX_BINS, _MOST_ENTRIES // channels**2)


def _frame_length(rate_hz: float, seconds: float) -> int:
    samples = rate_hz * seconds
    if samples > MAX_FRAME:
        raise SetupError(
            f"this band and array need frames of {samples:.3g} samples, and the limit is {MAX_FRAME}; "
            "widen the band, lower the sample rate, or check the positions and the wave speed"
        )
    return _HOPS_PER_FRAME * int(fft.next_fast_len(math.ceil(samples / _HOPS_PER_FRAME), real=True))


def _bins(low: float, high: float, frame: int, most: int) -> Indices:
    """Evenly spaced bins, clear of the two that DC reaches and of the real one at Nyquist."""
    first, last = max(math.ceil(low), 2), min(math.floor(high), frame // 2 - 1)
    stride = math.ceil((last - first + 1) / (most * 9 / 8))  # a few too many are trimmed instead
    bins = np.arange(first, last + 1, stride)
    return bins[max(len(bins) - most, 0) // 2 :][:most]


def _leakage(bins: Indices, frame: int) -> Floats:
    """(all bins, chosen bins): twice the most power that the Hann window's side lobes carry across.

    The last row stands for all later bins too, from which under 1e-11 of the power leaks.
    """
    apart = np.abs(np.arange(min(frame // 2 + 1, bins[-1] + 60))[:, None] - bins) - 0.5
    return np.where(apart > 2, 2 / (np.pi * apart * (apart**2 - 1)) ** 2, 0.0)
