"""The co-array of a whole band, in as few rows as its atoms span."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from doastream.model.coarray import Coarray
from doastream.model.types import Bools, Complexes, Floats


class BandCoarray(Coarray):
    """A row for each baseline and bin would run to millions on a large array.

    But an atom has no harmonics in azimuth much beyond 2 pi times the aperture in wavelengths, so that many
    sampled atoms span all others. The rows are coordinates in that span, found from the samples' Gram matrix.
    """

    def __init__(
        self,
        top: Coarray,
        scales: Floats,
        support: Bools,
        steer: Callable[[Floats], Complexes],
        across: float,
    ) -> None:
        """`top` is that of the highest bin, and `scales` are the bins' frequencies over its frequency.

        `steer` gives (bins, K, M) vectors for angles in degrees, and the array is `across` wavelengths wide.
        """
        self._top, self._scales, self._support, self._steer = top, scales, support, steer
        self.entries, self.extent = top.entries * len(scales), top.extent
        z = 2 * np.pi * across
        self.rows = 2 * math.ceil(z + 10 * z ** (1 / 3) + 4) + 1

    def atoms(self, angles_deg: Floats) -> Floats:
        harmonics = self._basis[2]
        return np.asarray(
            (np.exp(1j * np.outer(np.radians(angles_deg), range(len(harmonics)))) @ harmonics).real
        )

    def observe(self, covariance: Complexes) -> tuple[Floats, float]:
        (samples, to_rows, _), entries = self._basis, covariance * ~self._support
        rows = np.einsum("fkm,fkm->k", samples.conj() @ entries, samples).real @ to_rows
        return rows, max(float(np.vdot(entries, entries).real - rows @ rows), 0.0)

    def likeness(self, shift: Floats) -> Floats:
        return np.asarray(np.mean([self._top.likeness(scale * shift) for scale in self._scales], axis=0))

    @cached_property
    def _basis(self) -> tuple[Complexes, Floats, Complexes]:
        """The samples, the map from products with their atoms to rows, and the rows' Fourier series."""
        samples, (i, j) = (
            self._steer(np.linspace(0, 360, self.rows, endpoint=False)),
            np.nonzero(self._support),
        )
        gram = np.zeros((self.rows, self.rows))
        for a in samples:
            left_out = np.ascontiguousarray(a[:, i] * a[:, j].conj()).view(float)
            gram += np.abs(a @ a.conj().T) ** 2 - left_out @ left_out.T
        values, vectors = np.linalg.eigh(gram)
        sizes = np.sqrt(values.clip(0)) * (values > 1e-13 * values[-1])
        harmonics = np.fft.rfft(vectors * sizes, axis=0, norm="forward")
        harmonics[1:] *= 2
        return samples, vectors / np.where(sizes, sizes, np.inf), harmonics
