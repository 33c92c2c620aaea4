"""How a solve ended."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class SolverStatus:
    converged: bool
    """True only if the optimality conditions were checked and hold."""
    iterations: int
    objective: float
    """The program's objective, in the covariance's own units."""
    detail: str | None = None
    """Why the solver stopped early, if it did."""
    truncated: bool = False
    """The time budget or the work limit ended the solve. The next one carries on from there."""

    def scaled(self, scale: float) -> "SolverStatus":
        """The same, for a covariance `scale` times as large."""
        return SolverStatus(
            self.converged, self.iterations, self.objective * scale, self.detail, self.truncated
        )
