"""What the API process knows, and the state that follows from it.

The state is judged here, from the age of the data, and not by the worker: a worker that is dead or
hung says nothing, and its last result must still stop being `ok`.
"""

from collections import Counter
from typing import Any, NamedTuple

from doastream.runtime.fit_watch import FitWatch
from doastream.runtime.messages import Beam, Estimate, Health, News, Outcome, State
from doastream.settings.processing import Settings

# Once a burst has been filling the window for this long, report that and not the earlier closed squelch.
_BRIEF_FILLING_S = 0.5
# For an input that has not begun, and for one that has paused.
_LIVE_ADVICE = (
    "check that the sender is running and the address is right",
    "check the sender, or raise --stale-after if it sends less often",
)
_REPLAY_ADVICE = (
    "the recording is being opened",
    "the recording is slow to read or has a very low rate, so raise --stale-after",
)


class Verdict(NamedTuple):
    state: State
    detail: str | None = None

    @classmethod
    def ok(cls, estimate: Estimate) -> "Verdict":
        return cls("ok", "; ".join(estimate.notes) or None)


class Latest:
    def __init__(self, settings: Settings) -> None:
        self._input = settings.input
        self._stale_after_s = settings.stale_after
        self._result_life_s = settings.stale_after + settings.period_s
        self.seq = 0
        """Results since the service started."""
        self.deferred = 0
        """Solves of single signals that were put off in that time."""
        self.outcome: Outcome | None = None
        self.beam: Beam | None = Beam()
        """That of the outcome's window. None while it is on its way."""
        self.health = Health()
        self._fit_watch = FitWatch()
        self._reported_at: float | None = None
        self._death: str | None = None
        self._earlier_counters: Counter[str] = Counter()

    @property
    def counters(self) -> Counter[str]:
        """Totals over every life of the worker."""
        return self._earlier_counters + Counter(self.health.counters)

    @property
    def steady_fit(self) -> dict[str, Any] | None:
        """The fit over this epoch's last few seconds."""
        return self._fit_watch.fit if self.outcome is not None else None

    def receive(self, message: News, now_s: float) -> None:
        self._reported_at, self._death = now_s, None
        if isinstance(message, Health):
            self.health = message
            if self.outcome is not None and self.outcome.epoch < message.epoch:
                self.outcome = None
        elif isinstance(message, Beam):
            if self.beam is None:  # otherwise its outcome was void
                self.beam = message
        elif message.epoch >= self.health.epoch:
            last = self.outcome
            if last is None or (last.epoch, last.config_version) != (message.epoch, message.config_version):
                self._fit_watch = FitWatch()
            if message.estimate is not None and message.estimate.fit is not None:
                self._fit_watch.see(message.estimate.fit, message.arrived_at)
            self.outcome, self.beam = message, None if message.beam_follows else Beam()
            self.seq += message.estimate is not None
            if message.estimate is not None and message.estimate.radio is not None:
                self.deferred += message.estimate.radio.deferred

    def worker_died(self, reason: str) -> None:
        self._earlier_counters = self.counters
        self.outcome, self.health, self._death = None, Health(), reason

    def verdict(self, now_s: float) -> Verdict:
        if self._death is not None:
            return Verdict("error", f"{self._death}; the worker is being restarted")
        outcome, health = self.outcome, self.health
        arrived_at = max(health.arrived_at or 0.0, outcome.arrived_at if outcome else 0.0)
        flowing = bool(arrived_at) and now_s - arrived_at <= self._stale_after_s
        if not flowing:
            return self._without_data(now_s, ever=bool(arrived_at))
        if outcome is None or (health.filling and arrived_at - outcome.arrived_at > _BRIEF_FILLING_S):
            return Verdict(health.state, health.detail)
        if now_s - outcome.arrived_at > self._result_life_s:
            return Verdict(
                "stale",
                "data is arriving, but the last result is too old; use a faster method or solver, "
                "or raise --stale-after",
            )
        if outcome.estimate is None:
            return Verdict("error", outcome.error)
        return Verdict.ok(outcome.estimate)

    def _without_data(self, now_s: float, *, ever: bool) -> Verdict:
        health, limit_s = self.health, self._stale_after_s
        # A quarter of the limit is the longest gap between reports, so silence this long is the worker's.
        if self._reported_at is not None and now_s - self._reported_at > limit_s / 2:
            if ever or now_s - self._reported_at > limit_s:
                return Verdict(
                    "stale", "the worker has stopped reporting; check the machine's load and the log"
                )
        elif health.state == "calibrating":
            return Verdict(health.state, health.detail)
        elif health.dropped_at is not None and now_s - health.dropped_at <= limit_s:
            return Verdict(
                "stale" if ever else "error", f"every frame is being dropped: {health.feed_problem}"
            )
        before, after = _LIVE_ADVICE if "://" in (self._input or "") else _REPLAY_ADVICE
        if not ever:
            advice = health.feed_problem or before
            return Verdict("waiting", f"no data has arrived from {self._input} yet; {advice}")
        advice = health.feed_problem or after
        return Verdict("stale", f"no data has arrived from {self._input} for over {limit_s:g} s; {advice}")
