"""Sound scenes with known directions: simulated rooms, and the measured recordings."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

from doastream import Array
from doastream.model.types import Bools, Floats

RATE_HZ = 16_000
SOUND_M_S = 343.0
_ROWS_M = 0.04 * np.arange(4)
_CORNERS = np.array(list(product((-1, 1), repeat=3)))
LAYOUTS = {
    "line of 6": (Array.ula(6, 0.1), (1000.0, 4000.0)),
    "circle of 6": (Array.uca(6, 0.045), (1000.0, 3700.0)),
    "square of 4": (Array.uca(4, 0.0323), (1000.0, 3700.0)),
    "upright 4x4": (Array([(x, 0, z) for z in _ROWS_M for x in _ROWS_M]), (1000.0, 3700.0)),
    "cube of 8": (Array(0.035 * _CORNERS), (1000.0, 3700.0)),
    "tetrahedron": (Array(0.025 * _CORNERS[_CORNERS.prod(axis=1) > 0]), (1000.0, 3700.0)),
}


@dataclass(frozen=True)
class Scene:
    name: str
    array: Array
    band_hz: tuple[float, float]
    rate_hz: float
    samples: Floats
    angles_deg: tuple[float, ...]
    elevations_deg: tuple[float, ...] = ()
    """Empty where they are not known, or the array is a line."""


def speech_like(rng: np.random.Generator, seconds: float) -> Floats:
    """Voiced and hissed syllables with gliding pitch, three formants, uneven loudness and pauses."""
    pitch_hz, parts = rng.uniform(95, 230), []
    while sum(map(len, parts)) < seconds * RATE_HZ:
        n = int(rng.uniform(0.08, 0.3) * RATE_HZ)
        cycles = np.cumsum(pitch_hz * np.linspace(*rng.uniform(0.85, 1.15, 2), n)) / RATE_HZ
        sound = np.diff(cycles // 1, prepend=0) * (rng.random() < 0.75) + 0.02 * rng.standard_normal(n)
        formants = rng.uniform((300, 1000, 2300), (900, 2200, 3600))
        sound = sum(signal.lfilter(*signal.iirpeak(f, f / 180, RATE_HZ), sound) for f in formants)
        parts.append(sound * signal.windows.tukey(n, 0.5) * 10 ** rng.normal(0, 0.2))
        parts.append(np.zeros(int(rng.exponential(0.07) * RATE_HZ)))
    return np.concatenate(parts)[: int(seconds * RATE_HZ)]


def room_responses(
    array: Array,
    rng: np.random.Generator,
    talkers: int = 2,
    gaps_deg: tuple[float, float] = (40, 320),
    rt60_s: tuple[float, float] = (0.2, 0.7),
) -> tuple[Floats, Floats, list[Floats]]:
    """The talkers' angles, with neighbours `gaps_deg` apart, elevations and (taps, M) impulse responses."""
    import pyroomacoustics as pra

    line, one_sided = array.axis_deg is not None, array.mirror_deg is not None
    size = rng.uniform((4, 4, 2.6), (8, 7, 3.4))
    absorption, order = pra.inverse_sabine(rng.uniform(*rt60_s), size)
    room = pra.ShoeBox(size, fs=RATE_HZ, materials=pra.Material(absorption), max_order=min(order, 35))
    centre = np.array([*rng.uniform(1.2, size[:2] - 1.2), rng.uniform(0.7, 1.2 if array.level else 1.8)])
    room.add_microphone_array((centre + array.xyz_m - array.xyz_m.mean(axis=0)).T)
    while True:
        azimuth = np.radians(rng.uniform(25, 155, talkers) if one_sided else rng.uniform(0, 360, talkers))
        up = np.radians(rng.uniform(0, 35, talkers) if array.level else rng.uniform(-40, 50, talkers))
        u = np.column_stack([np.cos(azimuth) * np.cos(up), np.sin(azimuth) * np.cos(up), np.sin(up)])
        places = centre + rng.uniform(1, 2.5, (talkers, 1)) * u
        angles = np.degrees(np.arccos(u[:, 0]) if line else azimuth)  # a line sees the cone angle
        gaps = np.diff(np.sort(angles))
        if (
            (places > 0.4).all()
            and (places < size - 0.4).all()
            and gaps_deg[0] < min(gaps) <= max(gaps) < gaps_deg[1]
        ):
            break
    for place in places:
        room.add_source(place)
    room.compute_rir()
    taps = min(len(response) for microphone in room.rir for response in microphone)
    responses = [np.column_stack([microphone[k][:taps] for microphone in room.rir]) for k in range(talkers)]
    return angles, np.degrees(up), responses


