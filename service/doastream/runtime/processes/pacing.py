"""When the next solve is due. A solver that cannot keep up yields to a busy ingest thread.

The two threads share the GIL and often a core. A skipped solve only delays a result, while a slow ingest
loses frames.
"""

# Ingest's load at which the solver starts to yield, and at which it does so in full.
_BUSY, _SATURATED = 0.5, 0.75
_REST_PER_SOLVE = 9.0
# Windows that mostly overlap the last one get this share of a core, but at least four solves a second.
_SHARE, _LONGEST_PERIOD_S = 0.3, 0.25


class Pacer:
    def __init__(self, period_s: float, stale_after_s: float, now_s: float, ingest_s: float) -> None:
        self._period_s, self._longest_wait_s = period_s, 0.75 * stale_after_s
        self._due_at, self._ended_at, self._ingest_s = 0.0, now_s, ingest_s

    def rest_s(
        self, started_at: float, now_s: float, cpu_s: float, ingest_s: float, span_s: float = 0.0
    ) -> float:
        """The pause after a solve that ran for `cpu_s`. `ingest_s` is all of ingest's CPU time so far.

        A costly solve lengthens the period, as long as windows of `span_s` still overlap by half.
        """
        slowed_s = min(cpu_s / _SHARE, span_s / 2, _LONGEST_PERIOD_S, self._longest_wait_s / 3)
        period_s = self._period_s and max(self._period_s, slowed_s)
        # Keep to the schedule when frames arrive a little late, but never make up for missed solves.
        on_time = started_at - self._due_at < period_s
        self._due_at = (self._due_at if on_time else started_at) + period_s
        # The load is a share of what one thread can get. On a crowded machine that is less than a core.
        solve_s = now_s - started_at
        available_s = (now_s - self._ended_at) * cpu_s / max(solve_s, cpu_s, 1e-9)
        load = (ingest_s - self._ingest_s) / max(available_s, 1e-9)
        self._ended_at, self._ingest_s = now_s, ingest_s
        pressure = min((load - _BUSY) / (_SATURATED - _BUSY), 1.0)
        # For the rest of the solve, the solver was already waiting its turn.
        owed_s = _REST_PER_SOLVE * pressure * cpu_s - max(solve_s - cpu_s, 0.0)
        # A result ages through its own solve, the rest and the next solve, and must not go stale meanwhile.
        yielded_s = min(owed_s, self._longest_wait_s - 2 * solve_s)
        return max(self._due_at - now_s, yielded_s, 0.0)

    def restart(self) -> None:
        self._due_at = 0.0
