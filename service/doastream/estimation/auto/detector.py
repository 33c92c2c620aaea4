"""Sources from each sample of a stream, for one set of live channels."""

import copy
import math
from collections.abc import Callable

import numpy as np

from doastream.estimation.auto.compiled import fit
from doastream.estimation.auto.fitted import Fitted, Start
from doastream.estimation.auto.learning import ArrayPosterior
from doastream.estimation.auto.manifold import Direction
from doastream.estimation.auto.model import Family
from doastream.estimation.auto.moves import Moves
from doastream.estimation.auto.priors import CHANGE_ODDS, SCATTER
from doastream.estimation.auto.report import Detection, Reporter
from doastream.estimation.auto.sample import Sample
from doastream.estimation.auto.search import NEGLIGIBLE, Search
from doastream.estimation.auto.starts import Subspace, with_powers
from doastream.estimation.peaks import Peaks
from doastream.estimation.setup import Setup
from doastream.model.types import Complexes, Indices
from doastream.solvers.splitting import Budget

# So many rivals are refitted with each window, of those with over a twentieth of the best one's probability.
_MOST_RIVALS, _FOLLOWED = 2, 3.0
# Between searches, one neighbour of the best model is tried, and the sky is scanned, in so many windows.
_WINDOWS_A_TURN = 4
# A convex program's peak is a start if it has this share of the strongest one's power.
_NOTABLE = 0.05
_CHANGED = "the array has changed, as after a restart or with another cable, so it is being learnt again"


