"""Separates radio: each wanted track's channel is filtered, its transmitter beamformed, then demodulated."""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from doastream.dsp.conditioning.selection import MAX_DECIMATION, Selector
from doastream.errors import InputError
from doastream.estimation.result import Learnt
from doastream.model.steering import steering_of
from doastream.model.types import Complexes, Floats
from doastream.separation.base import Audio, Mode, Samples, TrackedSource
from doastream.separation.beamforming import Beam, beams
from doastream.separation.demodulation import (
    BROADCAST_HZ,
    FADE_S,
    FILTER_S,
    INTERPOLATION_TAPS,
    Demodulator,
    fade_in,
)
from doastream.settings.processing import Settings

AUDIO_HZ = 48_000.0
# The weights are renewed after each hop, from a window that ends with it.
_HOP_S, _WINDOW_S, _MOST_SNAPSHOTS = 0.1, 0.2, 4096
# A signal that was found is as wide as its sound of the moment, so it gets at least its mode's usual channel.
_USUAL_WIDTH_HZ: dict[Mode, float] = {"fm": 16e3, "am": 10e3, "usb": 3e3, "lsb": 3e3, "iq": 16e3}
_WIDEST_NARROW_FM_HZ, _BROADCAST_WIDTH_HZ = 40e3, 2 * BROADCAST_HZ
_FOUND_IQ_HZ = 250e3
# A selection is flat over 80% of its width, and delays by under this many of its output's samples.
_ROOM, _SELECTION_DELAY = 1.25, 24
# A narrow channel is first cut this many times too wide, by a filter with a quarter of the taps.
_COARSE_WIDTHS = 6
# The squelch measures the power over so many samples at least, which is then good to an eighth.
_SQUELCH_SAMPLES = 64
_LEVEL_MEMORY_S = 1.0
_WHITE_SHARE = 0.01


class Band(NamedTuple):
    offset_hz: float
    width_hz: float

    def holds(self, offset_hz: float, width_hz: float = 0.0) -> bool:
        return abs(offset_hz - self.offset_hz) + width_hz / 2 <= self.width_hz / 2


