"""Which source each cell of a spectrogram belongs to, given the sources' directions.

The cells follow a mixture of complex angular central Gaussians (Ito, Araki and Nakatani, 2016). A source's
shape is a a^H + Q, where Q is a diffuse field for its echoes plus white noise. Q alone is the shape of
whatever has no track, and a noise reference adds a shape of its own.
"""

import numpy as np

from doastream.model.sphere import LARGEST_KA, SphereBand, checked_body
from doastream.model.steering import IdealBand
from doastream.model.types import Complexes, Floats
from doastream.settings.processing import Settings

# Under the direct sound: a room's echoes 5 dB, and the microphones' mismatch 20 dB.
_DIFFUSE, _WHITE = 0.3, 0.01
# All bins of a frame share the mixture's weights, so those that resolve the sources decide for the rest.
_EM_STEPS, _LEAST_WEIGHT = 2, 1e-3
TINY = 1e-290


class Masks:
    """Spectra are (bins, frames, M)."""

    def __init__(self, settings: Settings, frequencies_hz: Floats) -> None:
        array = settings.geometry
        wavelengths_m = settings.wave_speed / np.maximum(frequencies_hz, frequencies_hz[1] / 2)
        self._model: IdealBand | SphereBand = IdealBand(array, wavelengths_m)
        self._is_modelled = np.ones((len(wavelengths_m), 1, 1), bool)
        if sphere := checked_body(array, settings.body):
            shortest_m = 2 * np.pi * sphere.radius_m / (LARGEST_KA - 1e-6)
            self._model = SphereBand(array, np.maximum(wavelengths_m, shortest_m), sphere)
            self._is_modelled[wavelengths_m < shortest_m] = False
        self._whitener = _whitener(_DIFFUSE * self._model.diffuse()[:, 0] + _WHITE * np.eye(array.size))
        self._noise: Complexes | None = None
        self._noise_whitener: Complexes | None = None

    def learn_noise(self, spectra: Complexes) -> None:
        sums = spectra.swapaxes(1, 2) @ spectra.conj()
        self._noise, self._noise_whitener = sums if self._noise is None else self._noise + sums, None

    def of(self, spectra: Complexes, vectors: Floats) -> Floats:
        """(K, bins, frames) posteriors of the sources at these (K, 3) unit vectors."""
        elements, z = spectra.shape[2], spectra @ self._whitener
        b, norms = self._model.at(vectors) @ self._whitener, _power(z) + TINY
        # The density of a shape B is (x^H B^-1 x)^-M / det B. Each is taken over that of Q.
        gains = 1 + _power(b)[..., None]
        left = 1 - np.abs(b.conj() @ z.swapaxes(1, 2)) ** 2 / (gains * norms[:, None])
        logs = [-np.log(gains) - elements * np.log(left), np.zeros_like(left[:, :1])]
        if (noise_whitener := self._noise_shape()) is not None:
            scale = np.log(
                np.einsum("fii->fi", noise_whitener).real / np.einsum("fii->fi", self._whitener).real
            )
            left = (_power(spectra @ noise_whitener) + TINY) / norms
            logs.append((2 * scale.sum(axis=1)[:, None] - elements * np.log(left))[:, None])
        log = np.concatenate(logs, axis=1) * self._is_modelled
        likelihood = posterior = np.exp(log - log.max(axis=1, keepdims=True))
        votes = np.sqrt(_power(spectra)) + TINY
        votes /= votes.sum(axis=0)
        for _ in range(_EM_STEPS):
            weights = np.einsum("fkt,ft->kt", posterior, votes / posterior.sum(axis=1))
            posterior = likelihood * (weights + _LEAST_WEIGHT)
        return np.asarray(posterior / posterior.sum(axis=1, keepdims=True)).swapaxes(0, 1)[: len(vectors)]

    def _noise_shape(self) -> Complexes | None:
        if self._noise_whitener is None and self._noise is not None:
            levels = np.einsum("fii->fi", self._noise).real.mean(axis=1)[:, None, None] + TINY
            self._noise_whitener = _whitener(self._noise / levels + _WHITE * np.eye(self._noise.shape[1]))
        return self._noise_whitener


def _whitener(shapes: Complexes) -> Complexes:
    """Triangular, and for row vectors."""
    return np.ascontiguousarray(np.linalg.inv(np.linalg.cholesky(shapes)).swapaxes(1, 2), dtype=complex)


def _power(vectors: Complexes) -> Floats:
    parts = np.ascontiguousarray(vectors).view(float)
    return np.asarray(np.einsum("...m,...m->...", parts, parts))
