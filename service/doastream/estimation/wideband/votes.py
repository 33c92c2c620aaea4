"""Each cell of the spectrogram votes for the places that match its phases."""

import math

import numpy as np

from doastream.estimation.wideband.model import Model
from doastream.model.cells import Cells
from doastream.model.types import Complexes, Floats

# How well the phases must match, in radians rms, in the middle of the band.
_WIDTH = 0.13
_MOST, _STEPS, _FAINTEST = 8, 5, 0.1
# Cells x places x elements. Beyond it, a sample of the cells chooses the starts.
_SCAN_VALUES = 2_000_000
# Crowds are wider than the kernel, so plain mean shift would creep.
_STRIDE = 1.8


class Votes:
    def __init__(self, model: Model, cells: Cells) -> None:
        x = cells.vectors * model.scale[cells.bins]
        kept = np.abs(x).min(axis=1) > 0
        if model.known is not None:
            kept &= ~model.known.holds(x, cells.bins)
        order = np.flatnonzero(kept)[np.argsort(cells.bins[kept], kind="stable")]
        self.cells, x, self._space = cells[order], x[order], model.space
        self._phases = x.conj() / np.abs(x) / x.shape[1]
        # An echo moves a cell's place about as far in any bin, so phases count for less as they grow.
        squares = model.wavenumbers**2
        self._gain = (squares.mean() / squares)[self.cells.bins, None]

    def at(self, places: Floats) -> Floats:
        """(cells, K), from 0 to 1."""
        return self._of(self._beams(self._space.steering(places)))

    def peaks(self) -> Floats:
        """Where cells crowd. Each start silences its cells, so a crowd on another's slope gets one too."""
        steering = self._space.scan_steering
        some = slice(None, None, math.ceil(len(self.cells) * steering[0].size / _SCAN_VALUES))
        edges = np.searchsorted(self.cells.bins[some], np.arange(1, len(steering)))
        parts = np.split(self._phases[some].astype(np.complex64), edges)
        beams = np.abs(np.concatenate([part @ a.T for part, a in zip(parts, steering, strict=True)]))
        votes = np.exp(
            np.maximum((beams**2 - 1) * (self._gain[some] / (2 * _WIDTH**2)).astype(np.float32), -30)
        )
        weights = (self.cells.weights[some] / self.cells.weights.max()).astype(np.float32)
        least, starts = _FAINTEST * (weights @ votes).max(), list[int]()
        while len(starts) < _MOST and (totals := weights @ votes).max() >= least:
            starts.append(int(totals.argmax()))
            weights = weights * (1 - np.cbrt(votes[:, starts[-1]]))
        return self._climbed(self._space.scan[starts])

    def _climbed(self, places: Floats) -> Floats:
        """Each place moved up to the nearest peak of the weighted votes, by mean shift."""
        space = self._space
        for _ in range(_STEPS):
            beams = self._beams(space.steering(places))
            votes = self._of(beams) * self.cells.weights[:, None]
            slopes = self._beams(space.slopes(places)).reshape(-1, *places.shape)
            pull = ((votes * self._gain * beams.conj())[..., None] * slopes).real.sum(axis=0)
            stiffness = votes.sum(axis=0)[:, None] * space.phase_turn(space.tangents(places)) ** 2
            step = _STRIDE * pull / np.maximum(stiffness, 1e-300)
            places = space.confine(places + np.clip(step, -space.resolution / 2, space.resolution / 2))
        return places

    def _beams(self, steering: Complexes) -> Complexes:
        return np.asarray((steering[self.cells.bins] @ self._phases[..., None])[..., 0])

    def _of(self, beams: Complexes) -> Floats:
        return np.asarray(np.exp((beams.real**2 + beams.imag**2 - 1) * self._gain / (2 * _WIDTH**2)))
