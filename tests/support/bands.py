"""Bands of signals on a ring of five, made in the frequency domain and apart from the simulator."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from doastream import Array
from doastream.dsp.windows.cumulative import CumulativeWindow
from doastream.formats.feed import Block
from doastream.runtime.ingest import Ingest
from doastream.runtime.messages import Estimate
from doastream.runtime.solving.signal_stage import stage_for
from doastream.runtime.solving.track_stage import TrackStage
from doastream.settings.processing import Settings

RATE_HZ, CENTRE_HZ, WIDTH_HZ = 2.4e6, 433.92e6, 12.5e3
SPEED = 299_792_458.0
RING = Array.uca(5, 0.3 * SPEED / CENTRE_HZ)


class Emitter(NamedTuple):
    offset_hz: float
    angle_deg: float
    snr_db: float
    """In its own bandwidth."""
    width_hz: float = WIDTH_HZ
    response: np.ndarray | None = None
    """In place of the ideal steering vector."""


def white(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * np.float32(0.5**0.5)


def steering(emitter: Emitter) -> np.ndarray:
    if emitter.response is not None:
        return emitter.response.astype(np.complex64)
    return RING.steering([emitter.angle_deg], SPEED / (CENTRE_HZ + emitter.offset_hz))[:, 0].astype(
        np.complex64
    )


def band(
    emitters: list[Emitter], seconds: float, rng: np.random.Generator, receiver: bool = True
) -> np.ndarray:
    """(N, 5), periodic. The `receiver` rolls off by 20 dB at the edges, and adds a DC spike with a skirt."""
    count = round(seconds * RATE_HZ)
    hz, spectrum = fft.fftfreq(count, 1 / RATE_HZ), white(rng, count, 5)
    for emitter in emitters:
        at = np.flatnonzero(np.abs(hz - emitter.offset_hz) <= emitter.width_hz / 2)
        spectrum[at] += np.outer(white(rng, len(at)) * 10 ** (emitter.snr_db / 20), steering(emitter))
    if receiver:
        spectrum *= ((1 + 99 * (2 * hz / RATE_HZ) ** 16) ** -0.5).astype(np.float32)[:, None]
        spectrum += np.outer(white(rng, count) * (3e3 / np.hypot(hz, 200)).astype(np.float32), white(rng, 5))
    samples = fft.ifft(spectrum, axis=0, norm="ortho")
    return samples + white(rng, 5) * np.float32(receiver)


def crowd(rng: np.random.Generator, count: int = 32, raster_hz: float = 25e3) -> list[Emitter]:
    """Half as wide as their raster, on which some are neighbours, with levels from 10 to 50 dB."""
    reach = round(1e6 / raster_hz)
    slots = rng.choice([k for k in range(-reach, reach + 1) if k], count, replace=False)
    offsets = slots * raster_hz + rng.uniform(-2e3, 2e3)
    levels = rng.permutation(np.linspace(10, 50, count))
    angles = rng.uniform(0, 360, count)
    return [Emitter(*values, raster_hz / 2) for values in zip(offsets, angles, levels, strict=True)]


def add_burst(
    samples: np.ndarray, emitter: Emitter, start_s: float, seconds: float, rng: np.random.Generator
) -> None:
    """Keyed hard, so that it clicks."""
    count, first = round(seconds * RATE_HZ), round(start_s * RATE_HZ)
    inside = np.abs(fft.fftfreq(2 * count, 1 / RATE_HZ) - emitter.offset_hz) <= emitter.width_hz / 2
    wave = fft.ifft(white(rng, 2 * count) * inside, norm="ortho")[:count] * 10 ** (emitter.snr_db / 20)
    samples[first : first + count] += np.outer(wave, steering(emitter)).astype(np.complex64)


def blocks(samples: np.ndarray, size: int = 48_000):
    for at in range(0, len(samples), size):
        yield Block(samples[at : at + size], sample_rate_hz=RATE_HZ, frequency_hz=CENTRE_HZ)


def settings_for(**changes) -> Settings:
    return Settings(**{"array": RING.positions_m.tolist()} | changes)


def whole(samples: np.ndarray, **changes) -> Estimate:
    """As `doastream estimate` would answer."""
    total = CumulativeWindow(settings := settings_for(**changes), scan=True)
    for block in blocks(samples):
        total.add(block)
    return stage_for(settings).solve_window(total.window())


def over_time(samples: np.ndarray, **changes):
    """The time and the estimate of each result that the service would give."""
    settings, now_s = settings_for(**{"signals": "auto"} | changes), 0.0
    ingest, stage, tracks = Ingest(settings), stage_for(settings), TrackStage(settings)
    for block in blocks(samples):
        if ingest.handle(block, now_s := now_s + block.length / RATE_HZ):
            window = ingest.take(now_s)
            yield now_s, tracks.label(stage.solve_window(window), window, stage.wavelength_m)


def error_deg(estimate: Estimate, emitter: Emitter) -> float:
    """Of the nearest source on the emitter's frequency."""
    hz = CENTRE_HZ + emitter.offset_hz
    near = [
        s for s in estimate.sources if abs((s["frequency_hz"] or hz) - hz) < max(emitter.width_hz / 2, 600)
    ]
    return min((abs(math.remainder(s["angle_deg"] - emitter.angle_deg, 360)) for s in near), default=math.inf)
