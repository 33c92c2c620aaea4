"""What happens to the samples over time: impulses, then a filter, channels out of step, and a DC spike."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doastream.model.types import Complexes, Floats, Indices

Frame = NDArray[np.complex64]


@dataclass(frozen=True, eq=False)
class Faults:
    impulse_share: float
    """The chance that a snapshot is struck."""
    impulse_powers: Floats
    """(M,): of the noise that is then added, independently in each channel."""
    taps: Floats
    """Every channel's filter, with unit energy."""
    delays: Indices
    """(M,), in snapshots."""
    offsets: Complexes
    """(M,)."""

    @property
    def memory(self) -> int:
        """How many earlier snapshots reach into the present one."""
        return len(self.taps) - 1 + int(self.delays.max())

    def covariance(self, faultless: Complexes) -> Complexes:
        """The mean of x x^H, given what it would be, white in time, with none of the faults."""
        autocorrelation = np.correlate(self.taps, self.taps, "full")[len(self.taps) - 1 :]
        lags = np.minimum(abs(self.delays - self.delays[:, None]), len(self.taps))
        struck = faultless + np.diag(self.impulse_share * self.impulse_powers)
        return np.asarray(
            struck * np.r_[autocorrelation, 0][lags] + np.outer(self.offsets, self.offsets.conj())
        )

    def effect(self, frequencies: Floats, shares: Floats) -> Complexes:
        """(M, M): the filter's and delays' factors on the covariance of a signal with this spectrum."""
        gains = np.polyval(self.taps, np.exp(2j * np.pi * frequencies))
        H = abs(gains) * np.exp(-2j * np.pi * np.outer(self.delays, frequencies))
        return np.asarray((H * shares) @ H.conj().T)

    def applied(self, frames: Iterator[Frame], before: Frame, rng: np.random.Generator) -> Iterator[Frame]:
        """`before` stands for the `memory` snapshots ahead of the first, so that the start is steady too."""
        when, how = rng.spawn(2)
        for frame in frames:
            if self.impulse_share:
                struck = when.random(len(frame)) < self.impulse_share
                impulses = how.standard_normal((struck.sum(), 2 * frame.shape[1])).view(complex)
                frame[struck] += impulses * np.sqrt(self.impulse_powers / 2)
            channels = np.concatenate([before.T, frame.T], axis=1)
            before, longest = channels.T[len(frame) :], self.delays.max()
            out = np.empty(frame.shape, np.complex64)
            for y, x, delay, offset in zip(out.T, channels, self.delays, self.offsets, strict=True):
                late = x[longest - delay : len(x) - delay]
                # I and Q apart, since NumPy's real convolution is several times faster than its complex one.
                y.real = np.convolve(late.real, self.taps, "valid") + offset.real
                y.imag = np.convolve(late.imag, self.taps, "valid") + offset.imag
            yield out


def low_pass(share: float) -> Floats:
    """Taps that keep this share of the sampled band, and the power of white noise."""
    if share == 1:
        return np.ones(1)
    n = np.arange(-(half := round(4 / share)), half + 1)
    taps = np.sinc(share * n) * np.hamming(len(n))
    return np.asarray(taps / np.linalg.norm(taps))
