"""From the fit that was chosen to what may be said of it: its quality, its rivals, and any guesses."""

import numpy as np
from scipy.linalg import block_diag

from doastream.estimation.auto.backgrounds.base import Background
from doastream.estimation.auto.fitting import scan
from doastream.estimation.auto.fitting.evidence import dispersion
from doastream.estimation.auto.fitting.fitter import Fitter, Rules
from doastream.estimation.auto.fitting.likelihood import Point
from doastream.estimation.auto.fitting.supports import noise_name
from doastream.estimation.auto.reporting.account import Account, of_point
from doastream.estimation.auto.reporting.diagnosis import (
    POOR_MISFIT,
    diagnose_bent,
    diagnose_point,
    impossible_noise,
)
from doastream.estimation.auto.reporting.report import Reporter, Verdict
from doastream.estimation.auto.reporting.uncertainty import rival_turn, spread_rival
from doastream.estimation.auto.sample import Sample
from doastream.estimation.auto.subspace.arcs import with_arcs
from doastream.estimation.auto.subspace.explainer import Explainer, Explanation
from doastream.estimation.auto.subspace.posterior import account_of
from doastream.estimation.auto.subspace.scrambled import hopeless
from doastream.estimation.setup import Setup
from doastream.model.fisher import HermitianBasis
from doastream.model.types import Floats, Indices

GROSS_MISFIT = 0.01
"""A misfit per snapshot and dimension above this is a 10% error in the model itself."""


class Verdicts:
    def __init__(self, setup: Setup, rules: Rules, live: Indices, reporter: Reporter) -> None:
        self._setup, self._rules, self._live, self._reporter = setup, rules, live, reporter
        self._names: dict[HermitianBasis, str] = {}

    def _noise_name(self, noise: HermitianBasis, background: Background | None) -> str:
        if noise not in self._names:
            self._names[noise] = noise_name(noise.mask, self._live)
        return self._names[noise] + ("" if background is None else f"+{background.name}")

    def _widened(self, noise: HermitianBasis) -> bool:
        return self._setup.noise_declared and noise is not self._rules.supports[0]

    def plain(self, fitter: Fitter, supported: Point) -> Verdict:
        point, sample = self._up_to_count(fitter, supported), fitter.sample
        misfit, noisy = supported.deviance / max(supported.model.freedom, 1), dispersion(point)
        # Without the snapshot count, only a gross misfit can be told from sampling.
        poor = dispersion(supported) > (POOR_MISFIT if sample.known else GROSS_MISFIT * sample.snapshots)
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

    def bent(self, explainer: Explainer, found: Explanation, sample: Sample) -> Verdict:
        if self._setup.sources:
            account, rivals = account_of(found, sample)
        else:
            found, account, rivals = with_arcs(explainer, found, sample)
        target, supported = found.best.hypothesis.target, len(account.P)
        while (
            self._reporter.count(account) < (self._setup.sources or 0)
            and len(account.P) < len(sample.R) + supported
        ):
            account = _with_guess(account, explainer.starts.further(account.places, sample.root))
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
                point.model.but(sources=point.model.sources + 1)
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
        if K < 2 or self._setup.sources or fitter.allowed(point.model.but(sources=K + 1, correlated=False)):
            return ()
        return (f"this set-up can count no more than {K} sources; any more would shift these angles unseen",)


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
