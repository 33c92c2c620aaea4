"""What `Estimator` and `WidebandEstimator` share: the checked settings, the warnings and the empty result."""

import warnings

import numpy as np

from doastream.errors import AliasingWarning, ConvergenceWarning, SetupError
from doastream.estimation.programs.socp import checked_lambda
from doastream.estimation.result import Result, Spectrum
from doastream.estimation.setup import Setup
from doastream.estimation.tuning import Tuning
from doastream.model.types import Complexes, read_only
from doastream.solvers.status import SolverStatus


class BaseEstimator:
    def __init__(self, setup: Setup, method: str, lam: float | None, tuning: Tuning | None) -> None:
        if not isinstance(tuning, Tuning | None):
            raise SetupError(f"tuning is {tuning!r}; give a Tuning, such as Tuning(time_budget_s=0.5)")
        self._setup, self.array, self.method = setup, setup.array, method
        self.sector_deg = (setup.sector.low_deg, setup.sector.high_deg)
        self.grid_step_deg = setup.grid_step_deg
        self.lam = checked_lambda(setup, lam)
        self.tuning = (tuning or Tuning()).resolved(setup)

    def _warn_of_setup(self, texts: tuple[str, ...]) -> None:
        self.warnings = texts
        for text in texts:
            warnings.warn(text, AliasingWarning, stacklevel=3)

    def _warn_of_solver(self, status: SolverStatus | None, depth: int = 1) -> tuple[str, ...]:
        """Returns the warning, if any, as a note. The user's call is `depth` calls up."""
        if status is None or not status.detail:
            return ()
        warnings.warn(status.detail, ConvergenceWarning, stacklevel=2 + depth)
        return (status.detail,)

    def _nothing(self, noise: Complexes, snapshots: float | None, note: str) -> Result:
        grid = self._setup.reported_grid_deg
        spectrum = Spectrum(grid, read_only(np.zeros(len(grid))))
        return Result((), spectrum, self.method, snapshots, notes=(note,), noise_covariance=read_only(noise))
