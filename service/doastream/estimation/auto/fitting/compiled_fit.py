"""`likelihood.start` and `climb` in C, for point sources on an ideal line or level array."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from doastream import compiled
from doastream.estimation.auto.fitting.evidence import chance
from doastream.estimation.auto.fitting.likelihood import Point, most_steps
from doastream.estimation.auto.fitting.model import Model
from doastream.estimation.auto.manifold import Manifold
from doastream.estimation.auto.sample import Sample
from doastream.model.types import Floats

_CORE: Any = compiled.load("likelihood")
_ON_DEMAND = frozenset(("A", "D", "H", "AP", "signal", "whitener", "_whitened_root", "_dense"))


class CompiledFit:
    """For one manifold."""

    def __init__(self, manifold: Manifold) -> None:
        self._manifold = manifold
        self.places = np.hstack([scan.places for scan in manifold.scans])
        """Those that are scanned: the horizon, then the sky."""
        self._array = None
        if _CORE and (phases := manifold.plane_phases) is not None:
            period, highest = manifold.period or 0.0, manifold.heights[1]
            self._array = len(phases), phases, manifold.line, manifold.beam, period, highest

    def covers(self, model: Model) -> bool:
        plain = model.background is None and model.shape is None and not model.levelled
        return plain and self._array is not None

    @cached_property
    def _tables(self) -> tuple[object, ...]:
        manifold, (t, h) = self._manifold, self.places
        steering = np.ascontiguousarray(np.hstack([scan.steering for scan in manifold.scans]).T)
        cosines = [t, 0 * t] if manifold.line else [(1 - h) * np.cos(t), (1 - h) * np.sin(t)]
        favour = 1.0 + np.concatenate([scan.inside for scan in manifold.scans])
        return steering, steering.astype(np.complex64), np.column_stack([*cosines, favour])

    def fit(
        self, model: Model, sample: Sample, x: Floats, settled: float, fresh: bool, scored: bool
    ) -> CompiledPoint:
        """Climbs from x, which it overwrites. If `fresh`, only the places in x need be good."""
        K, M, n, pairs = model.sources, len(sample.R), model.size, model.noise.pairs
        horizon = len(self._manifold.horizon.inside)
        scanned = self.places.shape[1] if model.freedom > K + 3 else horizon
        point, scores = CompiledPoint(self, model, sample, x), np.zeros(6 + 3 * K) if scored else None
        point.inverse, point.P, point.W = (
            np.empty((n, n)),
            np.empty((K, K), complex),
            np.empty((M, M), complex),
        )
        point.deviance, point.settled = _CORE.fit(
            self._array,
            (K, model.correlated, model.raised, len(pairs), pairs),
            (scanned, horizon, chance(K + 1), *self._tables),
            sample.R,
            sample.snapshots,
            settled,
            fresh,
            most_steps(model) if settled < math.inf else 0,
            x,
            point.inverse,
            point.P,
            point.W,
            scores,
        )
        if point.deviance == math.inf:
            sample.check()
        point.places = model.places(x)
        if scores is not None:
            point.scores = scores.tolist()
        return point


class CompiledPoint(Point):
    """What the compiled fit does not hand back is worked out when it is first asked for."""

    def __init__(self, fit: CompiledFit, model: Model, sample: Sample, x: Floats) -> None:
        self.fit, self.model, self.sample, self.x, self.gains = fit, model, sample, x, None

    def __getattr__(self, name: str) -> Any:
        if name not in _ON_DEMAND:
            raise AttributeError(name)
        whole = vars(Point(self.model, self.sample, self.x))
        vars(self).update({key: whole[key] for key in _ON_DEMAND & whole.keys()})
        return object.__getattribute__(self, name)

    @cached_property
    def scores(self) -> list[float]:
        """As `score` in compiled/_likelihood.c lays them out."""
        return self.fit.fit(self.model, self.sample, self.x.copy(), math.inf, False, True).scores
