"""A stream of samples as overlapping spectra, and back. Frames overlap by half, under a sine window."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from doastream.model.types import Complexes, Floats
from doastream.separation.base import Samples


class Spectrogram:
    """Gives `frames` at a time, as (bins, frames, M). The first starts a hop before the first sample."""

    def __init__(self, hop: int, frames: int, channels: int) -> None:
        self._hop, self.step = hop, hop * frames
        self._window = np.sin(np.pi * np.arange(2 * hop) / (2 * hop))
        self._pending, self._count = [np.zeros((hop, channels))], hop

    def push(self, samples: Samples) -> list[Complexes]:
        self._pending.append(np.array(samples, float))
        self._count += len(samples)
        if not (steps := (self._count - self._hop) // self.step):
            return []
        x, used = np.concatenate(self._pending), steps * self.step
        self._pending, self._count = [x[used:].copy()], len(x) - used
        frames = sliding_window_view(x[: used + self._hop], 2 * self._hop, axis=0)[:: self._hop]
        parts = (fft.rfft(part * self._window) for part in np.split(frames, steps))
        return [np.ascontiguousarray(part.transpose(2, 0, 1)) for part in parts]

    def inverse(self, spectra: Complexes) -> Floats:
        """One channel's (bins, frames) as samples. The first and last hops overlap its neighbours'."""
        halves = (fft.irfft(spectra.T) * self._window).reshape(-1, 2, self._hop)
        samples = np.zeros((len(halves) + 1, self._hop))
        samples[:-1] = halves[:, 0]
        samples[1:] += halves[:, 1]
        return samples.ravel()
