"""What a transmitter sends: a modulated signal of unit power, somewhere in the sampled band.

Each is made a few times faster than its own bandwidth and then interpolated, which costs far less than
making it at the sample rate. That happens in pieces of a fixed size, so frames may cut it anywhere.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import count, islice
from typing import Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from doastream.errors import SetupError
from doastream.model.types import Floats
from doastream_sim.faults import low_pass
from doastream_sim.voice import speech

Modulation = Literal["noise", "fm", "speech", "fsk", "carrier"]
Pieces = Iterator[NDArray[Any]]

_NARROWEST_SHARE = 1e-5
_NARROWEST_SPEECH_HZ = 10e3  # Carson's rule, for sound up to 3 kHz
_OVERSAMPLING = 4
_INTERPOLATION_TAPS = 8
_PIECE = 4096
_SPECTRUM_PIECES = 64


@dataclass(frozen=True)
class Waveform:
    modulation: Modulation
    offset_hz: float
    bandwidth_hz: float
    """Zero for a carrier."""

    def check(self, rate_hz: float) -> None:
        name = f"the signal at {self.offset_hz:g} Hz"
        if (needed_hz := 2 * abs(self.offset_hz) + self.bandwidth_hz) > rate_hz:
            raise SetupError(
                f"{name} leaves the sampled band; move or narrow it, or raise the rate to {needed_hz:g}"
            )
        if self.modulation == "speech" and self.bandwidth_hz < _NARROWEST_SPEECH_HZ:
            raise SetupError(f"{name} is too narrow for speech; widen it to {_NARROWEST_SPEECH_HZ:g} Hz")
        if 0 < self.bandwidth_hz < (least_hz := _NARROWEST_SHARE * rate_hz):
            raise SetupError(
                f"{name} is too narrow for the rate; widen it to {least_hz:g} Hz, or use a carrier"
            )

    def stream(self, rate_hz: float, rng: np.random.Generator) -> "SampleStream":
        up, baseband = self._baseband(rate_hz, rng)
        return SampleStream(_upconverted(baseband, up, self.offset_hz / rate_hz))

    @lru_cache(maxsize=128)  # noqa: B019 - it keeps alive three numbers for each entry
    def spectrum(self, rate_hz: float) -> tuple[Floats, Floats]:
        """Frequencies in cycles a snapshot and their shares of the power, measured on one long run."""
        if not self.bandwidth_hz:
            return np.array([self.offset_hz / rate_hz]), np.ones(1)
        up, baseband = self._baseband(rate_hz, np.random.default_rng(0))
        pieces = np.array(list(islice(baseband, _SPECTRUM_PIECES)))
        power = (abs(np.fft.fft(pieces * np.hanning(_PIECE))) ** 2).sum(axis=0)
        return self.offset_hz / rate_hz + np.fft.fftfreq(_PIECE) / up, power / power.sum()

    def _baseband(self, rate_hz: float, rng: np.random.Generator) -> tuple[int, Pieces]:
        """The signal about zero frequency, after how many times slower than `rate_hz` it is sampled."""
        up = max(1, int(rate_hz / (_OVERSAMPLING * self.bandwidth_hz))) if self.bandwidth_hz else 1024
        width = self.bandwidth_hz * up / rate_hz
        if self.modulation == "speech":
            return up, _talking(width, rate_hz / up, rng)
        return up, _MODULATORS[self.modulation](width, rng)


class SampleStream:
    """Endless complex64 samples, taken in runs of any length."""

    def __init__(self, pieces: Pieces) -> None:
        self._pieces, self._rest = pieces, np.zeros(0, np.complex64)

    def take(self, size: int) -> NDArray[np.complex64]:
        parts = []
        while size > len(self._rest):
            parts.append(self._rest)
            size, self._rest = size - len(self._rest), next(self._pieces)
        last, self._rest = self._rest[:size], self._rest[size:]
        return np.concatenate([*parts, last])


# A modulator's `width` is its bandwidth as a share of its own sample rate.


def _carrier(width: float, rng: np.random.Generator) -> Pieces:
    piece = np.full(_PIECE, np.exp(2j * np.pi * rng.random()))
    while True:
        yield piece


def _noise(width: float, rng: np.random.Generator) -> Pieces:
    n = np.arange(-(half := round(32 / width)), half + 1)
    taps = np.sinc(width * n) * np.kaiser(len(n), 8)
    white = (rng.standard_normal(2 * _PIECE).view(complex) for _ in count())
    return _filtered(white, taps / (np.sqrt(2) * np.linalg.norm(taps)))


def _fm(width: float, rng: np.random.Generator) -> Pieces:
    """In 12.5 kHz: sound up to 3 kHz, four syllables a second, and 1.5 kHz of RMS deviation at their peak."""
    start = rng.random()
    sounds = _filtered((rng.standard_normal(_PIECE) for _ in count()), low_pass(0.48 * width))

    def deviations() -> Pieces:
        for first, sound in zip(count(0, _PIECE), sounds):
            syllables = start + (first + np.arange(_PIECE)) * width / 3125
            loudness = 0.7 + 0.3 * np.sin(2 * np.pi * syllables)
            yield 0.12 * width * loudness * sound

    return _frequency_modulated(deviations(), rng.random())


def _talking(width: float, rate_hz: float, rng: np.random.Generator) -> Pieces:
    """FM whose peak deviation is a fifth of the channel, as a two-way radio's 2.5 kHz is of 12.5."""
    sound = SampleStream(speech(rate_hz, rng))
    return _frequency_modulated((0.2 * width * sound.take(_PIECE).real for _ in count()), rng.random())


