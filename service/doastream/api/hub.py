"""Holds the latest result for every client. Nothing is queued, so a slow client only skips results."""

import asyncio
import logging
import time
from collections.abc import AsyncGenerator, Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import orjson

from doastream.api.bodies import doa_body, noise_matrix, radio_json, spectrum_json
from doastream.api.event_log import EventLog
from doastream.api.history import ResultHistory
from doastream.api.metrics import Metrics
from doastream.api.signals import Filter
from doastream.logs import Throttle
from doastream.model.pose import Pose
from doastream.runtime.messages import Beam, Estimate, Health, News, Outcome, State
from doastream.runtime.state import Latest, Verdict
from doastream.settings.processing import Settings

_CLOCK_TICK_S = 0.05
_LOG_INTERVAL_S = 10.0
_BEAM_WAIT_S = 1.0

_log = logging.getLogger(__name__)


class Hub:
    def __init__(self, settings: Settings) -> None:
        self.latest, self.history, self.metrics = Latest(settings), ResultHistory(), Metrics()
        self.events = EventLog(settings)
        self._settings, self._config_version = settings, 1
        self._relays: list[Callable[[State], None]] = []
        # Both are keyed by whether the spectrum is wanted, and the second by the filter too.
        self._listeners: dict[bool, set[asyncio.Event]] = {False: set(), True: set()}
        self._pushed: dict[tuple[bool, Filter | None], str] = {}
        self._announced = (self.latest.seq, self.verdict())
        self._beam_arrived = asyncio.Event()
        self._beam_arrived.set()
        self._encoded: tuple[Estimate | None, dict[str, Any]] = (None, _spectra(None))
        self._warnings: tuple[str, ...] = ()
        self._trouble_log = Throttle(_LOG_INTERVAL_S)

    @property
    def clients(self) -> int:
        return sum(map(len, self._listeners.values()))

    def verdict(self) -> Verdict:
        return self.latest.verdict(time.monotonic())

    def age_s(self) -> float | None:
        outcome = self.latest.outcome
        return None if outcome is None else round(time.monotonic() - outcome.arrived_at, 6)

    def heard(self) -> Estimate | None:
        """The current result, if there is one."""
        return self.latest.outcome.estimate if self.latest.outcome and self.verdict().state == "ok" else None

    def pose(self) -> Pose:
        """That of the current result, or else where the station is now."""
        return (estimate.pose if (estimate := self.heard()) else None) or self._present_pose()

    def _present_pose(self) -> Pose:
        if self._settings.gps is None:
            return self._settings.fixed_pose
        return self.latest.health.pose or Pose(detail="the GPS has not been heard yet", is_live=True)

    def configure(self, settings: Settings, config_version: int) -> None:
        self._settings, self._config_version = settings, config_version

    def receive(self, message: News) -> None:
        self.latest.receive(message, time.monotonic())
        self._announce()
        self.events.receive(message)
        if isinstance(message, Outcome) and message is self.latest.outcome:
            # The clients were woken first, so this runs after their sends and does not delay them.
            asyncio.get_running_loop().call_soon(self.metrics.observe, message)
        elif isinstance(message, Health) and message.warnings != self._warnings:
            for warning in message.warnings:
                if warning not in self._warnings:
                    _log.warning("%s", warning)
            self._warnings = message.warnings

    def worker_died(self, reason: str) -> None:
        self.latest.worker_died(reason)
        self.events.close()
        self._announce()

    async def watch_clock(self) -> None:
        """A result goes stale without any message, and subscribers must hear of that too."""
        while True:
            await asyncio.sleep(_CLOCK_TICK_S)
            self._announce()
            self.history.sample(self.latest, self._announced[1].state, self._version(), time.monotonic())

    async def beam_arrived(self) -> None:
        """A result's beam comes a moment after it."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_BEAM_WAIT_S):
                while not self._beam_arrived.is_set():
                    await self._beam_arrived.wait()

    def current(self, *, spectrum: bool, wanted: Filter | None = None) -> bytes:
        """The /doa or /spectrum object as of this moment."""
        body, estimate, beam = self._doa(wanted)
        if spectrum:
            whole = self.latest.outcome.estimate if estimate and self.latest.outcome else None
            if self._encoded[0] is not whole:
                self._encoded = (whole, _spectra(whole))
            body |= self._encoded[1] | {"beam": spectrum_json(beam if estimate else None)}
            if estimate is not whole:
                body["spectrum"] = spectrum_json(estimate)
        return orjson.dumps(body)

    def noise(self, wanted: Filter | None = None) -> bytes:
        """The /noise object as of this moment."""
        body, estimate, _ = self._doa(wanted)
        body["noise_covariance"] = matrix = noise_matrix(estimate)
        if estimate is not None and matrix is None and (estimate.radio is None or estimate.signals):
            body["detail"] = f"{estimate.method} gave no noise covariance; leave --sources out, or use auto"
        return orjson.dumps(body)

    @contextmanager
    def relaying(self, relay: Callable[[State], None]) -> Iterator[None]:
        """`relay` is told of the state now, and of every new result or state. It must not wait."""
        relay(self.verdict().state)
        self._relays.append(relay)
        try:
            yield
        finally:
            self._relays.remove(relay)

    @contextmanager
    def listening(self, *, spectrum: bool) -> Iterator[asyncio.Event]:
        """Takes a client's place. The event is set whenever there is news for it."""
        self._listeners[spectrum].add(news := asyncio.Event())
        try:
            yield news
        finally:
            self._listeners[spectrum].discard(news)

    async def messages(
        self, news: asyncio.Event, *, spectrum: bool, period_s: float = 0.0, wanted: Filter | None = None
    ) -> AsyncGenerator[str, None]:
        """The current object, then the newest one each time the caller is ready and there is news.

        Results are `period_s` apart on average, or more. A change of state does not wait.
        """
        if spectrum:
            await self.beam_arrived()
        self._announce()
        news.clear()
        self.metrics.serialised["first"].inc()
        state, due_at = self._announced[1].state, time.monotonic() + period_s
        yield self.current(spectrum=spectrum, wanted=wanted).decode()
        while True:
            await news.wait()
            news.clear()
            if spectrum and not self._beam_arrived.is_set():
                continue
            if period_s and state == self._announced[1].state:
                if (rest_s := due_at - time.monotonic()) > 0:
                    await self._rest(news, rest_s)
                    continue
                due_at += period_s if -rest_s < period_s else period_s - rest_s
            state = self._announced[1].state
            yield self._shared_text(spectrum, wanted)

    async def _rest(self, news: asyncio.Event, rest_s: float) -> None:
        """Leaves `news` set: when the time is up, or earlier if there is more to look at."""
        timer = asyncio.get_running_loop().call_later(rest_s, news.set)
        try:
            await news.wait()
        finally:
            timer.cancel()

    def _shared_text(self, spectrum: bool, wanted: Filter | None) -> str:
        if (spectrum, wanted) not in self._pushed:
            self._pushed[spectrum, wanted] = self.current(spectrum=spectrum, wanted=wanted).decode()
            self.metrics.serialised["spectrum" if spectrum else "doa"].inc()
        return self._pushed[spectrum, wanted]

    def _version(self) -> int:
        return self.latest.outcome.config_version if self.latest.outcome else self._config_version

    def _doa(self, wanted: Filter | None) -> tuple[dict[str, Any], Estimate | None, Beam | None]:
        """The /doa object, the estimate behind it if that is current, and its beam."""
        verdict, outcome, beam = self.verdict(), self.latest.outcome, self.latest.beam
        estimate = outcome.estimate if outcome else None
        if wanted and estimate and verdict.state == "ok":
            estimate, beam = wanted.applied_to(estimate)
            verdict = Verdict.ok(estimate)
        body = doa_body(
            verdict,
            estimate,
            seq=self.latest.seq,
            method=self._settings.method,
            time=outcome.time if outcome else None,
            age_s=self.age_s(),
            config_version=self._version(),
            station=self._settings.station_name,
            pose=self._present_pose(),
        )
        return body, estimate if verdict.state == "ok" else None, beam

    def _announce(self) -> None:
        verdict = self.verdict()
        if (self.latest.seq, verdict) != self._announced:
            is_new_trouble = verdict.state in ("stale", "error") and verdict.state != self._announced[1].state
            if is_new_trouble and self._trouble_log.is_due(verdict.state, time.monotonic()):
                _log.warning("%s: %s", verdict.state, verdict.detail)
            self._announced = (self.latest.seq, verdict)
            self._pushed.clear()
            self._beam_arrived.clear()
            self._wake(spectrum=False)
            for relay in self._relays:
                relay(verdict.state)
        if not self._beam_arrived.is_set() and (verdict.state != "ok" or self.latest.beam is not None):
            self._beam_arrived.set()
            self._wake(spectrum=True)

    def _wake(self, *, spectrum: bool) -> None:
        for news in self._listeners[spectrum]:
            news.set()


def _spectra(estimate: Estimate | None) -> dict[str, Any]:
    return {"spectrum": spectrum_json(estimate), "radio": radio_json(estimate)}
