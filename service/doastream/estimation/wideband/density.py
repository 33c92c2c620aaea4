"""A kernel density over directions, with one kernel for each time-frequency cell."""

import math

import numpy as np
from numpy.typing import NDArray

from doastream.compiled import load
from doastream.estimation.wideband.model import CoherenceModel
from doastream.model.cells import Cells
from doastream.model.types import Complexes, Floats, Indices

# The kernel's width, in radians rms, in the middle of the band.
_WIDTH = 0.13
_MOST, _STEPS, _FAINTEST = 8, 5, 0.1
# Cells x directions x elements. Beyond it, a sample of the cells chooses the starts.
_SCAN_VALUES = 2_000_000
# Clusters are wider than the kernel, so plain mean shift would creep.
_OVERRELAXATION = 1.8
_SHARPNESS = 1 / (2 * _WIDTH**2)

_core = load("density")


class CellDensity:
    def __init__(self, model: CoherenceModel, cells: Cells) -> None:
        x = cells.vectors * model.scale.take(cells.bins, axis=0)
        sizes = np.abs(x)
        kept = np.ones(len(x), dtype=bool) if sizes.all() else sizes.all(axis=1)
        if model.reference is not None:
            kept &= ~model.reference.holds(x, cells.bins)
        order = np.flatnonzero(kept)[np.argsort(cells.bins[kept].astype(np.int16), kind="stable")]
        self.cells, self._manifold, self._wavenumbers = cells[order], model.manifold, model.wavenumbers
        phases = x.take(order, axis=0).conj() * (1 / x.shape[1] / sizes.take(order, axis=0))
        self._phases = phases.astype(np.complex64, order="C")
        self._core = _core if model.is_open else None
        self._bins = self.cells.bins.astype(np.intp)
        self._weights = (self.cells.weights / self.cells.weights.max(initial=1e-300)).astype(float)
        # An echo moves a cell's direction about as far in any bin, so phases count for less as they grow.
        squares = model.wavenumbers**2
        self._gains = squares.mean() / squares

    def at(self, directions: Floats) -> Floats:
        """(cells, K), from 0 to 1."""
        return self._kernels(directions).astype(float)

    def peaks(self) -> Floats:
        """The modes. The cells of each are removed in turn, which uncovers a mode on another's slope."""
        stride = math.ceil(len(self.cells) * self._manifold.grid.vectors[0].size / _SCAN_VALUES)
        kernels, weights = (
            self._kernels(self._manifold.scan, stride),
            self._weights[::stride].astype(np.float32),
        )
        totals = weights @ kernels
        least, starts = _FAINTEST * totals.max(), [int(totals.argmax())]
        while len(starts) < _MOST:
            weights = weights * (1 - np.cbrt(kernels[:, starts[-1]]))
            if (totals := weights @ kernels).max() < least:
                break
            starts.append(int(totals.argmax()))
        return self._mean_shift(self._manifold.scan[starts])

    def _mean_shift(self, directions: Floats) -> Floats:
        """Each direction moved up to the nearest mode."""
        manifold, reach = self._manifold, self._manifold.resolution / 2
        for _ in range(_STEPS):
            (densities, gradients), tangents = self._gradients(directions), manifold.tangents(directions)
            gradient = (tangents @ manifold.centred_m.T @ gradients[..., None])[..., 0]
            step = (
                _OVERRELAXATION
                * gradient
                / np.maximum(densities[:, None] * manifold.phase_change(tangents) ** 2, 1e-300)
            )
            directions = manifold.confine(directions + step.clip(-reach, reach))
        return directions

    def _kernels(self, directions: Floats, stride: int = 1) -> NDArray[np.float32]:
        """The kernels of every so many cells."""
        phases, bins = self._phases[::stride], self._bins[::stride]
        if self._core is not None:
            kernels = np.empty((len(bins), len(directions)), np.float32)
            self._core.kernels(
                self._packed(stride), len(directions), self._paths_m(directions), kernels, None
            )
            return kernels
        manifold = self._manifold
        steering = manifold.grid.vectors if directions is manifold.scan else manifold.steering(directions)
        steering = steering / np.abs(steering)
        parts = np.split(phases, np.searchsorted(bins, np.arange(1, len(steering))))
        return self._of(np.concatenate([part @ a.T for part, a in zip(parts, steering, strict=True)]), bins)

    def _gradients(self, directions: Floats) -> tuple[Floats, Floats]:
        """Each direction's density, and its (K, M) gradient by the path to each element."""
        if self._core is not None:
            sums = np.zeros((len(directions), 1 + self._phases.shape[1]))
            self._core.kernels(self._packed(1), len(directions), self._paths_m(directions), None, sums)
            return sums[:, 0], sums[:, 1:]
        a = self._manifold.steering(directions)
        terms = (a / np.abs(a)).astype(np.complex64)[self._bins] * self._phases[:, None]
        beams = np.einsum("ckm->ck", terms)
        kernels = self._of(beams, self._bins) * self._weights[:, None]
        factors = kernels * beams.conj() * (1j * self._gains * self._wavenumbers)[self._bins, None]
        return kernels.sum(axis=0), np.einsum("ck,ckm->km", factors, terms).real

    def _of(self, beams: Complexes, bins: Indices) -> NDArray[np.float32]:
        steepness = (_SHARPNESS * self._gains[bins, None]).astype(np.float32)
        return np.asarray(np.exp(np.maximum((np.abs(beams) ** 2 - 1) * steepness, -30)), dtype=np.float32)

    def _paths_m(self, directions: Floats) -> Floats:
        return np.ascontiguousarray(self._manifold.vectors(directions) @ self._manifold.centred_m.T)

    def _packed(self, stride: int) -> tuple[object, ...]:
        rows = [np.ascontiguousarray(a[::stride]) for a in (self._phases, self._bins, self._weights)]
        return *rows[0].shape, len(self._gains), _SHARPNESS, *rows, self._gains, self._wavenumbers
