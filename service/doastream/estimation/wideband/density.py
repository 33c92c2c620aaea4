"""Each cell of the spectrogram votes for the places that match its phases."""

import math

import numpy as np
from numpy.typing import NDArray

from doastream.compiled import load
from doastream.estimation.wideband.model import Model
from doastream.model.cells import Cells
from doastream.model.types import Complexes, Floats, Indices

# How well the phases must match, in radians rms, in the middle of the band.
_WIDTH = 0.13
_MOST, _STEPS, _FAINTEST = 8, 5, 0.1
# Cells x places x elements. Beyond it, a sample of the cells chooses the starts.
_SCAN_VALUES = 2_000_000
# Crowds are wider than the kernel, so plain mean shift would creep.
_STRIDE = 1.8
_SHARPNESS = 1 / (2 * _WIDTH**2)

_core = load("density")


class Votes:
    def __init__(self, model: Model, cells: Cells) -> None:
        x = cells.vectors * model.scale.take(cells.bins, axis=0)
        sizes = np.abs(x)
        kept = np.ones(len(x), dtype=bool) if sizes.all() else sizes.all(axis=1)
        if model.known is not None:
            kept &= ~model.known.holds(x, cells.bins)
        order = np.flatnonzero(kept)[np.argsort(cells.bins[kept].astype(np.int16), kind="stable")]
        self.cells, self._space, self._wavenumbers = cells[order], model.space, model.wavenumbers
        phases = x.take(order, axis=0).conj() * (1 / x.shape[1] / sizes.take(order, axis=0))
        self._phases = phases.astype(np.complex64, order="C")
        self._bins = self.cells.bins.astype(np.intp)
        self._weights = (self.cells.weights / self.cells.weights.max(initial=1e-300)).astype(float)
        # An echo moves a cell's place about as far in any bin, so phases count for less as they grow.
        squares = model.wavenumbers**2
        self._gains = squares.mean() / squares

    def at(self, places: Floats) -> Floats:
        """(cells, K), from 0 to 1."""
        return self._cast(places).astype(float)

    def peaks(self) -> Floats:
        """Where cells crowd. Each start silences its cells, so a crowd on another's slope gets one too."""
        stride = math.ceil(len(self.cells) * self._space.probes.vectors[0].size / _SCAN_VALUES)
        votes, weights = self._cast(self._space.scan, stride), self._weights[::stride].astype(np.float32)
        totals = weights @ votes
        least, starts = _FAINTEST * totals.max(), [int(totals.argmax())]
        while len(starts) < _MOST:
            weights = weights * (1 - np.cbrt(votes[:, starts[-1]]))
            if (totals := weights @ votes).max() < least:
                break
            starts.append(int(totals.argmax()))
        return self._climbed(self._space.scan[starts])

    def _climbed(self, places: Floats) -> Floats:
        """Each place moved up to the nearest peak of the weighted votes, by mean shift."""
        space, reach = self._space, self._space.resolution / 2
        for _ in range(_STEPS):
            (heights, pulls), tangents = self._pulls(places), space.tangents(places)
            pull = (tangents @ space.positions_m @ pulls[..., None])[..., 0]
            step = _STRIDE * pull / np.maximum(heights[:, None] * space.phase_turn(tangents) ** 2, 1e-300)
            places = space.confine(places + step.clip(-reach, reach))
        return places

    def _cast(self, places: Floats, stride: int = 1) -> NDArray[np.float32]:
        """The votes of every so many cells."""
        phases, bins = self._phases[::stride], self._bins[::stride]
        if _core is not None:
            votes = np.empty((len(bins), len(places)), np.float32)
            _core.cast(self._packed(stride), len(places), self._paths_m(places), votes, None)
            return votes
        space = self._space
        steering = space.probes.vectors if places is space.scan else space.steering(places)
        parts = np.split(phases, np.searchsorted(bins, np.arange(1, len(steering))))
        return self._of(np.concatenate([part @ a.T for part, a in zip(parts, steering, strict=True)]), bins)

    def _pulls(self, places: Floats) -> tuple[Floats, Floats]:
        """Each place's weighted votes, and their (K, M) pull on its path to each element."""
        if _core is not None:
            sums = np.zeros((len(places), 1 + self._phases.shape[1]))
            _core.cast(self._packed(1), len(places), self._paths_m(places), None, sums)
            return sums[:, 0], sums[:, 1:]
        terms = self._space.steering(places)[self._bins] * self._phases[:, None]
        beams = np.einsum("ckm->ck", terms)
        votes = self._of(beams, self._bins) * self._weights[:, None]
        levers = votes * beams.conj() * (1j * self._gains * self._wavenumbers)[self._bins, None]
        return votes.sum(axis=0), np.einsum("ck,ckm->km", levers, terms).real

    def _of(self, beams: Complexes, bins: Indices) -> NDArray[np.float32]:
        steepness = (_SHARPNESS * self._gains[bins, None]).astype(np.float32)
        return np.asarray(np.exp(np.maximum((np.abs(beams) ** 2 - 1) * steepness, -30)), dtype=np.float32)

    def _paths_m(self, places: Floats) -> Floats:
        return np.ascontiguousarray(self._space.vectors(places) @ self._space.positions_m)

    def _packed(self, stride: int) -> tuple[object, ...]:
        rows = [np.ascontiguousarray(a[::stride]) for a in (self._phases, self._bins, self._weights)]
        return *rows[0].shape, len(self._gains), _SHARPNESS, *rows, self._gains, self._wavenumbers
