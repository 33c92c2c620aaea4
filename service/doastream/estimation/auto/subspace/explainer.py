"""Choosing the rank, and the account of the array, that explain a sample best."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from doastream.estimation.auto.fitting.evidence import chance
from doastream.estimation.auto.fitting.fitter import Rules
from doastream.estimation.auto.sample import Sample
from doastream.estimation.auto.subspace.bent import WEAK_COUPLING, Belief, Bent, Hypothesis, fit
from doastream.estimation.auto.subspace.memory import Memory
from doastream.estimation.auto.subspace.rank import Subspace
from doastream.estimation.auto.subspace.starts import Start, Starts
from doastream.estimation.auto.subspace.target import Target, targets
from doastream.estimation.auto.twins import twins
from doastream.model.coupling import Coupling
from doastream.model.types import Floats

# Prior odds, as -2 log: against leaving the horizon, against coupling, and against each echo.
_RAISED, _COUPLED, _ECHO = 3.0, 3.0, 6.0
# Against an echo that still leaves a misfit. It must also leave this many numbers over.
_LOOSE_ECHO, _LOOSE_ECHO_FREEDOM = 25.0, 6
# Against calling an eigenvalue a source: for each decibel that it is nearer to the next than to the top.
_PER_DB, _FAINT = 3.0, 24.0
_VOUCHED = 1e3
_COUPLED_TRIES = 4
_SMALL_ERROR = 1e-3
# A remembered coupling that costs this much more than a fresh one is of another array.
_STALE = 30.0


class Explanation(NamedTuple):
    fits: list[Bent]
    """Of one rank, likeliest first."""
    lead: float = math.inf
    """-2 log of the odds against the next likeliest rank."""

    @property
    def best(self) -> Bent:
        return self.fits[0]

    @property
    def surprise(self) -> float:
        """-2 log of the odds that the subspace comes from directions, and is not arbitrary."""
        return odds(self.best) - self.best.hypothesis.target.arbitrary


def odds(bent: Bent) -> float:
    """A fit's cost with the prior odds against its hypothesis."""
    h = bent.hypothesis
    echoes: float = h.paths - h.target.space.rank
    if echoes:
        echoes *= _ECHO if exact(bent) else _LOOSE_ECHO
    return bent.cost + _RAISED * (h.raised and h.manifold.level) + _COUPLED * (h.belief is not None) + echoes


def exact(bent: Bent) -> bool:
    """Whether it brings the subspace down to the noise without errors of gain, phase or scatter."""
    target = bent.hypothesis.target
    return bent.unexplained < target.space.dispersion * chance(max(spare(bent.hypothesis), 1))


def spare(h: Hypothesis) -> int:
    """Real numbers in the subspace that the places, the echoes and the coupling leave over."""
    M, r = len(h.target.L), h.target.space.rank
    return 2 * r * (M - r) - h.gains_at + h.paths * (not h.raised)


