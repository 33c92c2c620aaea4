"""Fitting models to one sample, and pricing them."""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from doastream.estimation.auto.backgrounds.base import Background
from doastream.estimation.auto.backgrounds.falling import Falling, gentleness
from doastream.estimation.auto.fitting.compiled_fit import CompiledFit
from doastream.estimation.auto.fitting.evidence import CONVINCING, chance, dispersion, misfit_cost
from doastream.estimation.auto.fitting.likelihood import Point, climb, rough, start
from doastream.estimation.auto.fitting.model import Model
from doastream.estimation.auto.fitting.scan import Candidate
from doastream.estimation.auto.fitting.spread import LEAST_VARIANCE, MOST_VARIANCE, Shape
from doastream.estimation.auto.manifold import Manifold
from doastream.estimation.auto.sample import Sample
from doastream.estimation.auto.subspace.rank import Noise, Subspace, on_best_noise, series
from doastream.model.fisher import HermitianBasis
from doastream.model.types import Floats

# Two sources that are this many beams apart are told from one spread source only by faint evidence. Nearer,
# they count as one unless the data show two; farther, as two unless it shows one.
NARROW_BEAMS = 0.15
# A compiled fit that is resumed takes its last step unchecked, so it may stop this far from the maximum.
_NEARLY_SETTLED = 0.5


class Rules(NamedTuple):
    """What does not change between estimates."""

    manifold: Manifold
    supports: list[HermitianBasis]
    """The declared noise support, then wider ones."""
    backgrounds: list[Background | None]
    """The one that is taken for granted, then those that must pay."""
    shapes: list[Shape]
    source_price: float
    max_sources: int
    settled: float
    """A fit stops when its next step would lower the deviance by less than this."""
    has_twins: bool
    """Whether the sector holds grating lobes."""
    empty: Model
    """No sources, on the noise as declared."""
    compiled: CompiledFit
    prices: dict[Model, float]


class Priced(NamedTuple):
    point: Point
    price: float
    """What the model's freedoms cost, on the scale of the deviance."""


