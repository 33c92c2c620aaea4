"""Single cells of a spectrogram. Each is mostly one talker's, which a covariance cannot show."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from doastream.model.types import Bools, Complexes, Floats, Indices

MAX_CELLS = 2048


@dataclass(frozen=True, slots=True, eq=False)
class Cells:
    """A row for each cell. `+` keeps those of greatest weight, so memory stays bounded."""

    vectors: Complexes
    """(cells, M), at any scale."""
    bins: Indices
    frames: Indices
    weights: Floats

    @classmethod
    def none(cls, channels: int) -> Cells:
        return cls(np.zeros((0, channels), complex), np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0))

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: Indices | Bools) -> Cells:
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Cells(self.vectors.take(rows, axis=0), self.bins[rows], self.frames[rows], self.weights[rows])

    def __add__(self, other: Cells) -> Cells:
        both = Cells(
            np.concatenate([self.vectors, other.vectors]),
            np.concatenate([self.bins, other.bins]),
            np.concatenate([self.frames, other.frames]),
            np.concatenate([self.weights, other.weights]),
        )
        return both if len(both) <= MAX_CELLS else both[np.argpartition(-both.weights, MAX_CELLS)[:MAX_CELLS]]

    def suits(self, bins: int, channels: int) -> bool:
        return self.vectors.shape[1] == channels and int(self.bins.max(initial=0)) < bins

    def of(self, channels: Indices) -> Cells:
        return Cells(self.vectors[:, channels], self.bins, self.frames, self.weights)
