"""Removes a receiver's DC offset, and tells it from a carrier at 0 Hz, which is a plane wave."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from doastream.dsp.conditioning.probe import Probe
from doastream.dsp.outer_products import unusable
from doastream.model.steering import steering_of
from doastream.model.types import Complexes
from doastream.settings.processing import Settings

NOTES = {
    "offset": "a DC offset was removed, as it fits no direction; if it is a wanted carrier at the centre "
    "frequency, give --no-remove-dc",
    "carrier": "a constant at 0 Hz fits a direction and is kept as a carrier; if it is the receiver's DC "
    "offset, give --remove-dc",
}

_BINS = 8
_STEADY = 30.0
"""The power at 0 Hz over that of 8 bins on each side. Chance reaches this less than once in a million."""
_PLANE_WAVE = 0.9
"""The share of a carrier's power that the best direction explains, at least."""
_STEPS_PER_BEAM, _MOST_AZIMUTHS, _MOST_ELEVATIONS = 8, 1440, 31
# The offset is the mean over this long, so that only a hertz or two is lost with it.
_MEMORY_S, _LEAST_MEMORY = 1.0, 2**16
_SEGMENTS = 32


class DcRemover:
    """Subtracts a running mean. It runs across blocks, since a short block's own mean is mostly signal.

    A carrier at 0 Hz enters that mean, and subtracting it after the carrier has stopped would put it back. So
    the mean starts again when two segments in a row agree with each other, and not with it.
    """

    def __init__(self) -> None:
        self._mean = self._segment_sum = self._last_segment = np.zeros((), np.complex128)
        self._count = self._segment_count = 0

    def apply(self, data: NDArray[Any], rate_hz: float | None) -> NDArray[Any]:
        memory = max(round(_MEMORY_S * (rate_hz or 0)), _LEAST_MEMORY)
        segment = memory // _SEGMENTS
        for start in range(0, len(data), segment):
            count = len(part := data[start : start + segment])
            if not np.isfinite(total := np.ones(count, data.dtype) @ part).all():
                raise unusable(data)
            self._count = min(self._count + count, memory)
            self._mean = self._mean + (total - count * self._mean) / self._count
            self._segment_sum, self._segment_count = self._segment_sum + total, self._segment_count + count
            if self._segment_count >= segment:
                self._end_segment()
        return np.asarray(
            data - (self._mean if data.dtype.kind == "c" else self._mean.real).astype(data.dtype)
        )

    def _end_segment(self) -> None:
        mean = self._segment_sum / self._segment_count
        if 2 * np.linalg.norm(mean - self._last_segment) < np.linalg.norm(mean - self._mean):
            self._mean, self._count = mean, self._segment_count
        self._last_segment, self._segment_sum, self._segment_count = mean, np.zeros_like(mean), 0


class DcWatch:
    """`correction` is the calibration, which the samples have not had yet."""

    def __init__(self, settings: Settings, correction: Complexes | None) -> None:
        self._settings, self._correction = settings, correction
        self._probe = Probe()
        self._steering: tuple[float, Complexes] | None = None
        self.restart()

    def restart(self) -> None:
        self._probe.restart()
        self._frequency_hz: float | None = None
        self.found: Literal["offset", "carrier"] | None = None

    def see(
        self, data: NDArray[Any], frequency_hz: float | None, now_s: float, period: int | None = None
    ) -> None:
        self._frequency_hz = frequency_hz or self._frequency_hz
        if (segment := self._probe.see(data, now_s, period)) is None:
            return
        if not _has_constant(segment):
            self.found = None
        elif wavelength_m := self._settings.wavelength_m(self._frequency_hz):
            self.found = "carrier" if self._is_plane_wave(segment.mean(axis=0), wavelength_m) else "offset"

    def _is_plane_wave(self, mean: Complexes, wavelength_m: float) -> bool:
        mean = mean.conj() if self._settings.swap_iq else mean
        mean = mean if self._correction is None else mean * self._correction
        if self._steering is None or self._steering[0] != wavelength_m:
            self._steering = wavelength_m, _unit_steering(self._settings, wavelength_m)
        return bool(
            np.abs(mean.conj() @ self._steering[1]).max() ** 2 > _PLANE_WAVE * np.vdot(mean, mean).real
        )


def _has_constant(x: Complexes) -> bool:
    """Judged along each principal component, so that a strong source does not hide it."""
    centred = x - x.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred.conj())[1].conj()
    power = np.abs(np.fft.fft(x, axis=0, norm="forward")[np.arange(-_BINS, _BINS + 1)] @ axes) ** 2
    beside = np.delete(power, _BINS, axis=0).mean(axis=0) + 1e-14  # below that is rounding
    return bool((power[_BINS] > _STEADY * beside).any())


def _unit_steering(settings: Settings, wavelength_m: float) -> Complexes:
    array = settings.geometry
    per_radian = _STEPS_PER_BEAM * max(array.aperture_m / wavelength_m, 1)
    azimuths = np.linspace(0, 2 * np.pi, min(round(2 * np.pi * per_radian), _MOST_AZIMUTHS))
    elevations = np.linspace(-np.pi / 2, np.pi / 2, min(round(np.pi * per_radian) | 1, _MOST_ELEVATIONS))
    azimuth, elevation = np.meshgrid(azimuths, elevations)
    waves = steering_of(array, wavelength_m, settings.response_at(wavelength_m)).at(
        azimuth.ravel(), elevation.ravel()
    )
    return np.asarray(waves / np.maximum(np.linalg.norm(waves, axis=0), 1e-300))