class Fitter:
    def __init__(self, rules: Rules, sample: Sample) -> None:
        self.rules, self.sample = rules, sample
        self.history: list[Priced] = []
        self.resumed = False

    def exhausted(self, limit: int) -> bool:
        """Whether so many fits have been made, or the time is up."""
        return len(self.history) >= limit or self.sample.late()

    @cached_property
    def _declared_spaces(self) -> list[Subspace]:
        rules = self.rules
        return series(self.sample.counted, Noise(rules.supports[0], rules.backgrounds[0]), rules.max_sources)

    @property
    def declared_space(self) -> Subspace | None:
        """The signal subspace over the noise as declared, whatever the array's response."""
        return self._declared_spaces[-1] if self._declared_spaces else None

    def spaces(self) -> list[Subspace]:
        """Of rising rank, over the noise that suits them best."""
        rules = self.rules
        others = [Noise(rules.supports[0], background) for background in rules.backgrounds[1:]]
        others += [Noise(wider, rules.backgrounds[0]) for wider in rules.supports[1:]]
        return on_best_noise(self.sample.counted, self._declared_spaces, others)

    def fit(
        self,
        model: Model,
        places: Floats,
        powers: Floats,
        like: Point | None = None,
        variances: Floats | None = None,
    ) -> Priced:
        """The likelihood's nearest maximum. Widths and the background start from those of `like`."""
        for known in self.history:
            if _same_optimum(known.point, model, places):
                return known
        powers = np.minimum(np.maximum(powers, 1e-6), 1)
        variances = _inherited(places, like) if variances is None else variances
        x = rough(model, self.sample, places, powers, variances, self._background(model, places, like))
        return self._climbed(model, x, powers)

    def resume(self, model: Model, x: Floats) -> Priced:
        """The maximum nearest to an earlier window's."""
        self.resumed = True
        return self._climbed(model, x.copy(), None)

    def _climbed(self, model: Model, x: Floats, powers: Floats | None) -> Priced:
        """With `powers`, x is rough."""
        rules, sample = self.rules, self.sample
        point: Point
        if rules.compiled.covers(model):
            fresh = powers is not None
            settled = rules.settled if fresh else _NEARLY_SETTLED
            point = rules.compiled.fit(model, sample, x, settled, fresh, not self.history)
        else:
            point = Point(model, sample, x) if powers is None else start(model, sample, x, powers)
            point = climb(point, rules.settled) if point.deviance < np.inf else point
        self.history.append(
            Priced(point, self.price(model) + self._width_price(point) + self._gentle_price(point))
        )
        return self.history[-1]

    def _background(self, model: Model, places: Floats, like: Point | None) -> Floats:
        if model.background is None:
            return np.zeros(0)
        if (
            like is not None
            and like.model.background is model.background
            and like.x[like.model.background_at]
        ):
            return like.x[like.model.background_at : like.model.heights_at]
        A = model.manifold.steer(places)[0]
        powers = 1 / np.maximum((np.abs(self.sample.whitener @ A) ** 2).sum(axis=0), 1e-12)  # Capon's
        return model.background.guess((self.sample.R - (A * powers) @ A.conj().T) * ~model.noise.mask)

    def price(self, model: Model) -> float:
        """Each freedom costs what chance could gain by it. A background may not undercut a weak source."""
        unshown = chance(2) * (model.levelled and model.sources > 0 and not self.sample.uneven)
        if (known := self.rules.prices.get(model)) is None:
            known = self.rules.prices[model] = self._price(model)
        return known + unshown

    def _price(self, model: Model) -> float:
        rules, K = self.rules, model.sources
        rungs = rules.supports[: rules.supports.index(model.noise) + 1]
        background = rules.source_price + model.heights_at - model.background_at
        return (
            K * rules.source_price
            + chance(model.source.size - K)
            + sum(chance(wider.size - last.size) for last, wider in pairwise(rungs))
            + background * (model.background is not rules.backgrounds[0])
            + chance(K * (model.raised and rules.manifold.level))
            + (chance(1) + 2 * (K - 1)) * (model.shape is not None and K > 0)
        )

    def _gentle_price(self, point: Point) -> float:
        """A correlation that falls gently looks like a faint pair of sources, and may not undercut one."""
        model = point.model
        if not isinstance(model.background, Falling):
            return 0.0
        return self.rules.source_price * gentleness(point.x[model.background_at + 1])

    def _width_price(self, point: Point) -> float:
        """Nor may a width undercut the second of a pair, nor a row of three points a width."""
        manifold, model = self.rules.manifold, point.model
        if model.shape is not None:
            wide = 2 * np.sqrt(point.variances) * manifold.pace(point.places) > NARROW_BEAMS * manifold.beam
            return 1.15 * self.rules.source_price * float(wide.sum())
        if model.sources < 3:
            return 0.0
        near = manifold.apart(point.places, point.places) < manifold.beam
        return chance(1) * float(near.sum(axis=0).max() >= 3)

    def refit(self, point: Point, model: Model) -> Priced:
        """The same sources under another model."""
        return self.fit(model, point.places, point.strengths, point)

    def added(self, point: Point, candidate: Candidate, correlated: bool) -> Priced:
        raised = point.model.raised or bool(candidate.place[1])
        model = point.model.but(sources=point.model.sources + 1, correlated=correlated, raised=raised)
        places = np.column_stack([point.places, candidate.place])
        return self.fit(model, places, np.append(point.strengths, candidate.power), point)

    def split(self, point: Point) -> Priced:
        """The strongest source as two correlated ones: in phase, a close pair looks like one."""
        model = point.model.but(sources=point.model.sources + 1, correlated=True)
        k, half = int(point.powers.argmax()), model.manifold.beam / 4
        order = [*range(point.model.sources), k]
        places, powers = point.places[:, order], point.strengths[order]
        places[0, [k, -1]] += -half, half
        powers[[k, -1]] /= 2
        return self.fit(model, places, powers, point)

    def merged(self, point: Point, group: list[int], shape: Shape) -> Priced:
        """These sources as one that is spread."""
        manifold, places, powers, variances = (
            self.rules.manifold,
            point.places.copy(),
            point.strengths,
            point.variances.copy(),
        )
        first, share = group[0], powers[group] / powers[group].sum()
        apart = manifold.offset(places[0, group], places[0, first])
        places[0, first] += share @ apart
        pace = manifold.pace(places)[first] if manifold.line else 1
        variances[first] = share @ (variances[group] + ((apart - share @ apart) / pace) ** 2)
        powers[first], kept = powers[group].sum(), np.delete(np.arange(len(powers)), group[1:])
        model = point.model.but(
            sources=len(kept), correlated=point.model.correlated and len(kept) > 1, shape=shape
        )
        return self.fit(
            model, places[:, kept], powers[kept], point, np.minimum(variances[kept], MOST_VARIANCE)
        )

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
        return self.fit(
            model.but(sources=K, correlated=model.correlated and K > 1, shape=model.shape if K else None),
            places,
            powers,
            point,
        )

    def allowed(self, model: Model) -> bool:
        """A model must leave something over, or it fits anything and proves nothing."""
        M, K, rules = len(self.sample.R), model.sources, self.rules
        if model.shape is not None and model.freedom < CONVINCING:
            return False
        if K <= 1 and model.noise is rules.supports[0] and model.background is rules.backgrounds[0]:
            return rules.max_sources >= K and (model.freedom > 0 or not (model.raised and K))
        # More than M / 2 coherent sources can have a second explanation.
        return model.freedom >= 2 and (M // 2 if model.correlated else rules.max_sources) >= K

    def advantage(self, one: Priced, other: Priced) -> float:
        """How much cheaper `one` is.

        If neither fits, both are judged by the freedom that the larger model leaves, as in an F-test.
        """
        a, b = one.point.deviance, other.point.deviance
        if not self.sample.scarce:
            d, e = one.point.model.freedom, other.point.model.freedom
            if min(d, e) < CONVINCING or min(dispersion(one.point), dispersion(other.point)) > 1:
                d = e = min(d, e)
            a, b = misfit_cost(a, d), misfit_cost(b, e)
        return b + other.price - a - one.price


def _inherited(places: Floats, like: Point | None) -> Floats:
    """For each place, the variance of the source of `like` that it continues."""
    variances = np.full(places.shape[1], LEAST_VARIANCE)
    if like is not None and like.model.shape is not None and like.model.sources and len(variances):
        variances[like.model.manifold.apart(like.places, places).argmin(axis=1)] = like.variances
    return variances


def _same_optimum(point: Point, model: Model, places: Floats) -> bool:
    """Whether a fit of `model` from `places` would only arrive at `point` again."""
    if not point.settled or point.model is not model:
        return False
    old, new = (p[:, np.argsort(p[0])] for p in (point.places, places))
    return bool(np.abs(old - new).max(initial=0) < model.manifold.beam / 10)
