"""Finding the likeliest models for one sample: step to the best neighbour while there is a better one."""

import math
from bisect import insort
from collections.abc import Callable, Iterable
from itertools import chain
from operator import attrgetter

from doastream.estimation.auto.compiled import fit
from doastream.estimation.auto.fitted import Fitted, Start
from doastream.estimation.auto.manifold import Direction
from doastream.estimation.auto.model import Family
from doastream.estimation.auto.moves import Moves
from doastream.estimation.auto.priors import FAINTER_ODDS
from doastream.estimation.auto.sample import Sample, uneven
from doastream.estimation.auto.starts import Subspace
from doastream.solvers.splitting import Budget

NEGLIGIBLE = 5.0
"""A model that costs this much more than the best has under 1% of its probability."""
_MOST_FITS = 300


class Search:
    def __init__(self, family: Family, sample: Sample, budget: Budget) -> None:
        self.family, self.sample, self._budget = family, sample, budget
        self.fits: list[Fitted] = []
        """Each a different model or maximum, likeliest first."""
        self.truncated = False
        self._explored: list[Fitted] = []
        self._attempts = 0

    @property
    def best(self) -> Fitted:
        return self.fits[0]

    def afresh(self, peaks: Callable[[], list[Direction]]) -> None:
        """From MUSIC's peaks, from the SOCP's `peaks`, which disregard the noise support, and from none."""
        family, sample, manifold = self.family, self.sample, self.family.manifold
        subspaces = [Subspace(family, sample, False)]
        subspaces += [Subspace(family, sample, True)] if uneven(sample.R) and not sample.scarce else []
        firsts = [self.attempt(each.at(each.music(count))) for each in subspaces for count in each.counts]
        empty = subspaces[0].at([])
        if not self.fits or not self.best.clear or sample.scarce:
            self.attempt(empty, forced=True)
        if manifold.level and manifold.scans_sky and self.best.array_in_doubt:
            self.begin(subspaces[-1], subspaces[-1].music(self.best.model.sources, manifold.sky))
        if self.best.noise_in_doubt:
            self.begin(subspaces[-1], peaks()[: family.most_sources])
        self.descend(self.best)
        for first in filter(None, firsts):  # a faint source may pay once the array is better modelled
            more = first.model.sources > self.best.model.sources and first.noise_fits
            if more and first.cost < self.best.cost + FAINTER_ODDS + NEGLIGIBLE:
                self.descend(first)
        for fewer in (*firsts, self.attempt(empty) if not self.best.clear else None):
            if fewer and not self.best.clear and fewer.model.sources < max(self.best.model.sources, 1):
                self.descend(fewer)  # so that the noise may be chosen before the sources are added

    def begin(self, subspace: Subspace, directions: list[Direction]) -> None:
        """Attempts sources in these directions, unless a known fit already has them there."""
        manifold, K, raised = self.family.manifold, len(directions), any(h for _, h in directions)
        for known in self.fits:
            if known.model.sources == K and (known.model.angles > K or not raised):
                gaps = (
                    min(manifold.distance(one, other) for other in known.directions) for one in directions
                )
                if all(gap < manifold.beam / 8 for gap in gaps):
                    return
        self.attempt(subspace.at(directions), self.best.cost)

    def attempt(self, start: Start | None, rival: float = math.inf, forced: bool = False) -> Fitted | None:
        """Fits a model, unless the budget is spent. It is given up if it cannot come near `rival`'s cost."""
        if start is None:
            return None
        if self.fits and not forced and (self._attempts >= _MOST_FITS or self._budget.spent):
            self.truncated |= self._budget.spent
            return None
        self._attempts += 1
        if (found := fit(start, self.sample, rival + NEGLIGIBLE)) is None:
            return None
        self._budget.charge(found.steps * found.model.operations)
        if found.cost > rival + FAINTER_ODDS:
            return None
        found.cost += 2 * NEGLIGIBLE * found.unresolved
        for known in self.fits:
            if known.model is found.model and known.same_as(found):
                if known.cost < found.cost + 0.5:
                    return known
                self.fits.remove(known)
                break
        insort(self.fits, found, key=attrgetter("cost"))
        return found

    def descend(self, present: Fitted) -> None:
        while present not in self._explored and not self.truncated:
            self._explored.append(present)
            moves = Moves(present)
            starts = chain((move() for move in moves.of_wavefronts()), moves.aliases())
            best = self.best_of(present, starts, self.grown(moves))
            # The array's terms leave the smaller eigenvalues alone, so those moves can wait a round.
            if best is present or best.model.sources != present.model.sources or not best.clear:
                best = self.best_of(present, (move() for move in moves.of_eigenvalues()), best)
            present = best

    def best_of(self, present: Fitted, starts: Iterable[Start | None], best: Fitted) -> Fitted:
        """The best of these neighbours of the present fit, or `best` if that is better."""
        for start in starts:
            if start is not None and not start.powers_unknown and self._came_from(start, present):
                continue
            if (found := self.attempt(start, best.cost)) is not None:
                if found.model.optional - present.model.optional and found.cost < best.cost + FAINTER_ODDS:
                    found = self._pruned(found)
                best = found if found.cost < best.cost else best
            if self.truncated:
                break
        return best

    def _came_from(self, start: Start, present: Fitted) -> bool:
        """Whether this start only undoes the last step of the descent."""
        path = self._explored
        return len(path) > 1 and path[-1] is present and path[-2].model is start.model

    def grown(self, moves: Moves, gain: float = 0.0, sky: bool = True) -> Fitted:
        """With one more source or, since each of two can hide the other, with more while they nearly pay."""
        present, near = moves.fitted, moves.fitted.cost + NEGLIGIBLE
        while (found := self.attempt(moves.added(gain=gain, sky=sky), near)) and found.cost < near:
            if found.cost < present.cost:
                return found
            moves = Moves(found)
        return present

    def _pruned(self, found: Fitted) -> Fitted:
        """Without the sources that a new term has made needless."""
        while found.vague:
            fewer = self.attempt(Moves(found).removed(), found.cost)
            if fewer is None or fewer.cost > found.cost:
                break
            found = fewer
        return found