def _fsk(width: float, rng: np.random.Generator) -> Pieces:
    """Random bits, by Gaussian minimum-shift keying with BT = 0.5."""
    bit_rate = width / 1.1

    def deviations() -> Pieces:
        bits = rng.choice([-1.0, 1.0], 1)
        for first in count(0, _PIECE):
            numbers = (np.arange(first, first + _PIECE + 1) * bit_rate).astype(int)
            numbers -= numbers[0]
            bits = np.r_[bits[-1], rng.choice([-1.0, 1.0], numbers[-1])]
            yield bits[numbers[:-1]] * bit_rate / 4

    spread = 0.265 / bit_rate
    taps = np.exp(-((np.arange(-(half := round(4 * spread)), half + 1) / spread) ** 2) / 2)
    return _frequency_modulated(_filtered(deviations(), taps / taps.sum()), rng.random())


_MODULATORS: dict[Modulation, Callable[[float, np.random.Generator], Pieces]] = {
    "noise": _noise,
    "fm": _fm,
    "fsk": _fsk,
    "carrier": _carrier,
}


def _frequency_modulated(frequencies: Pieces, turn: float) -> Pieces:
    for piece in frequencies:
        turns = turn + np.cumsum(piece)
        turn = turns[-1] % 1
        phases = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        yield np.cos(phases) + 1j * np.sin(phases)


def _overlapped(pieces: Pieces, overlap: int) -> Pieces:
    """Each piece behind the end of the one before. The first is spent on that, so the start is steady."""
    before = next(pieces)
    for piece in pieces:
        yield np.concatenate([before[len(before) - overlap :], piece])
        before = piece


def _filtered(pieces: Pieces, taps: Floats) -> Pieces:
    return (np.convolve(piece, taps, "valid") for piece in _overlapped(pieces, len(taps) - 1))


def _upconverted(baseband: Pieces, up: int, frequency: float) -> Pieces:
    """Sampled `up` times as often, and moved up by `frequency` cycles a sample."""
    weights = (_interpolator(up) * np.exp(2j * np.pi * frequency * np.arange(up))).astype(np.complex64)
    rows = min(_PIECE, 1 + 2**15 // up)
    spin, turn = np.exp(2j * np.pi * frequency * up * np.arange(rows))[:, None], 0.0
    for piece in _overlapped(baseband, _INTERPOLATION_TAPS - 1):
        neighbours = sliding_window_view(piece, _INTERPOLATION_TAPS)
        for first in range(0, _PIECE, rows):
            part = neighbours[first : first + rows]
            spun = part * spin[: len(part)] * np.exp(2j * np.pi * turn)
            turn = (turn + frequency * up * len(part)) % 1
            yield (spun.astype(np.complex64) @ weights).ravel()


def _interpolator(up: int) -> Floats:
    """(taps, up): the weights of the neighbours, for each of the steps between the middle two."""
    reach = _INTERPOLATION_TAPS // 2
    distances = np.arange(1 - reach, reach + 1)[:, None] - np.arange(up) / up
    weights = np.sinc(distances) * np.i0(9 * np.sqrt(1 - (distances / reach) ** 2))
    return np.asarray(weights / weights.sum(axis=0))
