"""Tells a receiver's DC offset from a carrier at 0 Hz. Both are constant, but only one is a plane wave."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from doastream.dsp.conditioning.probe import Probe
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


class DcWatch:
    """`correction` is the calibration, which the samples have not had yet."""

    def __init__(self, settings: Settings, correction: Complexes | None) -> None:
        self._settings, self._correction = settings, correction
        self._probe = Probe()
        self._waves: tuple[float, Complexes] | None = None
        self.restart()

    def restart(self) -> None:
        self._probe.restart()
        self._frequency_hz: float | None = None
        self.found: Literal["offset", "carrier"] | None = None

    def see(
        self, data: NDArray[Any], frequency_hz: float | None, now_s: float, period: int | None = None
    ) -> None:
        self._frequency_hz = frequency_hz or self._frequency_hz
        if (stretch := self._probe.see(data, now_s, period)) is None:
            return
        if not _has_constant(stretch):
            self.found = None
        elif wavelength_m := self._settings.wavelength_m(self._frequency_hz):
            self.found = "carrier" if self._is_wave(stretch.mean(axis=0), wavelength_m) else "offset"

    def _is_wave(self, mean: Complexes, wavelength_m: float) -> bool:
        mean = mean.conj() if self._settings.swap_iq else mean
        mean = mean if self._correction is None else mean * self._correction
        if self._waves is None or self._waves[0] != wavelength_m:
            self._waves = wavelength_m, _unit_waves(self._settings, wavelength_m)
        return bool(np.abs(mean.conj() @ self._waves[1]).max() ** 2 > _PLANE_WAVE * np.vdot(mean, mean).real)


def _has_constant(x: Complexes) -> bool:
    """Judged along each principal component, so that a strong source does not hide it."""
    centred = x - x.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred.conj())[1].conj()
    power = np.abs(np.fft.fft(x, axis=0, norm="forward")[np.arange(-_BINS, _BINS + 1)] @ axes) ** 2
    beside = np.delete(power, _BINS, axis=0).mean(axis=0) + 1e-14  # below that is rounding
    return bool((power[_BINS] > _STEADY * beside).any())


def _unit_waves(settings: Settings, wavelength_m: float) -> Complexes:
    array = settings.geometry
    per_radian = _STEPS_PER_BEAM * max(array.aperture_m / wavelength_m, 1)
    azimuths = np.linspace(0, 2 * np.pi, min(round(2 * np.pi * per_radian), _MOST_AZIMUTHS))
    elevations = np.linspace(-np.pi / 2, np.pi / 2, min(round(np.pi * per_radian) | 1, _MOST_ELEVATIONS))
    azimuth, elevation = np.meshgrid(azimuths, elevations)
    waves = steering_of(array, wavelength_m, settings.response_table).at(azimuth.ravel(), elevation.ravel())
    return np.asarray(waves / np.maximum(np.linalg.norm(waves, axis=0), 1e-300))
