"""One radio channel of every element, and the receivers that each take one transmitter out of it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from doastream.dsp.conditioning.selection import Selector
from doastream.errors import InputError
from doastream.model.types import Complexes, Floats
from doastream.separation.base import Mode, Samples
from doastream.separation.beamforming import Beam
from doastream.separation.demodulation import (
    FADE_S,
    FILTER_S,
    Demodulator,
    fade_in,
)

_WINDOW_S, _MOST_SNAPSHOTS = 0.2, 4096
# A narrow channel is first cut this many times too wide, by a filter with a quarter of the taps.
_COARSE_WIDTHS = 6
# The squelch measures the power over so many samples at least, which is then good to an eighth.
_SQUELCH_SAMPLES = 64
_LEVEL_MEMORY_S = 1.0


class Band(NamedTuple):
    offset_hz: float
    width_hz: float

    def holds(self, offset_hz: float, width_hz: float = 0.0) -> bool:
        return abs(offset_hz - self.offset_hz) + width_hz / 2 <= self.width_hz / 2


class Channel:
    """One band of every element, moved to zero frequency. It starts at the input's sample `first`."""

    def __init__(self, band: Band, input_hz: float, elements: int, first: int) -> None:
        self.band, self.rate_hz, self.share, self._start_s = band, input_hz, 1.0, first / input_hz
        self._coarse = self._fine = None
        wide_hz = _COARSE_WIDTHS * band.width_hz
        if Band(0, input_hz).holds(band.offset_hz, wide_hz) and wide_hz * _COARSE_WIDTHS <= input_hz:
            self._coarse = Selector(input_hz, band.offset_hz, wide_hz, elements, 1 / _COARSE_WIDTHS)
            self._fine = Selector(self._coarse.rate_hz, 0, band.width_hz, elements)
        elif band.width_hz < input_hz:
            self._coarse = Selector(input_hz, *band, elements)
        for stage in filter(None, (self._coarse, self._fine)):
            self.rate_hz, self.share = stage.rate_hz, stage.independent_share
            self._start_s += stage.delay_s
        self._turn = 0.0
        self.window: NDArray[Any] = np.zeros((0, elements), np.complex64)
        self.beams: dict[int, Beam] = {}
        """The last of each track that is on it."""
        self._stride = math.ceil(_WINDOW_S * self.rate_hz / _MOST_SNAPSHOTS)
        self._parts: list[NDArray[Any]] = [np.zeros((0, elements), np.complex64)]
        self._count = 0

    @property
    def next_s(self) -> float:
        """The time of the first sample that `take` will give."""
        return self._start_s + self._count / self.rate_hz

    def push(self, samples: Samples) -> None:
        if self._coarse is None and samples.dtype.kind != "c":
            raise InputError("the samples are real; give --band for sound, or --offset and --bandwidth")
        with np.errstate(invalid="ignore", over="ignore"):
            X = samples.astype(np.complex64, copy=self._coarse is None)
            if self._coarse is not None:
                X, step = self._coarse.push(X), self.band.offset_hz / self._coarse.rate_hz
                phases = (2 * np.pi * ((self._turn + step * np.arange(len(X))) % 1)).astype(np.float32)
                X *= (np.cos(phases) - 1j * np.sin(phases))[:, None]
                self._turn = (self._turn + step * len(X)) % 1
            self._parts.append(self._fine.push(X) if self._fine else X)

    def take(self) -> NDArray[Any]:
        X, self._parts = np.concatenate(self._parts), self._parts[:1]
        np.nan_to_num(X, copy=False, posinf=0, neginf=0)
        self._count += len(X)
        kept = max(round(_WINDOW_S * self.rate_hz / self._stride), _SQUELCH_SAMPLES)
        self.window = np.concatenate([self.window, X[:: self._stride]])[-kept:]
        return X


class Receiver:
    """One track: its beam, which fades from each hop's weights to the next, and its squelch."""

    def __init__(self, channel: Channel, mode: Mode, rate_hz: float) -> None:
        self.channel = channel
        self.demodulator = Demodulator(mode, channel.rate_hz, channel.band.width_hz, channel.next_s, rate_hz)
        self._weights: Complexes | None = None
        self._level = self._gate = 0.0

    def push(self, X: NDArray[Any], beam: Beam | None) -> None:
        rate_hz, old = self.channel.rate_hz, self._weights
        if beam is not None:  # the data leave its phase open, so it takes the one that continues the output
            turn = 1 if old is None else np.exp(1j * np.angle(np.vdot(beam.signature, old)))
            self._weights = beam.weights * turn
        y: NDArray[Any] = X @ (
            np.zeros(X.shape[1]) if self._weights is None else self._weights.conj()
        ).astype(X.dtype)
        if old is not None:
            n = math.ceil(FADE_S * rate_hz)
            y[:n] += (1 - fade_in(len(y[:n]), rate_hz)) * (X[:n] @ old.conj() - y[:n])
        gate = self._squelch(y, beam)
        self.demodulator.push(y, gate, self._level)

    def end(self) -> None:
        """Empty the audio filter."""
        silence = np.zeros(math.ceil(FILTER_S * self.channel.rate_hz))
        self.demodulator.push(silence + 0j, silence, self._level)

    def _squelch(self, y: Complexes, beam: Beam | None) -> Floats:
        """Shut where the power is nearer to the noise's than to the transmitter's."""
        rate_hz = self.channel.rate_hz
        cells = max(len(y) // max(_SQUELCH_SAMPLES, round(FADE_S * rate_hz)), 1)
        edges = np.linspace(0, len(y), cells + 1).astype(int)
        powers, is_open = np.add.reduceat(abs(y) ** 2, edges[:-1]) / np.diff(edges), np.zeros(cells, bool)
        if beam is not None:
            self._level = max(powers.max(), self._level * math.exp(-len(y) / rate_hz / _LEVEL_MEMORY_S))
            # What the beam lets through of the others lies 30 dB down, or below the noise.
            is_open = powers > min(self._level / 3, 2 * beam.noise_power + self._level / 1000)
        gate = np.interp(np.arange(len(y)), edges, [self._gate, *is_open])
        self._gate = float(is_open[-1])
        return np.asarray(gate)
