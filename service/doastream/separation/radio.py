"""Separates radio: each wanted track's channel is filtered, its transmitter beamformed, then demodulated."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from doastream.dsp.conditioning.selection import MAX_DECIMATION
from doastream.estimation.result import Learnt
from doastream.model.steering import steering_of
from doastream.model.types import Complexes
from doastream.separation.base import Audio, Mode, Samples, TrackedSource
from doastream.separation.beamforming import beams
from doastream.separation.channel import Band, Channel, Receiver
from doastream.separation.demodulation import BROADCAST_HZ, FILTER_S, INTERPOLATION_TAPS
from doastream.settings.processing import Settings

AUDIO_HZ = 48_000.0
# The weights are renewed after each hop, from a window that ends with it.
_HOP_S = 0.1
# A signal that was found is as wide as its sound of the moment, so it gets at least its mode's usual channel.
_USUAL_WIDTH_HZ: dict[Mode, float] = {"fm": 16e3, "am": 10e3, "usb": 3e3, "lsb": 3e3, "iq": 16e3}
_WIDEST_NARROW_FM_HZ, _BROADCAST_WIDTH_HZ = 40e3, 2 * BROADCAST_HZ
_FOUND_IQ_HZ = 250e3
# A selection is flat over 80% of its width, and delays by under this many of its output's samples.
_ROOM, _SELECTION_DELAY = 1.25, 24
# No direction is taken to have under this share of the median noise, so that it can be inverted.
_WHITE_SHARE = 0.01


class RadioSeparator:
    """A `Separator`. In mode iq the output is about the middle of its channel, which `frequencies_hz` has."""

    def __init__(self, settings: Settings, rate_hz: float, frequency_hz: float | None, mode: Mode) -> None:
        self._settings, self._input_hz, self._mode = settings, rate_hz, mode
        self._stated_hz = settings.centre_hz(frequency_hz)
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
        self._channels: dict[Band, Channel] = {}
        self._receivers: dict[int, Receiver] = {}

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
        return {track: centre_hz + each.channel.band.offset_hz for track, each in self._receivers.items()}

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
        for receiver in self._receivers.values():
            receiver.end()
        return self._read(wanted, round(self._taken / self._input_hz * self.rate_hz))

    def _read(self, wanted: Collection[int], until: float) -> Audio:
        first, count = self._given, max(int(until) - self._given, 0)
        self._given += count
        audio = {
            track: np.zeros(count, np.complex64 if self._mode == "iq" else np.float32) for track in wanted
        }
        return audio | {
            n: each.demodulator.read(first, count) for n, each in self._receivers.items() if count
        }

    def _tune(self, wanted: Collection[int]) -> None:
        """Give each wanted track a channel, which those on one frequency share."""
        self._known = {n: each for n, each in self._known.items() if n in wanted or n in self._listed}
        receivers = {}
        for track in self._known.keys() & set(wanted):
            receiver = self._receivers.get(track)
            band = self._band(self._known[track], receiver.channel.band if receiver else None)
            if receiver is None or receiver.channel.band != band:
                if band not in self._channels:
                    elements = self._settings.geometry.size
                    self._channels[band] = Channel(band, self._input_hz, elements, self._taken)
                receiver = Receiver(self._channels[band], self._mode, self.rate_hz)
            receivers[track] = receiver
        self._receivers = receivers
        self._channels = {receiver.channel.band: receiver.channel for receiver in receivers.values()}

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
            receivers = {n: each for n, each in self._receivers.items() if each.channel is channel}
            sources = [each for each in self._listed.values() if band.holds(self._offset_hz(each))]
            listed = len(sources)
            sources += [self._known[n] for n in receivers.keys() - {each.track_id for each in sources}]
            A = self._steering(sources, band)
            before = {k: beam for k, each in enumerate(sources) if (beam := channel.beams.get(each.track_id))}
            found = beams(channel.window, A, listed, _noise(sources[0], len(A)), channel.share, before)
            channel.beams = {sources[k].track_id: beam for k, beam in (before | found).items()}
            for k, source in enumerate(sources):
                if receiver := receivers.get(source.track_id):
                    receiver.push(X, found.get(k))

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
