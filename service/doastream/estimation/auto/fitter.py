"""Fitting models to one sample, and pricing them."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from doastream.estimation.auto.evidence import chance, misfit_cost
from doastream.estimation.auto.likelihood import Model, Point, fit
from doastream.estimation.auto.manifold import Manifold
from doastream.estimation.auto.sample import Sample
from doastream.estimation.auto.scan import Candidate
from doastream.estimation.auto.subspace.rank import Subspace, subspaces
from doastream.model.fisher import HermitianBasis
from doastream.model.types import Floats


class Rules(NamedTuple):
    """What does not change between estimates."""

    manifold: Manifold
    supports: list[HermitianBasis]
    """The declared noise support, then wider ones."""
    source_price: float
    max_sources: int
    settled: float
    """A fit stops when its next step would lower the deviance by less than this."""
    has_twins: bool
    """Whether the sector holds grating lobes."""


class Priced(NamedTuple):
    point: Point
    price: float
    """What the model's freedoms cost, on the scale of the deviance."""


class Fitter:
    def __init__(self, rules: Rules, sample: Sample) -> None:
        self.rules, self.sample = rules, sample
        self.history: list[Priced] = []

    @cached_property
    def spaces(self) -> list[Subspace]:
        """The sample's signal subspaces, whatever the array's response."""
        return subspaces(self.sample.counted, self.rules.supports, self.rules.max_sources)

    def fit(self, model: Model, places: Floats, powers: Floats) -> Priced:
        for known in self.history:
            if _same_optimum(known.point, model, places):
                return known
        point = fit(model, self.sample, places, np.minimum(np.maximum(powers, 1e-6), 1), self.rules.settled)
        self.history.append(Priced(point, self.price(model)))
        return self.history[-1]

    def price(self, model: Model) -> float:
        rules, K = self.rules, model.sources
        return (
            K * rules.source_price
            + chance(model.source.size - K)
            + chance(model.noise.size - rules.supports[0].size)
            + chance(K * (model.raised and rules.manifold.level))
            + chance(2) * (model.levelled and K > 0 and not self.sample.uneven)
        )

    def refit(self, point: Point, model: Model) -> Priced:
        """The same sources under another model."""
        return self.fit(model, point.places, point.strengths)

    def added(self, point: Point, candidate: Candidate, correlated: bool) -> Priced:
        raised = point.model.raised or bool(candidate.place[1])
        model = replace(point.model, sources=point.model.sources + 1, correlated=correlated, raised=raised)
        places = np.column_stack([point.places, candidate.place])
        return self.fit(model, places, np.append(point.strengths, candidate.power))

    def split(self, point: Point) -> Priced:
        """The strongest source as two correlated ones: in phase, a close pair looks like one."""
        model = replace(point.model, sources=point.model.sources + 1, correlated=True)
        k, half = int(point.powers.argmax()), model.manifold.beam / 4
        order = [*range(point.model.sources), k]
        places, powers = point.places[:, order], point.strengths[order]
        places[0, [k, -1]] += -half, half
        powers[[k, -1]] /= 2
        return self.fit(model, places, powers)

    def without(self, point: Point, k: int) -> Priced:
        model, K = point.model, point.model.sources - 1
        manifold, gone = model.manifold, point.places[:, k : k + 1]
        places, powers = np.delete(point.places, k, axis=1), np.clip(np.delete(point.strengths, k), 1e-6, 1)
        if K:
            apart = manifold.apart(places, gone)[:, 0]
            near = int(apart.argmin())
            if apart[near] < manifold.beam / 2:  # its neighbour takes its power over
                lost = min(max(point.strengths[k], 0), 1)
                powers[near] += lost
                places[0, near] -= manifold.offset(places[0], gone[0])[near] * lost / powers[near]
        return self.fit(replace(model, sources=K, correlated=model.correlated and K > 1), places, powers)

    def allowed(self, model: Model) -> bool:
        """A model must leave something over, or it fits anything and proves nothing."""
        M, K, rules = len(self.sample.R), model.sources, self.rules
        if K <= 1 and model.noise is rules.supports[0]:
            return rules.max_sources >= K and (model.freedom > 0 or not (model.raised and K))
        # More than M / 2 coherent sources can have a second explanation.
        return model.freedom >= 2 and (M // 2 if model.correlated else rules.max_sources) >= K

    def advantage(self, one: Priced, other: Priced) -> float:
        """How much cheaper `one` is. Both misfits are judged by the freedom that the larger model leaves."""
        a, b = one.point.deviance, other.point.deviance
        if not self.sample.scarce:
            freedom = min(one.point.model.freedom, other.point.model.freedom)
            a, b = misfit_cost(a, freedom), misfit_cost(b, freedom)
        return b + other.price - a - one.price


def _same_optimum(point: Point, model: Model, places: Floats) -> bool:
    """Whether a fit of `model` from `places` would only arrive at `point` again."""
    if not point.settled or point.model != model:
        return False
    old, new = (p[:, np.argsort(p[0])] for p in (point.places, places))
    return bool(np.abs(old - new).max(initial=0) < model.manifold.beam / 10)
