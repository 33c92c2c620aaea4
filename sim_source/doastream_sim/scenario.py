"""A scene: sources, noise and an array, with its exact covariance and snapshots drawn from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np
from numpy.typing import ArrayLike, NDArray

from doastream.errors import SetupError
from doastream.model.array import Array
from doastream.model.response import Response
from doastream.model.steering import Steering, steering_of
from doastream.model.types import Bools, Complexes, Floats

# 16 MB of cf32 samples a frame; drawing them takes several times that.
MAX_FRAME_SAMPLES = 2**21


@dataclass(frozen=True)
class Source:
    """A far emitter at angle + rate t + swing sin(2 pi t / period + phase)."""

    angle_deg: float
    power_db: float = 0.0
    rate_deg_s: float = 0.0
    swing_deg: float = 0.0
    swing_period_s: float = 10.0
    swing_phase_deg: float = 0.0
    on_s: float = 0.0
    off_s: float | None = None
    """Before `on_s`, this makes the time between the two a pause instead of a burst."""
    repeat_s: float | None = None
    elevation_deg: float | None = None
    """None is the horizon, except that on a line `angle_deg` is then the angle to its axis."""
    echo_of: int | None = None
    """The index in `Scenario.sources` of the source that this one is a copy of."""

    @property
    def moves(self) -> bool:
        return bool(self.rate_deg_s or self.swing_deg)

    def angle_at(self, t_s: ArrayLike) -> Floats:
        t = np.asarray(t_s, dtype=float)
        swing = np.sin(2 * np.pi * t / self.swing_period_s + np.radians(self.swing_phase_deg))
        return np.asarray((self.angle_deg + self.rate_deg_s * t + self.swing_deg * swing) % 360)

    def is_on(self, t_s: ArrayLike) -> Bools:
        t = np.asarray(t_s, dtype=float)
        if self.repeat_s is not None:
            t = t % self.repeat_s
        off_s = np.inf if self.off_s is None else self.off_s
        after_on, before_off = t >= self.on_s, t < off_s
        return np.asarray(after_on & before_off if self.on_s < off_s else after_on | before_off)


@dataclass(frozen=True, eq=False)
class Scenario:
    """x(t) = A(t) s(t) + w(t), with s and w circular Gaussian and independent from snapshot to snapshot."""

    name: str
    array: Array
    array_setting: str | list[list[float]]
    wavelength_m: float
    sources: tuple[Source, ...]
    """Echoes come last."""
    source_correlation: Complexes
    """(K, K), with a unit diagonal."""
    noise_covariance: Complexes
    """As sampled: after the receiver's gains."""
    noise: str
    """The support of `noise_covariance`, as `Estimator` takes it."""
    rate_hz: float
    window: int
    response: Response | None = None
    """In place of the ideal steering vectors."""
    mixing: Complexes | None = None
    """(M, M): the coupling and the gains that act on every steering vector."""

    def settings(self) -> dict[str, object]:
        """The service settings that suit this scene, named like the service's flags."""
        return {
            "array": self.array_setting,
            "wavelength": self.wavelength_m,
            "noise": self.noise,
            "window": self.window,
        }

    def angles_deg(self, t_s: float = 0.0) -> Floats:
        """The directions of the sources that are on at `t_s`, in the order they were given."""
        return np.array([source.angle_at(t_s) for source in self.sources if source.is_on(t_s)], dtype=float)

    def elevations_deg(self, t_s: float = 0.0) -> Floats:
        """The elevations of the sources in `angles_deg(t_s)`."""
        return np.array([source.elevation_deg or 0.0 for source in self.sources if source.is_on(t_s)])

    def steering(self, angles_deg: ArrayLike, elevation_deg: ArrayLike | None = None) -> Complexes:
        """(M, K): what the channels receive from unit sources in these directions, flaws and all."""
        if self.response is None:
            A = self.array.steering(angles_deg, self.wavelength_m, elevation_deg)
        else:
            azimuth = np.radians(np.atleast_1d(np.asarray(angles_deg, dtype=float)))
            elevation = np.radians(np.asarray(0.0 if elevation_deg is None else elevation_deg, dtype=float))
            A = self._table.at(azimuth, np.zeros(len(azimuth)) + elevation)
        return A if self.mixing is None else self.mixing @ A

    def source_covariance(self, t_s: float = 0.0) -> Complexes:
        """The covariance of the sources in `angles_deg(t_s)`."""
        on = np.flatnonzero([source.is_on(t_s) for source in self.sources])
        covariance = np.outer(self._amplitudes, self._amplitudes) * self.source_correlation
        return np.asarray(covariance[np.ix_(on, on)])

    def covariance(self, t_s: float = 0.0) -> Complexes:
        """(M, M): the exact A P A^H + noise at `t_s`."""
        on = [self.steering(s.angle_at(t_s), s.elevation_deg) for s in self.sources if s.is_on(t_s)]
        a = np.hstack([np.zeros((self.array.size, 0)), *on])
        return np.asarray(a @ self.source_covariance(t_s) @ a.conj().T + self.noise_covariance)

    def frames(self, snapshots: int, seed: int | None = None) -> Iterator[NDArray[np.complex64]]:
        """Endless consecutive (snapshots, M) frames. Snapshot n is taken at n / rate_hz."""
        most = MAX_FRAME_SAMPLES // max(self.array.size, len(self.sources))
        if not 1 <= snapshots <= most:
            raise SetupError(f"a frame of this scenario holds 1 to {most} snapshots, not {snapshots}")
        return self._draw(snapshots, np.random.default_rng(seed))

    @cached_property
    def _table(self) -> Steering:
        return steering_of(self.array, self.wavelength_m, self.response)

    @property
    def _amplitudes(self) -> Floats:
        return np.array([10 ** (source.power_db / 20) for source in self.sources], dtype=float)

    def _draw(self, snapshots: int, rng: np.random.Generator) -> Iterator[NDArray[np.complex64]]:
        k = len(self.sources)
        colour_sources = (_colouring(self.source_correlation) * self._amplitudes).astype(np.complex64)
        colour_noise = _colouring(self.noise_covariance).astype(np.complex64)
        for first in count(0, snapshots):
            # One draw, row by row, so that the stream does not depend on how it is cut into frames.
            white = rng.standard_normal((snapshots, 2 * (k + self.array.size)), dtype=np.float32)
            z = white.view(np.complex64)
            t_s = (first + np.arange(snapshots)) / self.rate_hz
            frame = z[:, k:] @ colour_noise
            for source, signal in zip(self.sources, (z[:, :k] @ colour_sources).T, strict=True):
                angles_deg = source.angle_at(t_s if source.moves else 0.0)
                response = self.steering(angles_deg, source.elevation_deg).T.astype(np.complex64)
                frame += (signal * source.is_on(t_s))[:, None] * response
            yield frame


def _colouring(covariance: Complexes) -> Complexes:
    """C such that the rows of z @ C have this covariance, for standard normal real and imaginary z.

    The Hermitian root exists for fully coherent sources, where Cholesky fails, and is unique, so a seed
    gives the same samples whichever eigenvectors LAPACK picks.
    """
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.maximum(values, 0) / 2)) @ vectors.conj().T
    return np.asarray(root.T, dtype=np.complex128)
