"""The detection rule that every method shares: the array as declared if that fits, and otherwise bent."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from doastream.estimation.auto import backgrounds, scan
from doastream.estimation.auto.account import Account, of_point
from doastream.estimation.auto.backgrounds.base import Background
from doastream.estimation.auto.diagnosis import (
    POOR_MISFIT,
    deaf,
    diagnose_bent,
    diagnose_point,
    impossible_noise,
)
from doastream.estimation.auto.evidence import (
    chance,
    dispersion,
    doubtful,
    misfit_cost,
    overdispersion,
    source_price,
)
from doastream.estimation.auto.fitter import Fitter, Priced, Rules
from doastream.estimation.auto.likelihood import Point
from doastream.estimation.auto.manifold import Manifold
from doastream.estimation.auto.model import Model
from doastream.estimation.auto.report import Detection, Reporter, Verdict
from doastream.estimation.auto.sample import Sample
from doastream.estimation.auto.search import search
from doastream.estimation.auto.spread import shapes
from doastream.estimation.auto.subspace.arcs import with_arcs
from doastream.estimation.auto.subspace.explainer import Explainer, Explanation, exact
from doastream.estimation.auto.subspace.following import Follower
from doastream.estimation.auto.subspace.posterior import account_of
from doastream.estimation.auto.subspace.scrambled import hopeless
from doastream.estimation.auto.supports import noise_name, widening
from doastream.estimation.auto.twins import has_twins
from doastream.estimation.auto.uncertainty import rival_turn, spread_rival
from doastream.estimation.peaks import Peaks
from doastream.estimation.setup import Setup
from doastream.model.fisher import HermitianBasis
from doastream.model.types import Complexes, Floats, Indices

# A misfit per snapshot and dimension above this is a 10% error in the model itself.
_GROSS_MISFIT = 0.01
# With less freedom than this left, a wider noise support can hide a bent array.
_AMPLE_FREEDOM = 30
NOTABLE = 0.05
"""The search starts from the peaks with this share of the strongest one's power."""


