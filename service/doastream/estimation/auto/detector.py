"""The detection rule that every method shares: the array as declared if that fits, and otherwise bent."""

import math
from functools import cached_property

import numpy as np

from doastream.estimation.auto import backgrounds
from doastream.estimation.auto.clock import BENT, PLAIN, Clock
from doastream.estimation.auto.fitting.compiled_fit import CompiledFit
from doastream.estimation.auto.fitting.evidence import (
    chance,
    dispersion,
    doubtful,
    misfit_cost,
    overdispersion,
    source_price,
)
from doastream.estimation.auto.fitting.fitter import Fitter, Priced, Rules
from doastream.estimation.auto.fitting.likelihood import Point
from doastream.estimation.auto.fitting.model import Model
from doastream.estimation.auto.fitting.spread import shapes
from doastream.estimation.auto.fitting.supports import widening
from doastream.estimation.auto.manifold import Manifold
from doastream.estimation.auto.reporting.diagnosis import (
    deaf,
)
from doastream.estimation.auto.reporting.report import Detection, Reporter
from doastream.estimation.auto.reporting.verdicts import GROSS_MISFIT, Verdicts
from doastream.estimation.auto.sample import Sample
from doastream.estimation.auto.search.greedy import held, search
from doastream.estimation.auto.subspace.explainer import Explainer, Explanation, exact
from doastream.estimation.auto.subspace.following import Follower
from doastream.estimation.auto.twins import has_twins
from doastream.estimation.peaks import Peaks
from doastream.estimation.setup import Setup
from doastream.model.types import Complexes, Floats, Indices

# With less freedom than this left, a wider noise support can hide a bent array.
_AMPLE_FREEDOM = 30
# A model that has held for this many windows is searched for afresh, in case a simpler one has come to fit.
_MOST_HELD = 250
NOTABLE = 0.05
"""The search starts from the peaks with this share of the strongest one's power."""


class Detector:
    """For one set of live channels. `precise` is for when the angles are wanted, not just the count.

    `spared` channels are sound, and left out only to save time.
    """

    def __init__(self, setup: Setup, live: Indices, precise: bool, spared: tuple[int, ...]) -> None:
        self._setup, self._live, self._among_live = setup, live, np.ix_(live, live)
        self._manifold = manifold = Manifold(setup, live)
        self._distances = distances = setup.array.distances_m[self._among_live] / setup.wavelength_m
        declared = setup.support[self._among_live]
        pace = 2 * math.pi * math.sqrt(np.mean(distances[~declared] ** 2))  # how fast an atom turns
        if manifold.line or manifold.level:
            price = source_price(pace * manifold.span / (1 if manifold.line else 2**0.5))
        else:
            price = source_price(0, 4 * math.pi * pace**2 / 3)
        most = (
            setup.max_uncorrelated if len(live) == setup.array.size else min(setup.max_sources, len(live) - 1)
        )
        supports, twins = widening(declared, distances), has_twins(manifold, declared)
        known = backgrounds.known(setup, live)
        self._rules = Rules(
            manifold,
            supports,
            known,
            shapes(manifold),
            price,
            most,
            0.01 if precise else 0.5,
            twins,
            Model(manifold, 0, False, supports[0], background=known[0]),
            CompiledFit(manifold),
            {},
        )
        self._reporter = Reporter(setup, manifold, live, spared)
        self._verdicts = Verdicts(setup, self._rules, live, self._reporter)
        self._last: tuple[Model, Floats] | None = None
        self._held_for = 0
        self._follower = Follower()

    @cached_property
    def _explainer(self) -> Explainer:
        return Explainer(self._rules, self._distances)

    def reset(self) -> None:
        self._last = None
        self._follower.forget()
        if "_explainer" in vars(self):
            self._explainer.memory.forget()

    def follow(self, R: Complexes, snapshots: float | None, clock: Clock) -> Detection | None:
        """The last window's model refitted; None if it no longer holds, and a search is needed."""
        sample = self._sample(R, snapshots, clock)
        if self._last is None:
            found = self._follower.follow(sample)
            return None if found is None else self._bent(found, sample)
        self._held_for += 1
        if self._held_for > _MOST_HELD or sample.scarce or not sample.known:
            return None
        fitter = Fitter(self._rules, sample)
        point = held(fitter, *self._last)
        return None if point is None else self._plain(fitter, point)

    def detect(self, R: Complexes, snapshots: float | None, candidates: Peaks, clock: Clock) -> Detection:
        self._last, self._held_for, clock.share = None, 0, PLAIN
        sample = self._sample(R, snapshots, clock)
        self._follower.forget()
        fitter = Fitter(self._rules, sample)
        plain = search(fitter, *self._start(candidates, sample), sample.uneven)
        clock.share = BENT
        if self._suspect(plain.point):
            paths, vouched = plain.point.places[:, np.argsort(-plain.point.powers)], self._setup.sources or 0
            if found := self._explainer.explain(fitter.spaces(), sample.counted, paths, vouched):
                plain = _restarted(fitter, plain, found)
                if not _holds(fitter, plain, found, sample.counted):
                    self._follower.keep(found, sample)
                    return self._bent(found, sample)
        return self._plain(fitter, plain.point)

    def _sample(self, R: Complexes, snapshots: float | None, clock: Clock) -> Sample:
        R, reference = R[self._among_live] if len(R) > len(self._live) else R, self._setup.reference
        return Sample(R, snapshots, math.inf if reference is None else reference.snapshots, clock)

    def _plain(self, fitter: Fitter, point: Point) -> Detection:
        verdict = self._verdicts.plain(fitter, point)
        found = self._reporter.report(verdict, fitter.sample)
        sure = not (found.ambiguous or verdict.cautions)
        self._last = (point.model, point.x) if sure else None
        return found

    def _bent(self, found: Explanation, sample: Sample) -> Detection:
        report = self._reporter.report(self._verdicts.bent(self._explainer, found, sample), sample)
        return report._replace(deaf_channels=tuple(self._live[deaf(found.best)].tolist()))

    def _start(self, candidates: Peaks, sample: Sample) -> tuple[Floats, Floats]:
        """The peaks that stand clear of the noise and of the strongest. The search finds weaker ones."""
        noise = 4 / math.sqrt(sample.snapshots * self._setup.coarray.entries)
        clear = candidates.power > max(noise, NOTABLE * candidates.power.max(initial=0))
        clear &= self._manifold.line or self._manifold.level  # they are all on the horizon
        return self._manifold.places(candidates.angles_deg[clear]), candidates.power[clear]

    def _suspect(self, point: Point) -> bool:
        """Whether the fit is poor, or is good by means that could also draw a bent array."""
        if point.sample.scarce or len(self._live) < 3:
            return False
        if not point.sample.known:
            return dispersion(point) > GROSS_MISFIT * point.sample.snapshots or point.model.correlated
        roomy = point.model.noise is not self._rules.supports[0] and point.model.freedom < _AMPLE_FREEDOM
        return doubtful(point, 3) or point.model.correlated or roomy