class Detector:
    """`spared` channels are sound, and left out only to save time."""

    def __init__(
        self, setup: Setup, live: Indices, spared: tuple[int, ...], array: ArrayPosterior | None
    ) -> None:
        self._array = array
        self._setup, self._among_live, self._family = setup, np.ix_(live, live), Family(setup, live)
        self._reporter = Reporter(setup, self._family, live, spared)
        self.reset()

    def reset(self) -> None:
        self._last: list[Fitted] = []
        self._windows = 0
        self._searched_costs: dict[int, tuple[float, float]] = {}
        """For the last two counts, the least and the greatest cost at which a search has found each."""

    def detect(
        self, R: Complexes, snapshots: float | None, candidates: Callable[[], Peaks], budget: Budget
    ) -> Detection:
        reference, R = self._setup.reference, R[self._among_live] if len(R) > self._family.size else R
        sample = Sample(
            R, snapshots, self._family.noise.whitener, math.inf if reference is None else reference.snapshots
        )
        at_angles, array = self._family.manifold.at_angles, self._array

        def notable() -> list[Direction]:
            angles_deg, power = candidates()
            noise = 4 / math.sqrt(sample.snapshots * self._setup.coarray.entries)
            return at_angles(angles_deg[power > max(noise, _NOTABLE * power.max(initial=0))])

        if array is not None:
            sample.known = array.known(self._family, sample)
            sample.scrambled = 0.0 if sample.known else array.scrambled
        search = self._searched(sample, notable, budget)
        changed = array is not None and array.surprised_by(search.best) and _rephased(search.best)
        if array is not None and changed:
            array.changed()
            sample.known = None
            search = self._searched(sample, notable, budget)
        changed |= array is not None and not search.truncated and array.add(search.best)
        best, *rivals = fits = [each for each in search.fits if each.cost < search.best.cost + NEGLIGIBLE]
        rivals = [rival for rival in rivals if rival.cost < best.cost + _FOLLOWED and _differs(rival, best)]
        self._last, supported = [best, *rivals[:_MOST_RIVALS]], None
        if self._setup.sources and self._reporter.count(best) < self._setup.sources:
            supported = next((each for each in search.fits if "spread" not in each.model.terms), best)
            peaks = at_angles(candidates().angles_deg[: self._setup.sources])
            fits = [self._up_to_count(search, supported, peaks, self._setup.sources)]
        return self._reporter.report(fits, supported, [_CHANGED] * changed, search.truncated)

    def _searched(self, sample: Sample, peaks: Callable[[], list[Direction]], budget: Budget) -> Search:
        search = Search(self._family.calibrated if sample.known else self._family, sample, budget)
        if not self._last or self._last[0].model.family is not search.family or not self._followed(search):
            search.afresh(peaks)
            best = search.best
            earlier = self._searched_costs.pop(best.model.sources, ())
            costs = [best.cost, *(earlier if best.clear else ())]
            self._searched_costs = dict(list(self._searched_costs.items())[-1:])
            if not search.truncated:
                self._searched_costs[best.model.sources] = min(costs), max(costs)
        return search

    def _followed(self, search: Search) -> bool:
        """Refits the last window's models, and tries the changes that this window suggests.

        False if a search is needed: the cost is unlike those that searches found, or a change is far better.
        """
        for last in self._last:
            rival = search.best.cost if search.fits else math.inf
            search.attempt(Start(last.model, last.x, last.variances, last.leverage), rival)
        if not search.fits:
            return False
        low, high = self._searched_costs.get(search.best.model.sources, (math.inf, 0))
        # Sampling moves a cost as it does half a chi-squared variable, with the covariance's M^2 numbers.
        if not low - (slack := 3 * self._family.size) < search.best.cost < high + slack:
            return False
        held, manifold, self._windows = search.best, self._family.manifold, self._windows + 1
        moves, (turn, rest) = Moves(held), divmod(self._windows, _WINDOWS_A_TURN)
        starts = [moves.switched(term) for term in moves.needless()]
        starts += (
            [] if rest else [(others := moves.of_wavefronts() + moves.of_eigenvalues())[turn % len(others)]()]
        )
        starts += [moves.removed()] if held.vague and not held.clear else []
        # Noise alone promises the log of the directions that it has to choose from.
        least = 1 + math.log(manifold.span / manifold.beam) * (1 + (manifold.scans_sky and not rest))
        search.best_of(held, starts, search.grown(moves, least, sky=not rest))
        # Large errors could hide that the source is now elsewhere.
        if held.vague and (held.clear or held.array_in_doubt):
            subspace = Subspace(search.family, search.sample, "receivers" in held.model.terms)
            search.begin(subspace, subspace.music(held.model.sources))
        return search.best.model.sources == held.model.sources and search.best.cost > held.cost - NEGLIGIBLE

    def _up_to_count(self, search: Search, present: Fitted, peaks: list[Direction], wanted: int) -> Fitted:
        """The likeliest fit with as many sources in the sector as the user vouches for."""
        count = self._reporter.count
        program = search.attempt(Subspace(search.family, search.sample, False).at(peaks), forced=True)
        while count(present) < wanted and (added := Moves(present).added(inside=True)):
            fits = [search.attempt(start, forced=True) for start in (added, Moves(present).split())]
            more = [each for each in fits if each is not None and count(each) > count(present)]
            present = (
                min(more, key=lambda each: each.cost)
                if more
                else present.unfitted(with_powers(added, search.sample))
            )
        return program if program and count(program) >= wanted and program.cost < present.cost else present


def _rephased(fitted: Fitted) -> bool:
    """Whether new phases explain the sample far better than scatter on the known ones does."""
    sample = copy.copy(fitted.sample)
    sample.known = sample.known and sample.known.without_phases()
    variances = [variance * (row != SCATTER) for row, variance in enumerate(fitted.variances)]
    other = fit(Start(fitted.model, fitted.x, variances), sample, fitted.cost - CHANGE_ODDS)
    return other is not None and bool(other.cost < fitted.cost - CHANGE_ODDS)


def _differs(rival: Fitted, best: Fitted) -> bool:
    """Whether it has a say in the best fit's error bars."""
    K = best.model.sources
    if rival.model.sources != K or rival.model.angles != best.model.angles:
        return True
    offset = best.model.family.manifold.offset
    return any(
        all(
            offset(rival.x[n], best.x[k]) ** 2 + rival.uncertainty[n] > 2 * best.uncertainty[k]
            for n in range(K)
        )
        for k in range(K)
    )
