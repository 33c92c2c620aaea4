"""When a worker counts as hung. The worker watches its own threads, and its parent watches the whole."""

from doastream.errors import DoaError
from doastream.settings.processing import Settings

CHECK_INTERVAL_S = 0.25
SUSPENDED_LIMIT_S = 2.0
INGEST_LIMIT_S = 10.0
START_LIMIT_S = 120.0
_SILENCE_LIMIT_S = 5.0
_SOLVE_LIMITS_S = {"native": 30.0, "cvxpy": 600.0}


def solve_limit_s(settings: Settings) -> float:
    return _SOLVE_LIMITS_S[settings.solver] + 2 * (settings.time_budget or 0.0)


def silence_limit_s(settings: Settings) -> float:
    """CVXPY's solvers may hold the GIL for a whole solve, which silences every thread."""
    return solve_limit_s(settings) if settings.solver == "cvxpy" else _SILENCE_LIMIT_S


class Stall:
    """Measures how long something has shown no progress.

    Time during which the watcher itself did not run is left out: after a paused container or a
    suspended laptop, nobody has had the chance to make progress.
    """

    def __init__(self) -> None:
        self._mark: object = None
        self._checked_at = self._stalled_s = 0.0

    def seconds(self, mark: object, now_s: float) -> float:
        """`mark` changes with any progress. It is None while none is due."""
        if mark is None or mark != self._mark:
            self._stalled_s = 0.0
        else:
            self._stalled_s += min(now_s - self._checked_at, 2 * CHECK_INTERVAL_S)
        self._mark, self._checked_at = mark, now_s
        return self._stalled_s


class ThreadWatch:
    def __init__(self, settings: Settings) -> None:
        self._solve_limit_s = solve_limit_s(settings)
        self._ingest, self._solve = Stall(), Stall()

    def check(self, read_at: float, solving_since: float | None, now_s: float) -> None:
        """Raises DoaError if a thread hangs. Even a silent feed's `read` returns every second."""
        if self._ingest.seconds(read_at, now_s) > INGEST_LIMIT_S:
            raise DoaError(f"the worker hung: reading the input was stuck for {INGEST_LIMIT_S:g} s")
        if self._solve.seconds(solving_since, now_s) > self._solve_limit_s:
            raise DoaError(
                f"the worker hung: one solve took over {self._solve_limit_s:g} s; "
                "if it needs that long, raise --time-budget"
            )