def _restarted(fitter: Fitter, plain: Priced, found: Explanation) -> Priced:
    """The search again, from the subspace's places, if those need no bent array and it had missed them."""
    bent = found.best
    target = bent.hypothesis.target
    levelled = bool(np.ptp(target.gains))
    mild = exact(bent) or (levelled and bent.errors.phase + bent.errors.scatter < bent.errors.gain)
    if bent.hypothesis.belief is not None or not mild or not doubtful(plain.point):
        return plain
    rival = search(fitter, bent.places, bent.P.diagonal().real, levelled)
    return rival if fitter.advantage(rival, plain) > 0 else plain


def _holds(fitter: Fitter, plain: Priced, found: Explanation, sample: Sample) -> bool:
    """Whether the array as declared explains the data as cheaply as the bent one does."""
    point, bent = plain.point, found.best
    h, space = bent.hypothesis, bent.hypothesis.target.space
    deviance = point.deviance * sample.snapshots / point.sample.snapshots
    echoes = point.model.correlated and point.model.sources > h.paths
    if (
        echoes
        and space.clean
        and space.noise is point.model.noise
        and (h.belief is not None or not exact(bent))
    ):
        return False  # those echoes were tried on the subspace too, and lost
    model = fitter.rules.empty.but(
        sources=h.paths, correlated=True, noise=space.noise, raised=h.raised, background=space.background
    )
    levelled = bool(np.ptp(h.target.gains)) and not point.model.levelled
    bending = max(bent.occam - bent.placing, 0) + chance(1) + chance(levelled * (len(sample.R) - 1))
    cost = bent.misfit + bending + fitter.price(model)
    if overdispersion(deviance, point.model.freedom) == 1:
        return deviance + plain.price <= misfit_cost(space.deviance, space.freedom) + cost
    sampling = exact(bent) and space.dispersion < GROSS_MISFIT * sample.snapshots
    return sampling and (deviance - space.deviance) / space.dispersion + plain.price <= cost
