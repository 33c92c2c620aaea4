"""A scene: sources, noise and an array, with its exact covariance and snapshots drawn from it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count

import numpy as np
from numpy.typing import ArrayLike, NDArray

from doastream.errors import SetupError
from doastream.model.array import Array
from doastream.model.response import Response
from doastream.model.steering import Ideal, Steering, steering_of
from doastream.model.types import Bools, Complexes, Floats
from doastream_sim.drive import Drive
from doastream_sim.faults import Faults
from doastream_sim.multipath import Multipath
from doastream_sim.waveforms import Waveform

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
    waveform: Waveform | None = None
    """None is Gaussian noise that fills the band."""
    standing: tuple[Drive, complex] | None = None
    """The drive that it is heard from, and its place. They give its angle."""

    @property
    def offset_hz(self) -> float:
        return 0.0 if self.waveform is None else self.waveform.offset_hz

    @property
    def moves(self) -> bool:
        return bool(self.rate_deg_s or self.swing_deg or self.standing)

    def angle_at(self, t_s: ArrayLike) -> Floats:
        if self.standing:
            return self.standing[0].angle_deg(self.standing[1], t_s)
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

    def is_on_through(self, t_s: Floats) -> Bools:
        """`is_on` for rising times, without testing each one where no switch lies among them."""
        first, last = t_s[[0, -1]] % (self.repeat_s or np.inf)
        wraps = last < first or t_s[-1] - t_s[0] > (self.repeat_s or np.inf) / 2
        if wraps or any(t is not None and first < t <= last for t in (self.on_s, self.off_s)):
            return self.is_on(t_s)
        return np.full(len(t_s), self.is_on(t_s[0]))


@dataclass(frozen=True, eq=False)
class Scenario:
    """x(t) = A(t) s(t) + w(t), and then any `faults`.

    The noise w is circular Gaussian and white in time, and so is each source that has no waveform.
    """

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
    frequency_hz: float | None = None
    """The centre of the band, where the wavelength is `wavelength_m`. Sources with an offset need it."""
    multipath: Multipath | None = None
    """Its echoes are not among `sources`."""
    drive: Drive | None = None

    def __post_init__(self) -> None:
        for source in self.sources:
            if source.waveform is not None:
                source.waveform.check(self.rate_hz)

    @property
    def max_snapshots(self) -> int:
        """The most that one frame may hold."""
        rays = sum(len(self._rays(source)[0]) for source in self.sources)
        return MAX_FRAME_SAMPLES // max(self.array.size, rays, self.multipath.echoes if self.multipath else 0)

    def without_sources(self) -> "Scenario":
        """The background alone, as a noise reference should hear it."""
        return replace(self, sources=(), source_correlation=np.zeros((0, 0), complex))

    def settings(self) -> dict[str, object]:
        """The service settings that suit this scene, named like the service's flags."""
        tuning = (
            {"wavelength": self.wavelength_m}
            if self.frequency_hz is None
            else {"frequency": self.frequency_hz}
        )
        has_signals = any(source.waveform for source in self.sources)
        selection = {"signals": "auto"} if has_signals else {"window": self.window}
        moving = {"locate": True} if self.drive else {}
        return {"array": self.array_setting, **tuning, "noise": self.noise, **selection, **moving}

    def angles_deg(self, t_s: float = 0.0) -> Floats:
        """The directions of the sources that are on at `t_s`, in the order they were given."""
        return np.array([source.angle_at(t_s) for source in self.sources if source.is_on(t_s)], dtype=float)

    def elevations_deg(self, t_s: float = 0.0) -> Floats:
        """The elevations of the sources in `angles_deg(t_s)`."""
        return np.array([source.elevation_deg or 0.0 for source in self.sources if source.is_on(t_s)])

    def steering(
        self, angles_deg: ArrayLike, elevation_deg: ArrayLike | None = None, offset_hz: float = 0.0
    ) -> Complexes:
        """(M, K): what the channels receive from unit sources in these directions, flaws and all."""
        wavelength_m = self._wavelength_at(offset_hz)
        if self.response is None:
            A = self.array.steering(angles_deg, wavelength_m, elevation_deg)
        else:
            azimuth = np.radians(np.atleast_1d(np.asarray(angles_deg, dtype=float)))
            elevation = np.radians(np.asarray(0.0 if elevation_deg is None else elevation_deg, dtype=float))
            direction = azimuth, np.zeros(len(azimuth)) + elevation
            A = self._table.at(*direction)
            if offset_hz:  # The table holds for the centre, and only the paths' phases follow the frequency.
                own, centre = Ideal(self.array, wavelength_m), Ideal(self.array, self.wavelength_m)
                A = A * own.at(*direction) / centre.at(*direction)
        return A if self.mixing is None else self.mixing @ A

    def source_covariance(self, t_s: float = 0.0) -> Complexes:
        """The covariance of the sources in `angles_deg(t_s)`."""
        on = np.flatnonzero([source.is_on(t_s) for source in self.sources])
        covariance = np.outer(self._amplitudes, self._amplitudes) * self.source_correlation
        return np.asarray(covariance[np.ix_(on, on)])

    def covariance(self, t_s: float = 0.0) -> Complexes:
        """(M, M): the exact A P A^H + noise at `t_s`, as the faults leave it.

        Only what a filter or delays do to a modulated source is not exact: it rests on a measured spectrum.
        """
        numbers = [n for n, source in enumerate(self.sources) if source.is_on(t_s)]
        on, P = [self.sources[n] for n in numbers], self.source_covariance(t_s)
        a, R = np.zeros((self.array.size, len(on)), complex), self.noise_covariance
        for n, source in enumerate(on):
            offsets_deg, shares = self._rays(source)
            rays = self.steering(source.angle_at(t_s) + offsets_deg, source.elevation_deg, source.offset_hz)
            if source.spread_deg:
                R = R + P[n, n] * (rays * shares) @ rays.conj().T
            else:
                a[:, n] = self._all_paths(numbers[n], rays, np.array([t_s]))[:, 0]
        if self.faults is None:
            return np.asarray(a @ P @ a.conj().T + R)

        def of_sources_with(waveform: Waveform | None) -> Complexes:
            chosen = a * [source.waveform == waveform for source in on]
            return np.asarray(chosen @ P @ chosen.conj().T)

        R = self.faults.covariance(of_sources_with(None) + R)
        for waveform in dict.fromkeys(source.waveform for source in on if source.waveform):
            R = R + of_sources_with(waveform) * self.faults.effect(*waveform.spectrum(self.rate_hz))
        return R

    def frames(self, snapshots: int, seed: int | None = None) -> Iterator[NDArray[np.complex64]]:
        """Endless consecutive (snapshots, M) frames. Snapshot n is taken at n / rate_hz."""
        if not 1 <= snapshots <= self.max_snapshots:
            raise SetupError(
                f"a frame of this scenario holds 1 to {self.max_snapshots} snapshots, not {snapshots}"
            )
        rng = np.random.default_rng(seed)
        if self.faults is None:
            return map(np.ascontiguousarray, self._draw(snapshots, rng))
        earlier, striking = rng.spawn(2)
        before = next(self._draw(self.faults.memory + 1, earlier))[1:]
        return self.faults.applied(self._draw(snapshots, rng), before, striking)

    def _wavelength_at(self, offset_hz: float) -> float:
        if not offset_hz:
            return self.wavelength_m
        if self.frequency_hz is None:
            raise SetupError("an offset needs the centre frequency; give the scenario frequency_hz")
        return self.wavelength_m * self.frequency_hz / (self.frequency_hz + offset_hz)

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

    def _all_paths(self, n: int, direct: Complexes, t_s: Floats) -> Complexes:
        """The response to source n at these times, given that of its direct path."""
        if self.multipath is None:
            return direct
        source = self.sources[n]
        cosine = np.cos(np.radians(source.angle_at(t_s))) * math.cos(
            math.radians(source.elevation_deg or 0.0)
        )
        return self.multipath.response(
            n, direct, cosine, partial(self.steering, offset_hz=source.offset_hz), t_s
        )

    @cached_property
    def _table(self) -> Steering:
        return steering_of(self.array, self.wavelength_m, self.response)

    @property
    def _amplitudes(self) -> Floats:
        return np.array([10 ** (source.power_db / 20) for source in self.sources], dtype=float)

    def _draw(self, snapshots: int, rng: np.random.Generator) -> Iterator[NDArray[np.complex64]]:
        white = [n for n, source in enumerate(self.sources) if source.waveform is None]
        k, correlation = len(white), self.source_correlation[np.ix_(white, white)]
        colour_sources = (_colouring(correlation) * self._amplitudes[white]).astype(np.complex64)
        colour_noise = _colouring(self.noise_covariance).astype(np.complex64)
        own_rngs = rng.spawn(len(self.sources))
        # Each seed's samples are fixed for scenes that give a wavelength, so those keep the slower method.
        normals = _ziggurat if self.frequency_hz is None else _box_muller
        transmitters = {
            n: source.waveform.stream(self.rate_hz, own_rngs[n])
            for n, source in enumerate(self.sources)
            if source.waveform is not None and source.echo_of is None
        }
        for first in count(0, snapshots):
            # One draw, row by row, so that the stream does not depend on how it is cut into frames.
            z = normals(rng, snapshots, k + self.array.size)
            t_s = (first + np.arange(snapshots)) / self.rate_hz
            # A row for each channel, which is long enough to be quick and short enough to stay in the cache.
            channels = np.ascontiguousarray((z[:, k:] @ colour_noise).T)
            sent = dict(zip(white, (z[:, :k] @ colour_sources).T, strict=True))
            on = [source.is_on_through(t_s) for source in self.sources]
            for n, transmitter in transmitters.items():
                signal = np.zeros(snapshots, np.complex64)
                signal[on[n]] = transmitter.take(int(np.count_nonzero(on[n])))  # It waits through a silence.
                sent |= self._with_echoes(n, signal)
            for n, source in enumerate(self.sources):
                offsets_deg, shares = self._rays(source)
                signals = sent[n][:, None]
                if source.spread_deg:
                    parts = own_rngs[n].standard_normal((snapshots, 2 * len(shares)), dtype=np.float32)
                    signals = parts.view(np.complex64) * (self._amplitudes[n] * np.sqrt(shares / 2))
                if not on[n].any():
                    continue
                if not on[n].all():
                    signals = signals * on[n][:, None]
                angles_deg = source.angle_at(t_s if source.moves else 0.0)
                for offset_deg, signal in zip(offsets_deg, signals.T, strict=True):
                    response = self.steering(angles_deg + offset_deg, source.elevation_deg, source.offset_hz)
                    response = self._all_paths(n, response, t_s)
                    for channel, gain in zip(channels, response.astype(np.complex64), strict=True):
                        channel += signal * gain
            yield channels.T

    def _with_echoes(self, n: int, signal: NDArray[np.complex64]) -> dict[int, NDArray[np.complex64]]:
        """Source n's signal of unit power, as it and each of its echoes arrive."""
        gains = (self._amplitudes * self.source_correlation[:, n]).astype(np.complex64)
        return {m: gains[m] * signal for m, source in enumerate(self.sources) if n in (m, source.echo_of)}


