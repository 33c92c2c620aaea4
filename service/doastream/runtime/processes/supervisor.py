"""Keeps a worker running from the API's event loop, and holds the settings that are in force."""

import asyncio
import itertools
import logging
import time
from collections.abc import Callable
from typing import NamedTuple

from doastream.dsp.background import ReferenceState
from doastream.errors import SetupError
from doastream.runtime.messages import (
    Answer,
    Audio,
    CalibrationResult,
    Change,
    Command,
    Delivery,
    Learn,
    Listen,
    Measure,
    News,
    Orders,
    Outcome,
    Saved,
)
from doastream.runtime.processes.worker_handle import WorkerProcess
from doastream.settings.processing import Settings

CHANGE_LIMIT_S = 10.0
# The worker applies no change after its expiry. This is for an answer that is already on its way.
_ANSWER_GRACE_S = 1.0

# A worker that keeps failing soon after it starts is retried ever more slowly.
_FIRST_RETRY_S = 0.2
_LAST_RETRY_S = 5.0
_SETTLED_S = 1.0

_log = logging.getLogger("doastream.pipeline.supervisor")  # users' log filters know it by this name


class WorkerUnavailable(Exception):
    """A change was not made, because no worker could judge it."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}, so nothing was changed; try again shortly")


class _Pending(NamedTuple):
    change: Command
    answer: "asyncio.Future[Answer | None]"
    """None if the worker ended first."""


class Supervisor:
    """Passes on the worker's messages to `deliver`, and the reason for each of its deaths to `on_death`.

    `on_change` hears of new settings and their version before any message that follows from them.
    `on_measured` hears that `reference` or `saved` has changed.
    """

    def __init__(
        self,
        settings: Settings,
        deliver: Callable[[News], None],
        on_death: Callable[[str], None],
        on_change: Callable[[Settings, int], None] = lambda *_: None,
        reference: ReferenceState | None = None,
        on_measured: Callable[[], None] = lambda: None,
    ) -> None:
        self.settings = settings
        self.config_version = 1
        self.reference = reference or ReferenceState()
        self.saved = Saved()
        self.restarts = 0
        self._deliver = deliver
        self._on_death = on_death
        self._on_change = on_change
        self._on_measured = on_measured
        self.on_audio: Callable[[Audio], None] = lambda _: None
        self._listen = Listen()
        self._last_track_id = 0
        self._worker: WorkerProcess | None = None
        self._keeper: asyncio.Task[None] | None = None
        self._changing = asyncio.Lock()
        self._tickets = itertools.count()
        self._pending: _Pending | None = None
        self._readings: dict[int, asyncio.Future[CalibrationResult]] = {}

    @property
    def pid(self) -> int | None:
        return None if self._worker is None or self._worker.ended.is_set() else self._worker.process.pid

    async def start(self) -> None:
        """Returns once the worker runs. Raises SetupError with its reason if it cannot."""
        worker = await self._spawn()
        if worker.ended.is_set():
            raise SetupError(worker.end())
        self._keeper = asyncio.create_task(self._keep_alive(worker))

    def stop(self) -> None:
        if self._keeper is not None:
            self._keeper.cancel()
        if self._worker is not None:
            self._worker.end()

    async def change(
        self, amend: Callable[[Settings], Settings], afresh: ReferenceState | None = None
    ) -> None:
        """Put `amend(settings)` in force, after any earlier change. For `afresh`, see `Change`.

        Raises SetupError if it is refused, or WorkerUnavailable. Either way, nothing has changed.
        """

        def command(expires_at: float) -> Change | None:
            if (settings := amend(self.settings)) == self.settings and afresh is None:
                return None
            return Change(next(self._tickets), settings, self.config_version + 1, expires_at, afresh)

        await self._order(command)

    def listen(self, order: Listen) -> None:
        """It holds for later workers too."""
        self._listen = order
        if self._worker is not None:
            self._worker.send(order)

    async def learn(self, seconds: float | None) -> None:
        """Start learning a noise reference; with None, forget it. Raises like `change`."""
        await self._order(lambda expires_at: Learn(next(self._tickets), seconds, expires_at))

    async def measure(
        self, angle_deg: float | None, elevation_deg: float | None, seconds: float
    ) -> "asyncio.Future[CalibrationResult]":
        """Start measuring a calibration. Raises like `change`. Cancel the reading if it is not wanted."""
        ticket = next(self._tickets)
        reading = self._readings[ticket] = asyncio.get_running_loop().create_future()
        reading.add_done_callback(lambda _: self._readings.pop(ticket))
        try:
            await self._order(lambda until: Measure(ticket, angle_deg, elevation_deg, seconds, until))
        except BaseException:
            reading.cancel()
            raise
        return reading

    async def _order(self, command_for: Callable[[float], Command | None]) -> None:
        expires_at = time.monotonic() + CHANGE_LIMIT_S
        try:
            async with asyncio.timeout(CHANGE_LIMIT_S + _ANSWER_GRACE_S), self._changing:
                if (command := command_for(expires_at)) is None:
                    return
                answer = await self._ask(command)
                if answer.expired:
                    raise TimeoutError
        except TimeoutError:
            raise WorkerUnavailable(f"the worker did not answer within {CHANGE_LIMIT_S:g} s") from None
        if answer.refusal is not None:
            raise SetupError(answer.refusal)

    async def _ask(self, change: Command) -> Answer:
        if self._worker is None or not self._worker.reported or self._worker.ended.is_set():
            raise WorkerUnavailable("the worker is being restarted")
        self._pending = pending = _Pending(change, asyncio.get_running_loop().create_future())
        self._worker.send(change)
        try:
            # Shielded, so that an answer which ties with the time-out is still the one that is told.
            await asyncio.shield(pending.answer)
        except asyncio.CancelledError:
            if not pending.answer.done():
                raise
        finally:
            self._pending = None
        if (answer := pending.answer.result()) is None:
            raise WorkerUnavailable("the worker ended before it answered")
        return answer

    def _answered(self, answer: Answer) -> None:
        applied = answer.refusal is None and not answer.expired
        if (pending := self._pending) is not None and pending.change.ticket == answer.ticket:
            if applied and isinstance(pending.change, Change):
                self.settings, self.config_version = pending.change.settings, pending.change.config_version
                self._on_change(self.settings, self.config_version)
            self._pending = None
            pending.answer.set_result(answer)
        elif applied and self._worker is not None:
            # The client was told that nothing changed. Only a new worker makes that true again.
            self._worker.abandon("the worker applied a change after it was given up")

    def _read(self, reading: CalibrationResult) -> None:
        if (awaited := self._readings.get(reading.ticket)) is not None and not awaited.done():
            awaited.set_result(reading)

    def _pass_on(self, message: Delivery) -> None:
        if isinstance(message, CalibrationResult):
            self._read(message)
        elif isinstance(message, ReferenceState):
            self.reference = message
            self._on_measured()
        elif isinstance(message, Saved):
            self.saved = message
            self._on_measured()
        elif isinstance(message, Audio):
            self.on_audio(message)
        elif isinstance(message, Answer):
            self._answered(message)
        else:
            if isinstance(message, Outcome) and message.estimate is not None:
                for source in message.estimate.detected:  # the next worker must not reuse these ids
                    self._last_track_id = max(self._last_track_id, source["track_id"])
            self._deliver(message)

    async def _spawn(self) -> WorkerProcess:
        self._worker = worker = WorkerProcess(self._pass_on)
        await worker.connect(
            Orders(self.settings, self.config_version, self._last_track_id + 1, self.reference, self.saved)
        )
        if self._listen.tracks:
            worker.send(self._listen)
        await worker.started.wait()
        return worker

    async def _keep_alive(self, worker: WorkerProcess) -> None:
        retry_s = 0.0
        while True:
            started_at = time.monotonic()
            await worker.ended.wait()
            self._handle_death(worker)
            brief = time.monotonic() - started_at < _SETTLED_S
            failing = not worker.reported or (brief and not worker.was_killed)
            retry_s = min(2 * retry_s or _FIRST_RETRY_S, _LAST_RETRY_S) if failing else 0.0
            await asyncio.sleep(retry_s)
            self.restarts += 1
            try:
                worker = await self._spawn()
            except OSError as error:  # out of memory or processes: try again after the next pause
                worker.reported = False
                _log.error("the worker could not be started: %s", error)

    def _handle_death(self, worker: WorkerProcess) -> None:
        reason = worker.end()
        _log.error("%s; restarting the worker", reason)
        self.reference = self.reference.given_up("the worker was restarted meanwhile; learn it again")
        for ticket in self._readings:
            self._read(
                CalibrationResult(ticket, remark="the worker was restarted meanwhile; calibrate again")
            )
        self._on_death(reason)
        if self._pending is not None:
            self._pending.answer.set_result(None)
            self._pending = None
