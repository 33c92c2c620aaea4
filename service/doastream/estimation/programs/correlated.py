"""The programs for correlated and coherent sources, covariance to peaks. See docs/methods/programs.md."""

from typing import Literal, NamedTuple

import numpy as np

from doastream.errors import SetupError
from doastream.estimation.findings import Findings
from doastream.estimation.options import Solver
from doastream.estimation.peaks import Peaks
from doastream.estimation.programs.candidates import Candidates
from doastream.estimation.programs.choice import first_step, second_step
from doastream.estimation.programs.regrid import Clusters, Grid, Regridder
from doastream.estimation.setup import Setup
from doastream.estimation.tuning import Tuning, given
from doastream.model.types import Complexes, Floats
from doastream.solvers.proximal import norm
from doastream.solvers.splitting import Budget
from doastream.solvers.status import SolverStatus

# Multiples of the tolerance. The first step's error reaches the angles, while the coarse fit only has
# to say where the fine grid goes.
_FIRST_STEP_GAP = 0.1
_COARSE_GAP = 20
_MAX_REPEATS = 6
# The last fit is repeated on centred patches if they have under this share of its points.
_WIDE = 0.85
# A coarse fit serves at most this many windows, and only while its target has moved by less than this share.
_COARSE_USES, _COARSE_DRIFT = 5, 0.1
# A coarse fit that runs out of time after less work than this shows a busy machine, not a large problem.
_LARGE_WORK = 0.1


class _CoarseFit(NamedTuple):
    target: Complexes
    power: Floats
    clusters: Clusters
    uses: int = 1


