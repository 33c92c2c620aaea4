"""A scene: sources, noise and an array, with its exact covariance and snapshots drawn from it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

import numpy as np
from numpy.typing import ArrayLike, NDArray

from doastream.errors import SetupError
from doastream.model.array import Array
from doastream.model.response import Response
from doastream.model.steering import Steering, steering_of
from doastream.model.types import Bools, Complexes, Floats
from doastream_sim.faults import Faults

# 16 MB of cf32 samples a frame; drawing them takes several times that.
MAX_FRAME_SAMPLES = 2**21
SPREAD_REACH = 4
"""A spread source's rays reach this many standard deviations to each side."""
_FEWEST_RAYS_A_SIDE, _MOST_RAYS_A_SIDE = 8, 256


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
    spread_deg: float = 0.0
    """The standard deviation of the Gaussian of angles from which its independent rays come."""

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
    """x(t) = A(t) s(t) + w(t), with s and w circular Gaussian and white in time, and then any `faults`."""

    name: str
    array: Array
    array_setting: str | list[list[float]]
    wavelength_m: float
    sources: tuple[Source, ...]
    """Echoes come last."""
    source_correlation: Complexes
    """(K, K), with a unit diagonal."""
    noise_covariance: Complexes
    """As sampled: after the receiver's gains, and with every background."""
    noise: str
    """The support of `noise_covariance`, as `Estimator` takes it; "auto" if there is a background."""
    rate_hz: float
    window: int
    response: Response | None = None
    """In place of the ideal steering vectors."""
    mixing: Complexes | None = None
    """(M, M): the coupling and the gains that act on every steering vector."""
    faults: Faults | None = None

    def without_sources(self) -> "Scenario":
        """The background alone, as a noise reference should hear it."""
        return replace(self, sources=(), source_correlation=np.zeros((0, 0), complex))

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
        """(M, M): the exact A P A^H + noise at `t_s`, as the faults leave it."""
        on, P = [source for source in self.sources if source.is_on(t_s)], self.source_covariance(t_s)
        a, R = np.zeros((self.array.size, len(on)), complex), self.noise_covariance
        for n, source in enumerate(on):
            offsets_deg, shares = self._rays(source)
            rays = self.steering(source.angle_at(t_s) + offsets_deg, source.elevation_deg)
            if source.spread_deg:
                R = R + P[n, n] * (rays * shares) @ rays.conj().T
            else:
                a[:, n] = rays[:, 0]
        R = np.asarray(a @ P @ a.conj().T + R)
        return R if self.faults is None else self.faults.covariance(R)

    def frames(self, snapshots: int, seed: int | None = None) -> Iterator[NDArray[np.complex64]]:
        """Endless consecutive (snapshots, M) frames. Snapshot n is taken at n / rate_hz."""
        most = MAX_FRAME_SAMPLES // max(self.array.size, sum(len(self._rays(s)[0]) for s in self.sources))
        if not 1 <= snapshots <= most:
            raise SetupError(f"a frame of this scenario holds 1 to {most} snapshots, not {snapshots}")
        rng = np.random.default_rng(seed)
        if self.faults is None:
            return self._draw(snapshots, rng)
        earlier, striking = rng.spawn(2)
        before = next(self._draw(self.faults.memory + 1, earlier))[1:]
        return self.faults.applied(self._draw(snapshots, rng), before, striking)

    def _rays(self, source: Source) -> tuple[Floats, Floats]:
        """Their offsets in degrees and shares of the power. They lie closer than the array can resolve."""
        if not source.spread_deg:
            return np.zeros(1), np.ones(1)
        beamwidths = (
            math.radians(SPREAD_REACH * source.spread_deg) * self.array.aperture_m / self.wavelength_m
        )
        side = min(_FEWEST_RAYS_A_SIDE + math.ceil(beamwidths), _MOST_RAYS_A_SIDE)
        deviations = np.linspace(-SPREAD_REACH, SPREAD_REACH, 2 * side + 1)
        density = np.exp(-(deviations**2) / 2)
        return source.spread_deg * deviations, density / density.sum()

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
        scatterers = rng.spawn(k)
        for first in count(0, snapshots):
            # One draw, row by row, so that the stream does not depend on how it is cut into frames.
            white = rng.standard_normal((snapshots, 2 * (k + self.array.size)), dtype=np.float32)
            z = white.view(np.complex64)
            t_s = (first + np.arange(snapshots)) / self.rate_hz
            frame = z[:, k:] @ colour_noise
            for n, (source, own) in enumerate(zip(self.sources, (z[:, :k] @ colour_sources).T, strict=True)):
                offsets_deg, shares = self._rays(source)
                signals = own[:, None]
                if source.spread_deg:
                    parts = scatterers[n].standard_normal((snapshots, 2 * len(shares)), dtype=np.float32)
                    signals = parts.view(np.complex64) * (self._amplitudes[n] * np.sqrt(shares / 2))
                angles_deg, is_on = source.angle_at(t_s if source.moves else 0.0), source.is_on(t_s)
                for offset_deg, signal in zip(offsets_deg, signals.T, strict=True):
                    response = self.steering(angles_deg + offset_deg, source.elevation_deg).T.astype(
                        np.complex64
                    )
                    frame += (signal * is_on)[:, None] * response
            yield frame


def _colouring(covariance: Complexes) -> Complexes:
    """C such that the rows of z @ C have this covariance, for standard normal real and imaginary z.

    The Hermitian root exists for fully coherent sources, where Cholesky fails, and is unique, so a seed
    gives the same samples whichever eigenvectors LAPACK picks.
    """
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.maximum(values, 0) / 2)) @ vectors.conj().T
    return np.asarray(root.T, dtype=np.complex128)
