"""Speech-like sound for a transmitter to send: vowels on a gliding pitch, in phrases. It holds no words."""

from collections.abc import Iterator

import numpy as np

from doastream.model.types import Floats

_RATE_HZ = 8000
_TOP_HZ = 3000
# Typical first three formants of the vowels in heed, head, had, hard, hoard and who'd.
_VOWELS_HZ = np.array(
    [
        [270, 2290, 3000],
        [530, 1840, 2480],
        [660, 1720, 2410],
        [730, 1090, 2440],
        [570, 840, 2410],
        [300, 870, 2240],
    ]
)
_FORMANT_HALF_WIDTH_HZ = 70


def speech(rate_hz: float, rng: np.random.Generator) -> Iterator[Floats]:
    """Endless syllables and pauses, within -1 and 1. Each talker keeps to a pitch of their own."""
    pitch_hz = 90 * 2 ** rng.uniform(0, 1.4)
    while True:
        for fall in np.linspace(1.15, 0.9, rng.integers(4, 10)):
            sound = _syllable(pitch_hz * fall, rng)
            # It starts and ends in silence, so its spectrum gives it at any other rate.
            sound = np.fft.irfft(np.fft.rfft(sound), max(round(len(sound) * rate_hz / _RATE_HZ), 2))
            yield rng.uniform(0.6, 1) * sound / abs(sound).max()
        yield np.zeros(round(rng.uniform(0.15, 0.4) * rate_hz))


def _syllable(pitch_hz: float, rng: np.random.Generator) -> Floats:
    size = 400 * rng.integers(3, 7)
    pitches_hz = pitch_hz * np.geomspace(rng.uniform(0.9, 1.1), rng.uniform(0.9, 1.1), size)
    harmonics = np.arange(1, _TOP_HZ // pitches_hz.max() + 1)[:, None]
    first, last = rng.choice(_VOWELS_HZ, 2)
    formants_hz = np.linspace(first, last, size).T[:, None]
    resonances = 1 / np.hypot(1, (harmonics * pitches_hz - formants_hz) / _FORMANT_HALF_WIDTH_HZ)
    amplitudes = np.tensordot([1, 0.6, 0.3], resonances, 1)
    turns = harmonics * np.cumsum(pitches_hz) / _RATE_HZ + rng.random(harmonics.shape)
    return np.asarray((amplitudes * np.sin(2 * np.pi * turns)).sum(axis=0) * np.hanning(size) ** 0.5)
