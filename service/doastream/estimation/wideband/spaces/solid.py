"""On a solid array, a place is the azimuth and the elevation in radians."""

import numpy as np

from doastream.estimation.wideband.band import Band
from doastream.estimation.wideband.manifold import BARS, Chart
from doastream.estimation.wideband.spaces.tall import Tall, bars_reaching
from doastream.model.array import unit_vectors
from doastream.model.types import Floats

_STEPS = np.outer([-1, 1], np.geomspace(1e-7, np.pi, 600)).ravel()
# An array is thin if it is this many times wider than thick.
_THIN = 3.0


class Solid(Tall):
    chart = Chart.SOLID

    def __init__(self, band: Band) -> None:
        super().__init__(band, dimensions=3)
        spreads, axes = np.linalg.eigh(self._spread)
        self._thinnest, self._thin = axes[:, 0], spreads[0] * _THIN**2 < spreads[2]
        held = np.column_stack([self._edges, [-np.pi / 2, np.pi / 2]])
        self.low, self.high = held if self._held else np.array([[-np.inf] * 2, [np.inf] * 2])
        first, width = (self._edges[0], float(np.ptp(self._edges))) if self._held else (0, 2 * np.pi)
        turn, share = self._spiral(2 * width)
        self._scan_at(np.column_stack([first + turn / (2 * np.pi) % 1 * width, np.arcsin(2 * share - 1)]))

    def vectors(self, places: Floats) -> Floats:
        return np.moveaxis(unit_vectors(places[..., 0], places[..., 1]), 0, -1)

    def units(self, places: Floats) -> Floats:
        return self.vectors(places)

    def tangents(self, places: Floats) -> Floats:
        turn = self.vectors(places)[:, [1, 0, 2]] * np.array([-1, 1, 0])
        return np.stack([turn, self.vectors(places + np.array([0, np.pi / 2]))], axis=1)

    def twin(self, place: Floats) -> Floats | None:
        if not self._thin:
            return None
        x, y, z = self._mirrored(self.vectors(place[None]))[0]
        middle = self._edges.mean()
        azimuth = (np.arctan2(y, x) - middle + np.pi) % (2 * np.pi) - np.pi + middle
        return self.confine(np.array([azimuth, np.arctan2(z, np.hypot(x, y))]))

    def errors(self, places: Floats, place_errors: Floats) -> tuple[Floats, Floats]:
        """The region holds every direction whose phases are as close as the errors allow.

        On a thin array that is far from what the slopes alone would give, and may take in the mirror image.
        """
        units = self.vectors(places)
        allowed = BARS * place_errors * self.phase_turn(self.tangents(places))
        moved = self.vectors(places[:, None, None] + np.eye(2)[:, None] * _STEPS[:, None])
        mirrors = np.broadcast_to(self._mirrored(units)[:, None, None], (len(units), 2, 1, 3))
        shifts = np.concatenate([moved, mirrors], axis=2) - units[:, None, None]
        shifts *= (self.phase_turn(shifts) <= allowed[..., None])[..., None]
        return bars_reaching(units, units[:, None] + shifts.reshape(len(units), -1, 3))

    def _mirrored(self, units: Floats) -> Floats:
        return np.asarray(units - 2 * np.outer(units @ self._thinnest, self._thinnest))
