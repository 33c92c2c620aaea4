"""A client of /listen.wav, and scenes whose sources can be told apart by ear."""

import http.client
import struct

import numpy as np

from doastream.formats import wav
from tests.support.waiting import DEADLINE_S

RING = ("--array", "uca:5:0.21", "--frequency", 433.92e6)
TONES_HZ = {60: 700, 200: 1900}
"""What the transmitter at each angle sends."""


def on_ring(signals, rate_hz, elements, radius_m, carrier_hz=0.0, speed_m_s=299_792_458.0):
    """{angle_deg: one period of a signal} as a ring hears it, by time delays, with noise at -20 dB."""
    length = len(next(iter(signals.values())))
    hz = carrier_hz + np.fft.fftfreq(length, 1 / rate_hz)[:, None]
    rng = np.random.default_rng(0)
    samples = 0.07 * rng.standard_normal((length, 2 * elements)).view(complex)
    for angle_deg, signal in signals.items():
        lead_s = (
            radius_m * np.cos(np.radians(angle_deg) - 2 * np.pi * np.arange(elements) / elements) / speed_m_s
        )
        samples += np.fft.ifft(np.fft.fft(signal)[:, None] * np.exp(2j * np.pi * hz * lead_s), axis=0)
    return samples.astype(np.complex64)


def two_transmitters(rate_hz, seconds=0.1, offset_hz=0.0):
    """Narrow FM on one channel of `RING`, 200 Hz apart. Every tenth of a second is the same."""
    turns = 2 * np.pi * np.arange(round(seconds * rate_hz)) / rate_hz
    signals = {
        angle_deg: np.exp(1j * ((offset_hz + 200 * k) * turns + 2000 / tone_hz * np.sin(tone_hz * turns)))
        for k, (angle_deg, tone_hz) in enumerate(TONES_HZ.items())
    }
    return on_ring(signals, rate_hz, 5, 0.21, RING[-1])


def share_of_tone(samples, rate_hz, tone_hz):
    """Of the power, within 50 Hz."""
    power = abs(np.fft.rfft(samples * np.hanning(len(samples)))) ** 2
    return power[abs(np.fft.rfftfreq(len(samples), 1 / rate_hz) - tone_hz) < 50].sum() / (power.sum() or 1)


class Stream:
    def __init__(self, address, query):
        self._connection = http.client.HTTPConnection(address, timeout=DEADLINE_S)
        self._connection.request("GET", f"/listen.wav?{query}")
        self.response = self._connection.getresponse()
        assert self.response.status == 200, self.response.read()
        header = self.response.read(wav.HEADER_BYTES)
        self.channels, self.rate_hz = struct.unpack_from("<HI", header, 22)

    def read(self, seconds):
        size = round(seconds * self.rate_hz) * self.channels * wav.SAMPLE_BYTES
        return np.frombuffer(self.response.read(size), "<f4")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._connection.close()
