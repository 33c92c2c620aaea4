"""The SOCP, from a covariance to peaks."""

from doastream.errors import SetupError
from doastream.estimation.options import Solver
from doastream.estimation.peaks import Peaks, sparse_peaks
from doastream.estimation.setup import Setup
from doastream.model.array import positive
from doastream.model.types import Complexes, Floats
from doastream.solvers.dictionary import Dictionary
from doastream.solvers.socp import SocpSolver, default_lambda
from doastream.solvers.status import SolverStatus


def checked_lambda(setup: Setup, lam: float | None) -> float:
    default, least = default_lambda(setup.coarray), setup.coarray.entries**-0.5
    if lam is not None and not least < positive("lam", lam) <= 1e4:
        raise SetupError(
            f"lam {lam:g} cannot work: at {least:.3g} or below, this set-up's spectrum is always zero, "
            f"and 10000 is the limit; leave it unset to use {default:.2f}"
        )
    return default if lam is None else float(lam)


class SparseFit:
    def __init__(self, setup: Setup, lam: float | None, solver: Solver) -> None:
        self._setup = setup
        lam = checked_lambda(setup, lam)
        if solver == "cvxpy":
            from doastream.solvers.reference import SocpReference  # CVXPY takes a second to load

            self._program: SocpSolver | SocpReference = SocpReference(setup.steering, setup.support, lam)
        else:
            self._program = SocpSolver(Dictionary(setup.coarray, setup.grid_deg), lam)

    def reset(self) -> None:
        self._program.reset()

    def fit(self, R: Complexes) -> tuple[Floats, Peaks, SolverStatus]:
        """The solution on the grid, its peaks, and how the solve ended."""
        setup = self._setup
        power, status = self._program.solve(R)
        return power, sparse_peaks(setup.grid_deg, power, setup.sector, 1.5 * setup.grid_step_deg), status
