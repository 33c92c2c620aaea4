"""Samples in; out, a window for each signal that is on. See docs/guide/signals.md."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from doastream.dsp.outer_products import hermitian, unusable
from doastream.dsp.signals import grouping
from doastream.dsp.signals.filter_bank import Batch, FilterBank, Spectra
from doastream.dsp.signals.floor import Levels, has_wavefront, levels
from doastream.dsp.signals.images import is_image
from doastream.dsp.signals.segments import Hump, humps
from doastream.dsp.signals.tracked_signal import Signal
from doastream.model.types import Complexes, Floats

Channels = Literal["auto"] | Sequence[tuple[float, float]]

DEFAULT_SECONDS = 0.5
MEMORY_S = 60.0
"""How long a silent signal keeps its id, unless the track hold is longer."""
_LONGEST_WINDOW_S = 10.0
_SHOWN_BINS = 1024
_PARTED_FOR_S, _BULGES_FOR_S = 0.5, 1.0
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

    def weakness(self) -> float:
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
    """No signal was found, but what passes for the floor has a wavefront."""

    def including(self, earlier: Iterable[SignalWindow], most: int) -> "Survey":
        """With those `earlier` signals that have since ended, and then only the `most` strongest."""
        newest = {each.id: each for each in (*earlier, *self.signals)}
        signals = sorted(newest.values(), key=SignalWindow.weakness)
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
        self._wander, self._bulges_s = 0.0, -math.inf
        self._bulges: Floats | None = None
        self._on, self._covered, self._parted_s = list[Signal](), np.zeros(bank.bins, bool), -math.inf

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

    def _signal_at(self, offset_hz: float, width_hz: float) -> Signal:
        bank = self.bank
        centre, reach = bank.bins / 2 + offset_hz / bank.bin_hz, max(width_hz / bank.bin_hz - 1, 1) / 2
        low = min(math.ceil(centre - reach), bank.bins - 1)
        return self._new(low, min(max(math.floor(centre + reach), low) + 1, bank.bins))

    def _new(self, low: int, high: int) -> Signal:
        self._next_id += 1
        return Signal(self._next_id - 1, low, high)

    def _scan(self, batch: Batch) -> Survey | None:
        spectra, power = batch
        self._now_s += len(spectra) / self.bank.bin_hz
        if not math.isfinite(power.sum()):
            return None
        shown, middle = power.mean(axis=0), self.bank.bins // 2
        if self._spike:
            spike = self._middle
            self._wander = float(spectra[:, spike].var(axis=0).mean(axis=1).sum())
            spectra[:, spike] = 0
            power[:, spike] = power[:, [spike.start - 1, spike.stop]].min(axis=1, keepdims=True)
        if self._now_s - self._bulges_s > _BULGES_FOR_S:
            self._bulges, self._bulges_s = None, self._now_s
        found = levels(spectra, power, self._bulges)
        self._bulges = found.bulges
        if self.real:
            found.sure[:middle] = found.raised[:middle] = False
        for signal in self._signals if self._named else self._found(found, batch):
            floor = float(found.floor[round(signal.centre)])
            if self._named:
                self._hear_named(signal, spectra, floor, bool(found.sure[signal.bins].any()))
            else:
                signal.hear(spectra, floor, self._now_s, gated=True)
        for signal in self._signals:
            signal.trim(self._now_s - self._seconds, self._outputs)
        survey = self._survey(shown, found)
        return survey._replace(too_wide=not (self._named or survey.signals) and has_wavefront(spectra))

    def _hear_named(self, signal: Signal, spectra: Spectra, floor: float, is_on: bool) -> None:
        """A channel is always heard, except that a strong burst has the window to itself."""
        holds_burst = self._now_s - signal.seen_s < self._seconds
        if is_on or not holds_burst:
            signal.hear(spectra, floor, self._now_s, gated=is_on)
        if is_on and signal.snr > _STRONG:
            while not holds_burst and len(signal.pieces) > 1:
                signal.pieces.popleft()
            signal.seen_s = self._now_s

    def _found(self, found: Levels, batch: Batch) -> list[Signal]:
        if self._is_as_before(found):
            for signal in self._on:
                signal.seen_s = self._now_s
        else:
            self._on, self._covered, self._parted_s = self._parted(found, batch), found.raised, self._now_s
        return self._on

    def _is_as_before(self, found: Levels) -> bool:
        """Nothing has come or gone, so the band need not be parted again yet."""
        if self._now_s - self._parted_s > _PARTED_FOR_S or (found.sure & ~self._covered).any():
            return False
        sure = np.concatenate([[0], found.sure.cumsum()]).tolist()
        return all(sure[bins.stop] > sure[bins.start] for bins in (signal.bins for signal in self._on))

    def _parted(self, found: Levels, batch: Batch) -> list[Signal]:
        bands = [
            band
            for band in grouping.signals(found, humps(found), batch.spectra)
            if not (self._is_dc(band, found) or is_image(band, found, batch.spectra))
        ]
        bands.sort(key=lambda band: -sum(band.excess))
        self._left_out, on = max(len(bands) - self._most, 0), list[Signal]()
        free = [signal for signal in self._signals if self._now_s - signal.seen_s <= self._memory_s]
        for band in bands[: self._most]:
            if likeness := {signal: share for signal in free if (share := signal.likeness(band))}:
                free.remove(signal := max(likeness, key=likeness.__getitem__))
            elif any(other.low <= band.low and band.high <= other.high for other in on):
                continue  # for the moment, a signal has fallen into parts
            else:
                signal = self._new(band.low, band.high)
            signal.follow(band)
            signal.seen_s = self._now_s
            on.append(signal)
        # One that another has grown over would report the same transmitter twice.
        free = [s for s in free if not (s.pieces and any(other.low <= s.centre < other.high for other in on))]
        self._signals = on + sorted(free, key=lambda signal: -signal.seen_s)[: 2 * self._most]
        return on

    def _is_dc(self, band: Hump, found: Levels) -> bool:
        middle, reach = self.bank.bins // 2, _SPIKE + _SKIRT
        if not self._spike or band.low > middle + reach or band.high < middle - reach:
            return False
        inside = band.excess[max(self._middle.start - band.low, 0) : max(self._middle.stop - band.low, 0)]
        if (sum(band.excess) - sum(inside)) * found.floor[middle] > _SKIRT_SHARE * self._wander:
            return False
        near = band.part(max(band.low, middle - reach), min(band.high, middle + reach + 1))
        return sum(near.excess) > _MOST * sum(band.excess) and abs(band.centre() - middle) < reach - 1

    def _survey(self, shown: NDArray[Any], found: Levels) -> Survey:
        windows = [self._window(signal) for signal in self._signals if signal.pieces]
        # Fewer snapshots than elements are a click, which holds no direction.
        windows = [each for each in windows if self._named or each.snapshots >= len(each.covariance)]
        windows.sort(key=SignalWindow.weakness)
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

    def _window(self, signal: Signal) -> SignalWindow:
        bank, (totals, frames, counts, ends) = self.bank, zip(*signal.pieces, strict=True)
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
