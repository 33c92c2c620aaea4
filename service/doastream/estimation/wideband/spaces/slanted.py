"""On an upright or tilted plane, a place is the two direction cosines along the array's principal axes."""

import numpy as np

from doastream.estimation.wideband.band import Band
from doastream.estimation.wideband.manifold import BARS, MAX_REACH
from doastream.estimation.wideband.spaces.tall import Tall, bars_reaching
from doastream.model.array import unit_vectors
from doastream.model.types import Floats

_TURNS = np.linspace(0, 2 * np.pi, 32, endpoint=False)
_CIRCLE = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])


class Slanted(Tall):
    def __init__(self, band: Band, normal: Floats) -> None:
        super().__init__(band, dimensions=2)
        self._normal = normal
        flatten = np.eye(3) - np.outer(normal, normal)
        self._axes = np.linalg.eigh(flatten @ self._spread @ flatten)[1].T[1:]
        self.low, self.high = np.full(2, -MAX_REACH), np.full(2, MAX_REACH)
        turn, share = self._spiral(np.pi)
        self._scan_at(self.confine(np.sqrt(share)[:, None] * np.column_stack([np.cos(turn), np.sin(turn)])))

    def vectors(self, places: Floats) -> Floats:
        return np.asarray(places @ self._axes)

    def tangents(self, places: Floats) -> Floats:
        return np.asarray(self._axes[None].repeat(len(places), axis=0))

    def units(self, places: Floats) -> Floats:
        places = _within(places, 1)
        out = np.sqrt(np.maximum(1 - (places**2).sum(axis=-1, keepdims=True), 0))
        return np.asarray(places @ self._axes + out * self._normal)

    def confine(self, places: Floats) -> Floats:
        places = _within(places, MAX_REACH)
        if not self._held:
            return places
        azimuth = np.radians(self._sector.confine(self.angles_deg(places)))
        at_edge = unit_vectors(azimuth, self.directions(places)[1]).T @ self._axes.T
        return np.where(self.wanted(places)[:, None], places, at_edge)

    def errors(self, places: Floats, place_errors: Floats) -> tuple[Floats, Floats]:
        ellipses = _within(places, 1)[:, None] + BARS * place_errors[:, None] * _CIRCLE
        return bars_reaching(self.units(places), self.units(ellipses))


def _within(places: Floats, radius: float) -> Floats:
    return np.asarray(places / np.maximum(np.linalg.norm(places, axis=-1, keepdims=True) / radius, 1))
