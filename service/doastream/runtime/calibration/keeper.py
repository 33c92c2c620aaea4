"""The parent's half of a live calibration: it orders a reading, puts it in force, and can take it back.

A calibration goes in force as a change of settings, which is how a restarted worker comes to have it.
"""

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from doastream.dsp.background import ReferenceState
from doastream.errors import SetupError
from doastream.formats.arrays.calibration import CalibrationTable
from doastream.runtime.messages import MEASURED, CalibrationResult
from doastream.runtime.processes.supervisor import Supervisor, WorkerUnavailable
from doastream.settings.processing import Settings

DEFAULT_LISTENING_S, LONGEST_LISTENING_S = 3.0, 60.0
_UNDO_STEPS = 16
_JUDGING_S = 5.0

_log = logging.getLogger(__name__)


class Held(NamedTuple):
    """A calibration, or the lack of one."""

    name: str | None = None
    """As the settings show it: a file, or `live N`."""
    table: CalibrationTable | None = None
    error_deg: float | None = None
    doubt: str | None = None


class CalibrationKeeper:
    """Its orders raise SetupError if they are refused, or WorkerUnavailable, and then change nothing.

    `history` ends with the calibration in force, and `on_change` hears the new one after each order.
    """

    def __init__(
        self, supervisor: Supervisor, history: Sequence[Held], on_change: Callable[[list[Held]], None]
    ) -> None:
        self.held = history[-1]
        self.listening_s: float | None = None
        self.refusal: str | None = None
        """Why the last measurement was not taken."""
        self._supervisor = supervisor
        self._earlier: deque[Held] = deque(history[:-1], _UNDO_STEPS)
        self._on_change = on_change
        numbers = (name.removeprefix(MEASURED) for name, *_ in history if name)
        self._number = max((int(number) for number in numbers if number.isdecimal()), default=0)
        self._task: asyncio.Task[str | None] | None = None
        self._ordering = asyncio.Lock()

    @property
    def state(self) -> Literal["none", "measuring", "in_use"]:
        return "measuring" if self.listening_s else "none" if self.held.table is None else "in_use"

    @property
    def can_undo(self) -> bool:
        return bool(self._earlier or self.listening_s)

    async def measure(
        self, angle_deg: float | None, elevation_deg: float | None, seconds: float
    ) -> "asyncio.Task[str | None]":
        """Returns once the worker listens. No angle means a splitter.

        The task ends with any refusal. A later order cancels it.
        """
        async with self._ordering:
            reading = await self._supervisor.measure(angle_deg, elevation_deg, seconds)
            self._stop_waiting()
            self.listening_s, self._task = seconds, asyncio.create_task(self._take(reading, seconds))
            return self._task

    async def undo(self) -> None:
        """Call off the measurement that is under way, or else go back one step."""
        async with self._ordering:
            if not self.can_undo:
                raise SetupError("there is nothing to undo; DELETE /calibration runs without a calibration")
            if not self.listening_s:
                await self._use(self._earlier[-1])
                self._earlier.pop()
                self._changed()
            self._stop_waiting()

    async def remove(self) -> None:
        async with self._ordering:
            if self.held.table is not None:
                self._earlier.append(await self._use(Held()))
                self._changed()
            self._stop_waiting()

    async def substitute(self, held: Held, displaced: Held) -> None:
        """Puts `held` in force, if `displaced` still is. That is no order, and no step to undo."""
        async with self._ordering:
            if self.held is displaced:
                await self._use(held)

    async def reset(self, settings: Settings, reference: ReferenceState) -> None:
        """Starts again from these, with nothing learnt and nothing to undo."""
        async with self._ordering:
            await self._supervisor.change(lambda _: settings, reference)
            self.held = Held(settings.calibration, settings.calibration_table)
            self._earlier.clear()
            self._stop_waiting()

    def _changed(self) -> None:
        self._on_change([*self._earlier, self.held])

    def _stop_waiting(self) -> None:
        """The worker may still give its reading, which then goes unused."""
        if self._task is not None:
            self._task.cancel()
        self._task = self.listening_s = self.refusal = None

    async def _take(self, coming: "asyncio.Future[CalibrationResult]", seconds: float) -> str | None:
        refusal: str | None
        try:
            reading = await asyncio.wait_for(
                coming, seconds + self._supervisor.settings.stale_after + _JUDGING_S
            )
            refusal = reading.remark if reading.calibration is None else None
            if reading.calibration is not None:
                self._number += 1
                held = Held(f"{MEASURED}{self._number}", *reading[1:])
                async with self._ordering:
                    self._earlier.append(await self._use(held))
                    self._changed()
        except TimeoutError:
            refusal = "too little data arrived; check that the input is running, and calibrate again"
        except (SetupError, WorkerUnavailable) as error:
            refusal = str(error)
        if refusal:
            _log.warning("the calibration was not changed: %s", refusal)
        self._task, self.listening_s, self.refusal = None, None, refusal
        return refusal

    async def _use(self, held: Held) -> Held:
        """Returns the one that it displaces."""

        def amended(settings: Settings) -> Settings:
            if held.table is not None and settings.band is not None:
                raise SetupError("a band is selected now, and a calibration holds at one frequency only")
            return settings.with_calibration(held.name, held.table)

        await self._supervisor.change(amended)
        displaced, self.held = self.held, held
        return displaced