def level(samples: Floats, rate_hz: float, band_hz: tuple[float, float]) -> float:
    """The rms of the first channel within a band."""
    return float(
        signal.sosfilt(signal.butter(4, band_hz, "band", fs=rate_hz, output="sos"), samples[:, 0]).std()
    )


def simulated(
    layout: str, seed: int, seconds: float = 3.0, talkers: int = 2, gaps_deg: tuple[float, float] = (40, 320)
) -> Iterator[Scene]:
    """One room: each talker alone, then all, within 3 dB of each other and 10 to 30 dB over the noise."""
    array, band = LAYOUTS[layout]
    rng = np.random.default_rng([seed, list(LAYOUTS).index(layout)])
    angles, elevations, responses = room_responses(array, rng, talkers, gaps_deg)
    heard = [
        signal.fftconvolve(speech_like(rng, seconds)[:, None], h)[: int(seconds * RATE_HZ)] for h in responses
    ]
    heard = [x / level(x, RATE_HZ, band) * 10 ** (rng.uniform(-1.5, 1.5) / 20) for x in heard]
    for who in (*([k] for k in range(talkers)), list(range(talkers))):
        noise = rng.standard_normal(heard[0].shape)
        noise *= 10 ** (-rng.uniform(10, 30) / 20) / level(noise, RATE_HZ, band)
        up = tuple(elevations[who]) if array.axis_deg is None else ()
        yield Scene(layout, array, band, RATE_HZ, sum(heard[k] for k in who) + noise, tuple(angles[who]), up)


def conversation(seed: int, seconds: float = 20.0) -> tuple[Scene, Bools]:
    """Two talkers at an RT60 of 0.45 s, and for each of them whether it is amid an utterance at each sample.

    Utterances last 1.5 to 4 s, with the gaps between their syllables, and pauses 0.5 to 4 s.
    """
    array, band = LAYOUTS["circle of 6"]
    rng, count = np.random.default_rng([seed, 45]), int(seconds * RATE_HZ)
    angles, _, responses = room_responses(array, rng, rt60_s=(0.45, 0.45))
    speaking, samples = np.zeros((2, count), bool), np.zeros((count, array.size))
    for on, response in zip(speaking, responses, strict=True):
        edges = (RATE_HZ * rng.uniform((0.5, 1.5), 4, (int(seconds), 2)).cumsum()).astype(int)
        on[:] = np.searchsorted(edges, np.arange(count)) % 2
        heard = signal.fftconvolve((speech_like(rng, seconds) * on)[:, None], response)[:count]
        samples += heard / level(heard[on], RATE_HZ, band) * 10 ** (rng.uniform(-1.5, 1.5) / 20)
    noise = rng.standard_normal(samples.shape)
    samples += noise * 0.1 / level(noise, RATE_HZ, band)
    return Scene("conversation", array, band, RATE_HZ, samples, tuple(angles)), speaking


def recorded(folder: Path) -> Iterator[Scene]:
    for angle in (90, 120):
        files = [soundfile.read(folder / f"mic_ula6/angle{angle}_ch{k}.wav") for k in range(1, 7)]
        samples = np.column_stack([channel for channel, _ in files])
        yield Scene(f"mic_ula6/angle{angle}", *LAYOUTS["line of 6"], files[0][1], samples, (angle,))
    for name, angles in {
        "mic_uca6/A02_X05": (286.8,),
        "mic_uca6/A03_X02": (131.4,),
        "mic_uca6/A03_X04": (187.2,),
        "mic_uca6/A03_X07": (70.8,),
        "mic_square4/a180e19_3": (180,),
        "mic_square4/a180e19_a224e34": (180, 225),
        "mic_square4/three_talkers": (180, 225, 270),
    }.items():
        path = next(folder.glob(f"{name}*.wav"))
        array = Array(np.loadtxt(path.with_name("positions.csv"), delimiter=",", skiprows=1))
        samples, rate_hz = soundfile.read(path)
        up = tuple(float(degrees) for degrees in re.findall(r"a\d+e(\d+)", name))
        yield Scene(name, array, (1000.0, 3700.0), rate_hz, samples[:, : array.size], angles, up)
    hall = folder / "mic_square4_rooms"
    array = Array(np.loadtxt(hall / "positions.csv", delimiter=",", skiprows=1))
    samples, rate_hz = soundfile.read(hall / "hall_speech.flac")
    yield Scene("mic_square4_rooms/hall_speech", array, (300.0, 4000.0), rate_hz, samples, (70,))