class Explainer:
    """For one set of live channels. It remembers their coupling from one sample to the next."""

    def __init__(self, rules: Rules, distances: Floats) -> None:
        self._rules, self._manifold, self._coupling = rules, rules.manifold, Coupling(distances)
        self.starts, self.memory = Starts(rules.manifold, self._coupling), Memory(rules.manifold)

    def explain(
        self, spaces: list[Subspace], sample: Sample, paths: Floats, vouched: int
    ) -> Explanation | None:
        """`paths` are places, strongest first, of which some may be echoes. None if no signal stands out."""
        best: Explanation | None = None
        least, second, owed, refused = math.inf, math.inf, 0.0, 0
        for space in spaces:
            if best is not None:
                owed += _doubt(space) if space.rank > vouched else -_VOUCHED
                faint = space.rank > vouched and not space.clean
                if faint and (refused >= 2 or (_doubt(space) > 0 and sample.late())):
                    continue
            fits: list[Bent] = []
            for target in targets(space, sample.snapshots):
                if not _settled(fits):
                    more = self._fits(target, paths, sample.late)
                    fits = sorted(fits + more, key=odds) if not fits or (more and exact(more[0])) else fits
            if not fits:
                continue
            found = Explanation(fits)
            refused += 1
            second = min(second, max(least, found.surprise + owed))
            if found.surprise + owed < least:
                best, least, refused = found, found.surprise + owed, 0
        return best if best is None else self._with_memory(best)._replace(lead=second - least)

    def without_weakest(self, found: Explanation, snapshots: float, paths: Floats) -> Explanation | None:
        """With the weakest factor left to the noise, as suits one that only widens another source."""
        target = found.best.hypothesis.target
        space, weakest = target.space, target.space.L[:, -1:]
        space = space._replace(
            L=space.L[:, :-1], excess=space.excess[:-1], W=space.W + weakest @ weakest.conj().T
        )
        fits = self._fits(Target(space, snapshots, target.gains), paths)
        return self._with_memory(Explanation(fits)) if fits else None

    def _fits(self, target: Target, paths: Floats, late: Callable[[], bool] = bool) -> list[Bent]:
        manifold, r = self._manifold, target.space.rank
        fits: list[Bent] = []

        def attempt(start: Start, raised: bool, belief: Belief | None) -> None:
            h = Hypothesis(manifold, self._coupling, target, start.places.shape[1], raised, belief)
            plainest = belief is None and not (raised and manifold.level)
            if spare(h) < (2 if h.paths > r else 0 if plainest else 1) or (fits and late()):
                return
            bent = fit(h, start.places, start.coupling, start.miss / 3 if belief is None else _SMALL_ERROR)
            if bent is not None and (h.paths == r or exact(bent) or spare(h) >= _LOOSE_ECHO_FREEDOM):
                fits.append(bent)
                fits.sort(key=odds)

        heights = (False,) if manifold.line else (False, True) if manifold.level else (True,)
        for raised in heights:
            attempt(self.starts.plain(target, raised), raised, None)
        for count in range(paths.shape[1], r - 1, -1):
            if count > r or not _settled(fits):
                start = Start(paths[:, :count], np.zeros(0), _SMALL_ERROR)
                attempt(start, heights[-1 if start.places[1].any() else 0], None)
        if r == 1 and not _settled(fits):
            attempt(self.starts.echo(target), heights[0], None)
        if not manifold.tabulated and not (_settled(fits) and fits[0].hypothesis.paths == r):
            known = self.memory.belief()
            for raised in heights:
                starts = [] if known is None else self.starts.coupled(target, raised, known.mean)
                starts += self._distinct(self.starts.coupled(target, raised))
                if raised and fits and fits[0].hypothesis.belief is not None:
                    starts.insert(0, Start(fits[0].places, fits[0].coupling, 0))
                for start in starts:
                    attempt(start, raised, WEAK_COUPLING)
                    if _settled(fits) and fits[0].hypothesis.belief is not None:
                        break
        if fits and self._rules.has_twins:
            h, places, coupling = fits[0].hypothesis, fits[0].places, fits[0].coupling
            for k in range(min(h.paths, 3)):
                for lobe in twins(manifold, np.eye(len(target.L), dtype=bool), places[:, k])[0].T[:2]:
                    moved = places.copy()
                    moved[:, k] = lobe
                    attempt(Start(moved, coupling, sum(fits[0].errors)), h.raised, h.belief)
        return fits

    def _distinct(self, starts: list[Start]) -> list[Start]:
        """The best few, each with places of its own."""
        kept: list[Start] = []
        for start in starts:
            apart = (self._manifold.apart(start.places, other.places).min(axis=1).max() for other in kept)
            if len(kept) < _COUPLED_TRIES and all(a > self._manifold.beam / 8 for a in apart):
                kept.append(start)
        return kept

    def _with_memory(self, found: Explanation) -> Explanation:
        """Adds the fits that trust what other scenes showed, and learns from this one."""
        fresh, manifold = found.best, self._manifold
        h, fits = fresh.hypothesis, list[Bent]()
        if (known := self.memory.belief(fresh.places)) is not None:
            for raised in (False, True) if manifold.level else (h.raised,):
                learnt = Hypothesis(manifold, self._coupling, h.target, h.target.space.rank, raised, known)
                start = self.starts.coupled(h.target, raised, known.mean)[0]
                fits += filter(None, [fit(learnt, start.places, known.mean, _SMALL_ERROR)])
            if min(map(odds, fits), default=math.inf) > odds(fresh) + _STALE and exact(fresh):
                self.memory.forget()
        if h.belief is not None and all(odds(other) > odds(fresh) - _STALE for other in fits):
            self.memory.learn(fresh)
        return Explanation(sorted(found.fits + fits, key=odds))


def _settled(fits: list[Bent]) -> bool:
    """Whether the best fit is exact, and with enough to spare that this is no accident."""
    return bool(fits) and exact(fits[0]) and spare(fits[0].hypothesis) >= 3


def _doubt(space: Subspace) -> float:
    """The prior odds against the weakest of the rank being a source.

    Whatever makes a signal not quite one wavefront (echoes, motion, switched antennas) adds a tail of
    eigenvalues well below its own, which seldom ends in clean noise. A source stands nearer to the top.
    """
    top, this, below = 10 * np.log10([1 + space.excess[0], 1 + space.excess[-1], max(space.runner_up, 1)])
    return min(_PER_DB * float((top - this) - (this - below)), 0 if space.clean else _FAINT)