class Detector:
    """For one set of live channels. `precise` is for when the angles are wanted, not just the count."""

    def __init__(self, setup: Setup, live: Indices, precise: bool) -> None:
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
        self._rules = Rules(
            manifold,
            supports,
            backgrounds.known(setup, live),
            shapes(manifold),
            price,
            most,
            0.01 if precise else 0.5,
            twins,
        )
        self._reporter = Reporter(setup, manifold, live)
        self._follower = Follower()

    @cached_property
    def _explainer(self) -> Explainer:
        return Explainer(self._rules, self._distances)

    def reset(self) -> None:
        self._follower.forget()
        if "_explainer" in vars(self):
            self._explainer.memory.forget()

    def detect(self, R: Complexes, snapshots: float | None, candidates: Peaks) -> Detection:
        R = R[self._among_live] if len(R) > len(self._live) else R
        reference = self._setup.reference
        sample = Sample(R, snapshots, math.inf if reference is None else reference.snapshots)
        if found := self._follower.follow(sample):
            return self._bent_report(found, sample)
        fitter = Fitter(self._rules, sample)
        plain = search(fitter, *self._start(candidates, sample), sample.uneven)
        if self._suspect(plain.point):
            paths, vouched = plain.point.places[:, np.argsort(-plain.point.powers)], self._setup.sources or 0
            if found := self._explainer.explain(fitter.spaces(), sample.counted.snapshots, paths, vouched):
                plain = _restarted(fitter, plain, found)
                if not _holds(fitter, plain, found, sample.counted):
                    self._follower.keep(found, sample)
                    return self._bent_report(found, sample)
        return self._reporter.report(self._plain(fitter, plain.point), sample)

    def _bent_report(self, found: Explanation, sample: Sample) -> Detection:
        report = self._reporter.report(self._bent(found, sample), sample)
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
            return dispersion(point) > _GROSS_MISFIT * point.sample.snapshots or point.model.correlated
        roomy = point.model.noise is not self._rules.supports[0] and point.model.freedom < _AMPLE_FREEDOM
        return doubtful(point, 3) or point.model.correlated or roomy

    def _noise_name(self, noise: HermitianBasis, background: Background | None) -> str:
        return noise_name(noise.mask, self._live) + ("" if background is None else f"+{background.name}")

    def _widened(self, noise: HermitianBasis) -> bool:
        return self._setup.noise_declared and noise is not self._rules.supports[0]

    def _plain(self, fitter: Fitter, supported: Point) -> Verdict:
        point, sample = self._up_to_count(fitter, supported), fitter.sample
        misfit, noisy = supported.deviance / max(supported.model.freedom, 1), dispersion(point)
        # Without the snapshot count, only a gross misfit can be told from sampling.
        poor = dispersion(supported) > (POOR_MISFIT if sample.known else _GROSS_MISFIT * sample.snapshots)
        stated = misfit if sample.known and not sample.scarce else None
        fit = diagnose_point(point, stated, poor, self._widened(point.model.noise))
        return Verdict(
            of_point(point, noisy),
            fit,
            self._noise_name(point.model.noise, point.model.background),
            lambda k: (
                rival_turn(fitter, point, k, noisy)
                if self._rules.has_twins
                else spread_rival(fitter, point, k)
            ),
            _guesses(supported, point),
            cautions=self._crowding(fitter, point, noisy) if fit.good and point.model.sources else (),
        )

    def _bent(self, found: Explanation, sample: Sample) -> Verdict:
        if self._setup.sources:
            account, rivals = account_of(found, sample)
        else:
            found, account, rivals = with_arcs(self._explainer, found, sample)
        target, supported = found.best.hypothesis.target, len(account.P)
        while (
            self._reporter.count(account) < (self._setup.sources or 0)
            and len(account.P) < len(sample.R) + supported
        ):
            account = _with_guess(account, self._explainer.starts.further(account.places, sample.root))
        fit = diagnose_bent(found, sample.known, self._widened(target.space.noise))
        return Verdict(
            account,
            fit,
            self._noise_name(target.space.noise, target.space.background),
            rivals.get,
            list(range(supported, len(account.P))),
            hopeless(found),
        )

    def _up_to_count(self, fitter: Fitter, point: Point) -> Point:
        """Add sources that the user vouches for, whether or not the data asks for them."""
        wanted = self._setup.sources or 0
        for _ in range(wanted):
            if self._count(point) >= wanted or point.model.sources >= self._rules.max_sources:
                break
            correlated = point.model.correlated and fitter.allowed(
                replace(point.model, sources=point.model.sources + 1)
            )
            candidate = scan.independent_source(point, inside_only=True)
            more = fitter.added(point, candidate, correlated).point
            if self._count(more) <= self._count(point) or more.powers.min() <= 0:
                more = point.with_source(candidate.place, candidate.power / point.gain_power)
            point = more
        return point

    def _count(self, point: Point) -> int:
        return self._reporter.count(of_point(point, dispersion(point)))

    def _crowding(self, fitter: Fitter, point: Point, noisy: float) -> tuple[str, ...]:
        """Signs of more sources than the array can place, which the misfit does not show."""
        if impossible_noise(point, noisy):
            return (
                "the fit leaves a negative noise power, so sources are probably missing and these angles may "
                "be wrong; narrow the noise support or add elements",
            )
        K = point.model.sources
        if (
            K < 2
            or self._setup.sources
            or fitter.allowed(replace(point.model, sources=K + 1, correlated=False))
        ):
            return ()
        return (f"this set-up can count no more than {K} sources; any more would shift these angles unseen",)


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
    model = Model(h.manifold, h.paths, True, space.noise, h.raised, background=space.background)
    levelled = bool(np.ptp(h.target.gains)) and not point.model.levelled
    bending = max(bent.occam - bent.placing, 0) + chance(1) + chance(levelled * (len(sample.R) - 1))
    cost = bent.misfit + bending + fitter.price(model)
    if overdispersion(deviance, point.model.freedom) == 1:
        return deviance + plain.price <= misfit_cost(space.deviance, space.freedom) + cost
    sampling = exact(bent) and space.dispersion < _GROSS_MISFIT * sample.snapshots
    return sampling and (deviance - space.deviance) / space.dispersion + plain.price <= cost


def _with_guess(account: Account, place: Floats) -> Account:
    K = len(account.P)
    C = np.zeros((2 * K + 2, 2 * K + 2))
    C[:K, :K] = account.C[:K, :K]
    return account._replace(
        places=np.column_stack([account.places, place]),
        P=np.asarray(block_diag(account.P, np.full((1, 1), 1e-3 * account.powers.min() + 0j)), dtype=complex),
        C=C,
        height_std=np.append(account.height_std, 0),
        height_lean=np.append(account.height_lean, 0),
        spread=np.append(account.spread, 0),
    )


def _guesses(supported: Point, point: Point) -> list[int]:
    """The sources of `point` that are left when each of `supported` has claimed its nearest."""
    if point is supported:
        return []
    left = list(range(point.model.sources))
    for apart in point.model.manifold.apart(supported.places, point.places)[np.argsort(-supported.powers)]:
        left.pop(int(apart[left].argmin()))
    return left
