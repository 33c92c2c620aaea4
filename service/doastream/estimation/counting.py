"""`auto`'s detection, which also counts the sources for every other method that is not told how many."""

from dataclasses import replace
from functools import partial

from doastream.estimation.auto.detection import Detect
from doastream.estimation.auto.learning import ArrayPosterior
from doastream.estimation.auto.report import Detection
from doastream.estimation.auto.sample import coherence, uneven
from doastream.estimation.options import Solver
from doastream.estimation.peaks import Peaks
from doastream.estimation.programs.socp import SparseFit
from doastream.estimation.setup import Setup
from doastream.model.types import Complexes
from doastream.solvers.splitting import Budget
from doastream.solvers.status import SolverStatus

# While the last window's model holds, detection needs no program to start from.
_NOT_SOLVED = SolverStatus(True, 0, 0.0)


class SourceCounter:
    """Detection, started from the SOCP's peaks."""

    def __init__(
        self, setup: Setup, lam: float | None, solver: Solver, budget: Budget, array: ArrayPosterior | None
    ) -> None:
        self._detect, self._build = Detect(setup, budget, array), partial(SparseFit, setup, lam, solver)
        # Many streams never need the program. CVXPY loads too slowly to wait until one does.
        self._sparse = self._build() if solver == "cvxpy" else None
        self.status = _NOT_SOLVED
        """Of the last window."""

    def reset(self) -> None:
        if self._sparse is not None:
            self._sparse.reset()
        self._detect.reset()

    def __call__(self, R: Complexes, snapshots: float | None) -> Detection:
        self.status = _NOT_SOLVED

        def candidates() -> Peaks:
            self._sparse = self._sparse or self._build()
            _, peaks, self.status = self._sparse.fit(coherence(R) if uneven(R) else R)
            return peaks

        found = self._detect(R, snapshots, candidates)
        if found.truncated:
            self.status = replace(self.status, converged=False, truncated=True)
        return found
