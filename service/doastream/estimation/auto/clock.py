"""The time budget of one estimate."""

import math
import time

PLAIN, BENT = 0.4, 0.6
"""The shares of the budget by which each search stops. The rest is for its last step, and for the report."""
_LATEST = 0.85


class Clock:
    """Shares are of this thread's own time, so that a busy machine costs no accuracy until the very end."""

    def __init__(self, budget_s: float = math.inf) -> None:
        self._budget_s, self._started, self._worked = budget_s, time.monotonic(), time.thread_time()
        self.share, self.truncated = PLAIN, False

    def late(self) -> bool:
        """Ask only where the answer cuts work short, since a yes marks the estimate as truncated."""
        passed = (time.monotonic() - self._started) / self._budget_s
        late = passed > _LATEST or (
            passed > self.share and time.thread_time() - self._worked > self.share * self._budget_s
        )
        self.truncated |= late
        return late
