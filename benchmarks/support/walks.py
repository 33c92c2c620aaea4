"""Two talkers who walk past each other in a simulated room."""

import numpy as np
from scipy import signal

from benchmarks.support.rooms import LAYOUTS, RATE_HZ, level, speech_like
from doastream.model.types import Floats

_STEP_S = 0.125
_SWEEP_DEG = 140.0


def crossing(seed: int, seconds: float = 12.0) -> tuple[Floats, Floats]:
    """Each talker's (N, 6) sound at the circle of 6, and its angles at the start and the end.

    They swap places along arcs of radius 1.2 and 1.7 m, at an RT60 of 0.25 to 0.45 s. The room's response is
    computed afresh every few centimetres, and the pieces of speech overlap by half.
    """
    import pyroomacoustics as pra

    array, band = LAYOUTS["circle of 6"]
    rng, count, step = np.random.default_rng([seed, 26]), int(seconds * RATE_HZ), int(_STEP_S * RATE_HZ)
    size = rng.uniform((5, 5, 2.6), (8, 7, 3.4))
    absorption, order = pra.inverse_sabine(rng.uniform(0.25, 0.45), size)
    centre = np.array([*rng.uniform(2.1, size[:2] - 2.1), 1.0])
    ends_deg = rng.uniform(0, 360) + np.array([[0, _SWEEP_DEG], [_SWEEP_DEG, 0]])
    heard = np.zeros((2, count + 2 * RATE_HZ, array.size))
    for sound, radius_m, ends in zip(heard, (1.2, 1.7), ends_deg, strict=True):
        speech = np.pad(speech_like(rng, seconds), (0, 2 * step))
        for start in range(0, count, step):
            room = pra.ShoeBox(size, fs=RATE_HZ, materials=pra.Material(absorption), max_order=min(order, 17))
            room.add_microphone_array((centre + array.xyz_m).T)
            azimuth = np.radians(np.interp(start + step, (0, count), ends))
            room.add_source(centre + np.array([radius_m * np.cos(azimuth), radius_m * np.sin(azimuth), 0.5]))
            room.compute_rir()
            piece = speech[start : start + 2 * step] * signal.get_window("hann", 2 * step)
            for channel, (response,) in zip(sound.T, room.rir, strict=True):
                echoed = signal.fftconvolve(piece, response)
                channel[start : start + len(echoed)] += echoed
        sound /= level(sound[:count], RATE_HZ, band)
    return heard[:, :count], ends_deg % 360