class CorrelatedFit:
    """Fits a source covariance on a coarse grid, then on a fine one around its peaks."""

    def __init__(
        self, setup: Setup, method: Literal["two-step", "joint"], tuning: Tuning, solver: Solver
    ) -> None:
        if method == "joint" and not setup.noise_known:
            raise SetupError(
                "the joint program needs the noise support; give one, such as diagonal or band:1, "
                "or use the method two-step"
            )
        self.tuning = t = tuning.resolved(setup)
        self._setup, self._joint = setup, method == "joint"
        self._grids = Regridder(
            setup, given(t.coarse_step_deg), given(t.fine_step_deg), given(t.fine_span_deg)
        )
        self._budget = Budget(given(t.time_budget_s), given(t.work_limit))
        self._alpha = given(t.alpha) if method == "joint" else 1.0
        gap = given(t.tolerance)
        self._first = first_step(setup, t, solver, _FIRST_STEP_GAP * gap)
        # The joint program's trace term swamps its objective, so a rough solve of it would miss weak sources.
        # The two steps place its fine grid instead.
        self._coarse = second_step(setup, "two-step", t, solver, min(_COARSE_GAP * gap, 0.3))
        self._fine = second_step(setup, method, t, solver, gap)
        self._last: tuple[_CoarseFit, Clusters] | None = None
        self._coarse_overran = False
        """If so, a fresh start of the coarse fit would not end within the budget."""

    def reset(self) -> None:
        self._last, self._coarse_overran = None, False
        for program in (self._first, self._coarse, self._fine):
            program.reset()

    def fit(self, R: Complexes) -> Findings:
        """The spectrum is diag(P), on the fine grid near the peaks and on the coarse one elsewhere.

        The sources are every peak, detected or not, each with the whole power of its cluster.
        """
        with self._budget.running():
            return self._fit(R)

    def _fit(self, R: Complexes) -> Findings:
        grids, budget = self._grids, self._budget
        with budget.running(0.3):
            L, noise, status = self._first.solve(R, budget)
        statuses = [status]
        grid = grids.coarse
        coarse, candidates = self._reusable(R, L) or (None, None)
        if coarse is None:
            before = budget.worked
            with budget.running(0.6):
                P, status = self._coarse.solve(L, grid.steering, grid.points, budget)
            statuses.append(status)
            self._coarse_overran |= status.truncated and budget.worked - before > _LARGE_WORK
            coarse = _CoarseFit(L, _diagonal(P), grids.clusters(grid, P))
        clusters, angles_deg, power = coarse.clusters, grid.angles_deg, coarse.power
        if len(clusters.angles_deg):
            candidates = candidates or Candidates(self._setup, R, L, clusters)
            grid, P, clusters = self._refine(R if self._joint else L, candidates, statuses)
            angles_deg, power = grids.spectrum(power, grid, _diagonal(P))
        settled = len(clusters.angles_deg) and all(status.converged for status in statuses)
        self._last = (coarse, clusters) if settled else None
        if self._joint:
            noise = R - grid.steering @ P @ grid.steering.conj().T
        peaks, status = Peaks(clusters.angles_deg, clusters.power), _together(statuses).scaled(self._alpha)
        noise = _as_covariance(noise, self._setup)
        return Findings(angles_deg, power, peaks, status, clusters.covariance, noise)

    def _reusable(self, R: Complexes, L: Complexes) -> tuple[_CoarseFit, Candidates] | None:
        """The last coarse fit, if a new one would put the fine grid in the same places.

        A strong peak cannot come or go without moving the target, and a weak one is sought directly.
        """
        if self._last is None:
            return None
        coarse, fine = self._last
        candidates = Candidates(self._setup, R, L, coarse.clusters)
        if not candidates.complete(fine, self._grids.coarse.steering):
            # The last solution may already be within the coarse fit's wide gap, without the new source.
            if not self._coarse_overran:
                self._coarse.reset()
            return None
        if coarse.uses == _COARSE_USES or norm(L - coarse.target) > _COARSE_DRIFT * norm(L):
            return None
        return coarse._replace(uses=coarse.uses + 1), candidates

    def _refine(
        self, target: Complexes, candidates: Candidates, statuses: list[SolverStatus]
    ) -> tuple[Grid, Complexes, Clusters]:
        """The fit on the fine grid, repeated where it shows that the coarse peaks misled or fell short."""
        grids = self._grids

        def solve(grid: Grid) -> tuple[Grid, Complexes, Clusters]:
            P, status = self._fine.solve(target, grid.steering, grid.points, self._budget)
            statuses.append(status)
            return grid, P, grids.clusters(grid, P)

        grid, P, clusters = solve(grids.around(*candidates.leading()))
        for repeats in range(_MAX_REPEATS):
            kept, clear = candidates.counts(clusters)
            better = grids.adjusted(grid, clusters.angles_deg[:kept], clusters.angles_deg[:clear])
            if (better is None or repeats == _MAX_REPEATS // 2) and (more := candidates.joining(clusters)):
                better = grids.around(*more)
            if better is None or statuses[-1].truncated:
                break
            grid, P, clusters = solve(better)
        # A source spreads over a wide patch, and its angle would then depend on how the patch came about.
        angles_deg = clusters.angles_deg[: candidates.counts(clusters)[0]]
        centred = grids.around(angles_deg, np.zeros(len(angles_deg)))
        if 0 < len(centred.points) < _WIDE * len(grid.points) and not statuses[-1].truncated:
            return solve(centred)
        return grid, P, clusters


def _diagonal(P: Complexes) -> Floats:
    return np.asarray(np.maximum(P.diagonal().real, 0))


def _as_covariance(noise: Complexes, setup: Setup) -> Complexes:
    """Hermitian, zero off the support, and lifted by as much white noise as makes it semidefinite."""
    noise = (noise + noise.conj().T) * (0.5 * setup.support if setup.noise_known else 0.5)
    noise.flat[:: len(noise) + 1] -= min(np.linalg.eigvalsh(noise)[0], 0)
    return noise


def _together(statuses: list[SolverStatus]) -> SolverStatus:
    return SolverStatus(
        all(status.converged for status in statuses),
        sum(status.iterations for status in statuses),
        statuses[-1].objective,
        next((status.detail for status in statuses if status.detail), None),
        any(status.truncated for status in statuses),
    )