def _ziggurat(rng: np.random.Generator, rows: int, columns: int) -> NDArray[np.complex64]:
    """Complex numbers whose real and imaginary parts are standard normal."""
    return rng.standard_normal((rows, 2 * columns), np.float32).view(np.complex64)


def _box_muller(rng: np.random.Generator, rows: int, columns: int) -> NDArray[np.complex64]:
    """The same distribution at about half the cost, which is most of a fast scene's."""
    u = rng.random((rows, columns, 2), np.float32)
    radius, phase = 1 - u[..., 0], 2 * np.pi * u[..., 1]
    np.log(radius, out=radius)
    radius *= -2
    np.sqrt(radius, out=radius)
    np.multiply(radius, np.cos(phase), out=u[..., 0])
    np.multiply(radius, np.sin(phase, out=phase), out=u[..., 1])
    return u.view(np.complex64)[..., 0]


def _colouring(covariance: Complexes) -> Complexes:
    """C such that the rows of z @ C have this covariance, for standard normal real and imaginary z.

    The Hermitian root exists for fully coherent sources, where Cholesky fails, and is unique, so a seed
    gives the same samples whichever eigenvectors LAPACK picks.
    """
    values, vectors = np.linalg.eigh(covariance)
    root = (vectors * np.sqrt(np.maximum(values, 0) / 2)) @ vectors.conj().T
    return np.asarray(root.T, dtype=np.complex128)