class RadioSeparator:
    """A `Separator`. In mode iq the output is about the middle of its channel, which `frequencies_hz` has."""

    def __init__(self, settings: Settings, rate_hz: float, frequency_hz: float | None, mode: Mode) -> None:
        self._settings, self._input_hz, self._mode = settings, rate_hz, mode
        self._stated_hz, self._wavelength_m = settings.centre_hz(frequency_hz), settings.wavelength
        self._centre_hz = self._stated_hz or (
            settings.wave_speed / settings.wavelength if settings.wavelength else 0
        )
        self._named = (
            [Band(*each) for each in settings.signals] if isinstance(settings.signals, tuple) else []
        )
        if not settings.signals:
            self._named = [Band(settings.offset or 0.0, settings.bandwidth or rate_hz)]
        widths_hz = [band.width_hz for band in self._named]
        self.rate_hz = AUDIO_HZ
        if mode == "iq":
            self.rate_hz = rate_hz / max(int(rate_hz / max(widths_hz, default=_FOUND_IQ_HZ)), 1)
        narrowest_hz = min(widths_hz, default=min(_USUAL_WIDTH_HZ[mode], rate_hz))
        self._lag_s = FILTER_S / 2 + (_SELECTION_DELAY + INTERPOLATION_TAPS / 2 + 1) / narrowest_hz
        self._hop = math.ceil(_HOP_S * rate_hz)
        self.latency_s = self._hop / rate_hz + self._lag_s
        self._taken = self._given = 0
        self._listed: dict[int, TrackedSource] = {}
        self._known: dict[int, TrackedSource] = {}
        """The wanted tracks as last listed, since a transmitter may be back before the estimate says so."""
        self._learnt: Learnt | None = None
        self._channels: dict[Band, _Channel] = {}
        self._outputs: dict[int, _Output] = {}

    def steer(self, sources: Sequence[TrackedSource], learnt: Learnt | None = None) -> None:
        self._listed = {source.track_id: source for source in sources}
        self._known |= self._listed
        self._learnt = learnt or self._learnt

    def learn_noise(self, samples: Samples) -> None:
        """The estimator has the reference too, and the noise that comes with each source is its fit."""

    @property
    def frequencies_hz(self) -> dict[int, float]:
        """The middle of each wanted track's channel, if the input's frequency is known."""
        if (centre_hz := self._stated_hz) is None:
            return {}
        return {track: centre_hz + each.channel.band.offset_hz for track, each in self._outputs.items()}

    def push(self, samples: Samples, wanted: Collection[int]) -> Audio:
        self._tune(wanted)
        parts = [self._read(wanted, self._given)]
        while len(samples):
            part, samples = np.split(samples, [self._hop - self._taken % self._hop])
            for channel in self._channels.values():
                channel.push(part)
            self._taken += len(part)
            if not self._taken % self._hop:
                self._separate()
                parts.append(self._read(wanted, (self._taken / self._input_hz - self._lag_s) * self.rate_hz))
        return {track: np.concatenate([part[track] for part in parts]) for track in wanted}

    def flush(self, wanted: Collection[int]) -> Audio:
        self._tune(wanted)
        self._separate()
        for output in self._outputs.values():
            output.end()
        return self._read(wanted, round(self._taken / self._input_hz * self.rate_hz))

    def _read(self, wanted: Collection[int], until: float) -> Audio:
        first, count = self._given, max(int(until) - self._given, 0)
        self._given += count
        audio = {
            track: np.zeros(count, np.complex64 if self._mode == "iq" else np.float32) for track in wanted
        }
        return audio | {n: each.demodulator.read(first, count) for n, each in self._outputs.items() if count}

    def _tune(self, wanted: Collection[int]) -> None:
        """Give each wanted track a channel, which those on one frequency share."""
        self._known = {n: each for n, each in self._known.items() if n in wanted or n in self._listed}
        outputs = {}
        for track in self._known.keys() & set(wanted):
            output = self._outputs.get(track)
            band = self._band(self._known[track], output.channel.band if output else None)
            if output is None or output.channel.band != band:
                if band not in self._channels:
                    elements = self._settings.geometry.size
                    self._channels[band] = _Channel(band, self._input_hz, elements, self._taken)
                output = _Output(self._channels[band], self._mode, self.rate_hz)
            outputs[track] = output
        self._outputs = outputs
        self._channels = {output.channel.band: output.channel for output in outputs.values()}

    def _offset_hz(self, source: TrackedSource) -> float:
        return (
            (source.frequency_hz or 0.0) - self._centre_hz
            if self._settings.signals
            else self._named[0].offset_hz
        )

    def _band(self, source: TrackedSource, current: Band | None) -> Band:
        offset_hz, width_hz = self._offset_hz(source), source.bandwidth_hz or 0.0
        if self._named:
            return min(
                self._named, key=lambda band: abs(band.offset_hz - offset_hz) + abs(band.width_hz - width_hz)
            )
        if current and self._mode == "iq":  # a recording has one frequency
            return current
        if self._mode == "fm" and width_hz > _WIDEST_NARROW_FM_HZ:
            width_hz = max(width_hz, BROADCAST_HZ)
        for band in (current, *self._channels):
            if band and band.holds(offset_hz, width_hz):
                return band
        width_hz = max(_ROOM * width_hz, _USUAL_WIDTH_HZ[self._mode], self._input_hz / MAX_DECIMATION)
        if self._mode == "fm" and width_hz >= BROADCAST_HZ:
            width_hz = max(width_hz, _BROADCAST_WIDTH_HZ)
        width_hz = min(width_hz, self._input_hz, self.rate_hz if self._mode == "iq" else math.inf)
        reach_hz = (self._input_hz - width_hz) / 2
        return Band(math.trunc(min(max(offset_hz, -reach_hz), reach_hz)), width_hz)

    def _separate(self) -> None:
        for band, channel in self._channels.items():
            if not len(X := channel.take()):
                continue
            outputs = {n: each for n, each in self._outputs.items() if each.channel is channel}
            sources = [each for each in self._listed.values() if band.holds(self._offset_hz(each))]
            listed = len(sources)
            sources += [self._known[n] for n in outputs.keys() - {each.track_id for each in sources}]
            A = self._steering(sources, band)
            before = {k: beam for k, each in enumerate(sources) if (beam := channel.beams.get(each.track_id))}
            found = beams(channel.window, A, listed, _noise(sources[0], len(A)), channel.share, before)
            channel.beams = {sources[k].track_id: beam for k, beam in (before | found).items()}
            for k, source in enumerate(sources):
                if output := outputs.get(source.track_id):
                    output.push(X, found.get(k))

    def _steering(self, sources: Sequence[TrackedSource], band: Band) -> Complexes:
        settings, learnt = self._settings, self._learnt
        wavelength_m = settings.wave_speed / (self._centre_hz + band.offset_hz)
        if not settings.signals:
            wavelength_m = settings.wavelength or wavelength_m
        directions = np.radians([(each.angle_deg, each.elevation_deg or 0.0) for each in sources]).T
        A = steering_of(settings.geometry, wavelength_m, settings.response_at(wavelength_m)).at(*directions)
        if learnt is None or not learnt.in_use:
            return A
        return np.asarray(learnt.gains[:, None] * (A if learnt.coupling is None else learnt.coupling @ A))


def _noise(source: TrackedSource, elements: int) -> Complexes:
    """The estimator's noise covariance at unit level, made safe to invert; white if it gave none."""
    W = np.frombuffer(source.noise, complex)
    if len(W) != elements**2 or not (np.isfinite(W).all() and W.any()):
        return np.eye(elements, dtype=complex)
    values, vectors = np.linalg.eigh(W.reshape(elements, elements))
    values = np.maximum(values / values.mean(), _WHITE_SHARE * np.median(abs(values)) / values.mean())
    return np.asarray(vectors * values @ vectors.conj().T)


class _Channel:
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


class _Output:
    """One track: its beam, which fades from each hop's weights to the next, and its squelch."""

    def __init__(self, channel: _Channel, mode: Mode, rate_hz: float) -> None:
        self.channel = channel
        self.demodulator = Demodulator(mode, channel.rate_hz, channel.band.width_hz, channel.next_s, rate_hz)
        self._weights: Complexes | None = None
        self._level = self._gate = 0.0

    def push(self, X: NDArray[Any], beam: Beam | None) -> None:
        rate_hz, old = self.channel.rate_hz, self._weights
        if beam is not None:  # the data leave its phase open, so it takes the one that continues the output
            turn = 1 if old is None else np.exp(1j * np.angle(np.vdot(beam.signature, old)))
            self._weights = beam.weights * turn
        y: Complexes = X @ (np.zeros(X.shape[1]) if self._weights is None else self._weights.conj()).astype(
            X.dtype
        )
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
