"""The data's own time, which rates are measured in."""

import math

# Counting samples is free of jitter, and is trusted while it has lately kept this close to the other clocks.
_MOST_DRIFT_S = 0.25
_DRIFT_MEMORY_S = 20.0


class DataClock:
    """Seconds that never go back: by counting samples, or else by the sender's stamps, or else by arrival."""

    def __init__(self, slack_s: float) -> None:
        """`slack_s` is how far a stamp may run ahead of arrival before it counts as a clock being set."""
        self._slack_s = slack_s
        self.now_s = 0.0
        """Since the first frame ended."""
        self._arrived_at: float | None = None
        self._sent_s: float | None = None
        self._drift_s = 0.0
        self._later_snapshots = self._frame_snapshots = 0
        self._rate_hz: float | None = None

    def tick(self, snapshots: int, rate_hz: float | None, sent_s: float | None, arrived_at: float) -> None:
        if self._arrived_at is not None:
            step_s = arrived_at - self._arrived_at
            stamped_s = 0.0 if sent_s is None or self._sent_s is None else sent_s - self._sent_s
            if 0 < stamped_s <= step_s + self._slack_s:
                step_s = stamped_s
            self.now_s += self._without_jitter(step_s, snapshots / rate_hz) if rate_hz else step_s
            self._later_snapshots += snapshots
        self._arrived_at, self._sent_s = arrived_at, sent_s
        self._frame_snapshots, self._rate_hz = snapshots, rate_hz

    def span_s(self, snapshots: int) -> float:
        """How long the newest `snapshots` took. The stated rate holds within a frame, not between frames."""
        if self._rate_hz and snapshots <= self._frame_snapshots:
            return min(snapshots / self._rate_hz, self.now_s + self._slack_s)
        return snapshots * self.now_s / self._later_snapshots if self._later_snapshots else 0.0

    def _without_jitter(self, step_s: float, sampled_s: float) -> float:
        surplus_s = step_s - min(sampled_s, step_s + self._slack_s)
        self._drift_s = self._drift_s * math.exp(-step_s / _DRIFT_MEMORY_S) + surplus_s
        return step_s - surplus_s if abs(self._drift_s) < _MOST_DRIFT_S else step_s
