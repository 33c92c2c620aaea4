"""Samples in; out, a window for each signal that is on. See docs/guide/signals.md."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from doastream.dsp.outer_products import hermitian, unusable
from doastream.dsp.signals import grouping
from doastream.dsp.signals.filter_bank import Batch, FilterBank, Spectra
from doastream.dsp.signals.floor import Occupancy, detect, has_wavefront
from doastream.dsp.signals.images import is_image
from doastream.dsp.signals.segments import Segment, segments
from doastream.dsp.signals.tracked_signal import TrackedSignal
from doastream.model.types import Complexes, Floats
from doastream.settings.signals import MEMORY_S

Channels = Literal["auto"] | Sequence[tuple[float, float]]

DEFAULT_SECONDS = 0.5
_LONGEST_WINDOW_S = 10.0
_SHOWN_BINS = 1024
_SEGMENTED_FOR_S, _RIPPLE_FOR_S = 0.5, 1.0
# A signal this far above the floor is seen in every batch that it is on in.
_STRONG = 3.0
# The DC spike fills the middle bin and its neighbours. Its skirt has most of its power within so many more.
_SPIKE, _SKIRT, _MOST = 1, 3, 0.6
# A skirt is weaker than this share of what varies in the spike. A signal tuned to the centre is stronger.
_SKIRT_SHARE = 0.5


class SignalWindow(NamedTuple):
    id: int
    offset_hz: float
    bandwidth_hz: float
    snr_db: float
    covariance: Complexes
    snapshots: int
    end_s: float
    """When it was last on, by the count of samples."""
    span_s: float

    def minus_power_db(self) -> float:
        """Sorts the most powerful first."""
        return -self.snr_db - 10 * math.log10(self.bandwidth_hz)


class Survey(NamedTuple):
    signals: tuple[SignalWindow, ...]
    """Strongest first."""
    remembered: frozenset[int]
    """The ids of these, and of the silent ones that may come back."""
    left_out: int
    now_s: float
    sample_rate_hz: float
    is_real: bool
    power_db: NDArray[np.float32]
    floor_db: NDArray[np.float32]
    """Both in even steps across the sample rate, from the lowest frequency up."""
    in_spike: bool = False
    """A named channel lies within the DC spike, and so is never heard."""
    too_wide: bool = False
    """No signal was found, but what is taken for the floor has a wavefront."""

    def including(self, earlier: Iterable[SignalWindow], most: int) -> "Survey":
        """With those `earlier` signals that have since ended, and then only the `most` strongest."""
        newest = {each.id: each for each in (*earlier, *self.signals)}
        signals = sorted(newest.values(), key=SignalWindow.minus_power_db)
        return self._replace(signals=tuple(signals[:most]), left_out=max(self.left_out, len(signals) - most))


class Scanner:
    """The window is `seconds` long, which may be infinite, or holds so many `snapshots`."""

    def __init__(
        self,
        sample_rate_hz: float,
        elements: int,
        channels: Channels = "auto",
        *,
        most: int = 64,
        real: bool = False,
        spike: bool = True,
        seconds: float | None = None,
        snapshots: int | None = None,
        memory_s: float = MEMORY_S,
    ) -> None:
        self.bank = bank = FilterBank(sample_rate_hz, elements)
        self.real, self._spike, self._most, self._next_id = real, spike, most, 1
        self._seconds = seconds or (_LONGEST_WINDOW_S if snapshots else DEFAULT_SECONDS)
        self._outputs = snapshots / bank.independent_share if snapshots else math.inf
        self._memory_s, self._now_s, self._left_out = max(memory_s, self._seconds), 0.0, 0
        self._named = {} if channels == "auto" else {self._signal_at(*named): named for named in channels}
        self._middle = slice(bank.bins // 2 - _SPIKE, bank.bins // 2 + _SPIKE + 1)
        self._signals = [
            signal
            for signal in self._named
            if not spike or signal.low < self._middle.start or signal.high > self._middle.stop
        ]
        self._spike_variance, self._ripple_s = 0.0, -math.inf
        self._ripple: Floats | None = None
        self._on, self._covered, self._segmented_s = (
            list[TrackedSignal](),
            np.zeros(bank.bins, bool),
            -math.inf,
        )

    def push(self, samples: NDArray[Any]) -> list[Survey]:
        """One for each batch that these samples complete. NotFiniteError if one had to be dropped."""
        with np.errstate(over="ignore", invalid="ignore"):
            surveys = [self._scan(batch) for batch in self.bank.push(samples)]
        if None in surveys:
            raise unusable(samples)
        return list(filter(None, surveys))

    def flush(self) -> list[Survey]:
        """That of the unfinished batch at the input's end, if there is one."""
        with np.errstate(over="ignore", invalid="ignore"):
            return [survey] if (batch := self.bank.flush()) and (survey := self._scan(batch)) else []

    def _signal_at(self, offset_hz: float, width_hz: float) -> TrackedSignal:
        bank = self.bank
        centre, reach = bank.bins / 2 + offset_hz / bank.bin_hz, max(width_hz / bank.bin_hz - 1, 1) / 2
        low = min(math.ceil(centre - reach), bank.bins - 1)
        return self._new(low, min(max(math.floor(centre + reach), low) + 1, bank.bins))

    def _new(self, low: int, high: int) -> TrackedSignal:
        self._next_id += 1
        return TrackedSignal(self._next_id - 1, low, high)

    def _scan(self, batch: Batch) -> Survey | None:
        spectra, power = batch
        self._now_s += len(spectra) / self.bank.bin_hz
        if not math.isfinite(power.sum()):
            return None
        shown, middle = power.mean(axis=0), self.bank.bins // 2
        if self._spike:
            spike = self._middle
            self._spike_variance = float(spectra[:, spike].var(axis=0).mean(axis=1).sum())
            spectra[:, spike] = 0
            power[:, spike] = power[:, [spike.start - 1, spike.stop]].min(axis=1, keepdims=True)
        if self._now_s - self._ripple_s > _RIPPLE_FOR_S:
            self._ripple, self._ripple_s = None, self._now_s
        found = detect(spectra, power, self._ripple)
        self._ripple = found.ripple
        if self.real:
            found.detected[:middle] = found.raised[:middle] = False
        for signal in self._signals if self._named else self._found(found, batch):
            floor = float(found.floor[round(signal.centre)])
            if self._named:
                self._accumulate_named(signal, spectra, floor, bool(found.detected[signal.bins].any()))
            else:
                signal.accumulate(spectra, floor, self._now_s, gated=True)
        for signal in self._signals:
            signal.trim(self._now_s - self._seconds, self._outputs)
        survey = self._survey(shown, found)
        return survey._replace(too_wide=not (self._named or survey.signals) and has_wavefront(spectra))

    def _accumulate_named(self, signal: TrackedSignal, spectra: Spectra, floor: float, is_on: bool) -> None:
        """A named channel is always summed, but a strong burst clears the noise before it from the window."""
        holds_burst = self._now_s - signal.seen_s < self._seconds
        if is_on or not holds_burst:
            signal.accumulate(spectra, floor, self._now_s, gated=is_on)
        if is_on and signal.snr > _STRONG:
            while not holds_burst and len(signal.sums) > 1:
                signal.sums.popleft()
            signal.seen_s = self._now_s

    def _found(self, found: Occupancy, batch: Batch) -> list[TrackedSignal]:
        if self._is_as_before(found):
            for signal in self._on:
                signal.seen_s = self._now_s
        else:
            self._on, self._covered, self._segmented_s = (
                self._segmented(found, batch),
                found.raised,
                self._now_s,
            )
        return self._on

    def _is_as_before(self, found: Occupancy) -> bool:
        """Nothing has come or gone, so the band need not be segmented again yet."""
        if self._now_s - self._segmented_s > _SEGMENTED_FOR_S or (found.detected & ~self._covered).any():
            return False
        detected = np.concatenate([[0], found.detected.cumsum()]).tolist()
        return all(
            detected[bins.stop] > detected[bins.start] for bins in (signal.bins for signal in self._on)
        )

    def _segmented(self, found: Occupancy, batch: Batch) -> list[TrackedSignal]:
        bands = [
            band
            for band in grouping.signals(found, segments(found), batch.spectra)
            if not (self._is_dc(band, found) or is_image(band, found, batch.spectra))
        ]
        bands.sort(key=lambda band: -sum(band.excess))
        self._left_out, on = max(len(bands) - self._most, 0), list[TrackedSignal]()
        free = [signal for signal in self._signals if self._now_s - signal.seen_s <= self._memory_s]
        for band in bands[: self._most]:
            if overlap_share := {signal: share for signal in free if (share := signal.overlap_share(band))}:
                free.remove(signal := max(overlap_share, key=overlap_share.__getitem__))
            elif any(other.low <= band.low and band.high <= other.high for other in on):
                continue  # a part of a signal that has split for the moment
            else:
                signal = self._new(band.low, band.high)
            signal.follow(band)
            signal.seen_s = self._now_s
            on.append(signal)
        # One that another has grown over would report the same transmitter twice.
        free = [s for s in free if not (s.sums and any(other.low <= s.centre < other.high for other in on))]
        self._signals = on + sorted(free, key=lambda signal: -signal.seen_s)[: 2 * self._most]
        return on

    def _is_dc(self, band: Segment, found: Occupancy) -> bool:
        middle, reach = self.bank.bins // 2, _SPIKE + _SKIRT
        if not self._spike or band.low > middle + reach or band.high < middle - reach:
            return False
        inside = band.excess[max(self._middle.start - band.low, 0) : max(self._middle.stop - band.low, 0)]
        if (sum(band.excess) - sum(inside)) * found.floor[middle] > _SKIRT_SHARE * self._spike_variance:
            return False
        near = band.part(max(band.low, middle - reach), min(band.high, middle + reach + 1))
        return sum(near.excess) > _MOST * sum(band.excess) and abs(band.centre() - middle) < reach - 1

    def _survey(self, shown: NDArray[Any], found: Occupancy) -> Survey:
        windows = [self._window(signal) for signal in self._signals if signal.sums]
        # Fewer snapshots than elements are a click, which holds no direction.
        windows = [each for each in windows if self._named or each.snapshots >= len(each.covariance)]
        windows.sort(key=SignalWindow.minus_power_db)
        step = max(len(shown) // _SHOWN_BINS, 1)
        power = np.maximum.reduce([shown[k::step] for k in range(step)])
        power_db, floor_db = 10 * np.log10(np.array([power + 1e-300, found.floor[::step]]) / len(shown))
        return Survey(
            tuple(windows[: self._most]),
            frozenset(signal.id for signal in self._signals),
            max(self._left_out, len(windows) - self._most),
            self._now_s,
            self.bank.sample_rate_hz,
            self.real,
            power_db.astype(np.float32),
            floor_db.astype(np.float32),
            len(self._signals) < len(self._named),
        )

    def _window(self, signal: TrackedSignal) -> SignalWindow:
        bank, (totals, frames, counts, ends) = self.bank, zip(*signal.sums, strict=True)
        place = bank.offset_hz(signal.centre), (signal.high - signal.low) * bank.bin_hz
        return SignalWindow(
            signal.id,
            *self._named.get(signal, place),
            10 * math.log10(max(signal.snr, 1e-3)),
            hermitian(sum(totals[1:], totals[0])) / (sum(frames) * bank.bins),
            max(round(sum(counts) * bank.independent_share), 1),
            ends[-1],
            ends[-1] - ends[0] + frames[0] / bank.bin_hz,
        )
