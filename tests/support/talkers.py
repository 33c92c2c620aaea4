"""Talkers round a circle of six microphones, built from time delays."""

import numpy as np
from scipy import signal

from doastream import Array

RATE_HZ, CIRCLE = 8000, Array.uca(6, 0.05)
SOUND = {"rate_hz": RATE_HZ, "wave_speed_m_s": 343, "band_hz": (1000, 2500)}
FLAGS = ["--array", "uca:6:0.05", "--wave-speed", "343", "--band", "1000:2500", "--update-rate", "5"]


def talker(angle_deg, seconds, seed, *, steady=False):
    """(N, 6) noise whose level changes at random, in syllables and from band to band. `angle_deg` may be
    a start and an end."""
    rng, count = np.random.default_rng(seed), round(seconds * RATE_HZ)
    stft = signal.ShortTimeFFT(signal.get_window("hann", 512), 128, RATE_HZ)
    cells = stft.stft(rng.standard_normal(count))
    if not steady:
        levels = np.kron(rng.random((33, cells.shape[1] // 6 + 1)) ** 4, np.ones((8, 6)))
        cells *= 3 * levels[: len(cells), : cells.shape[1]]
    angles = np.radians(np.linspace(*np.broadcast_to(angle_deg, 2), cells.shape[1]))
    early_s = CIRCLE.positions_m @ [np.cos(angles), np.sin(angles)] / 343
    return 0.05 * stft.istft(cells * np.exp(2j * np.pi * stft.f[:, None] * early_s[:, None]), k1=count).T


def mixed(*talkers):
    return sum(talkers) + np.random.default_rng(0).normal(0, 5e-4, talkers[0].shape)


def fidelity_db(output, wanted):
    """The first microphone's sound of that talker, over the output's error. A delay or a gain is an error."""
    return 10 * np.log10(np.sum(wanted[:, 0] ** 2) / np.sum((output - wanted[:, 0]) ** 2))
