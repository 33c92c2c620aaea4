"""Fixes from live results. A thread of its own locates, so that the API only reads the last situation."""

import logging
import threading
import time
from collections.abc import Callable

from doastream.locate_service.held import still_held
from doastream.locate_service.inbox import Inbox, InboxBatch
from doastream.locate_service.journal import Journal
from doastream.locate_service.listener import Listener
from doastream.locate_service.situation import Situation, too_many_bearings, why_no_fix
from doastream.locate_service.skips import Skips
from doastream.locating import Fix
from doastream.mqtt.connection import Link
from doastream.mqtt.reasons import unheard
from doastream.settings.locate import LocateSettings
from doastream.state.store import Store

_STOP_S = 1.0
_FAILURES_IN_A_ROW = 10

_log = logging.getLogger(__name__)


class LiveSource:
    def __init__(self, settings: LocateSettings, store: Store | None = None) -> None:
        """Without a broker, results come by `receive`. Raises SetupError for an unusable certificate."""
        # A station's own troubles are in its own log and status.
        self._settings, self._inbox = settings, Inbox(settings, is_logged=settings.broker is not None)
        self._listener = Listener(settings.broker, self.receive) if settings.broker else None
        self._locator = settings.locator()
        self.journal = Journal(store, settings.history) if store and store.folder else None
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None
        self._latest = (
            time.monotonic(),
            Situation("waiting", self.link.detail if self.link else "it is starting"),
        )
        self._shown: list[Fix] = []
        self._failing = 0
        self.solves, self.failures, self.solve_s = 0, 0, 0.0

    @property
    def link(self) -> Link | None:
        return self._listener.link if self._listener else None

    @property
    def backlogs_dropped(self) -> int:
        return self._listener.backlogs_dropped if self._listener else 0

    @property
    def messages(self) -> int:
        return self._inbox.messages

    @property
    def skips(self) -> Skips:
        return self._inbox.skips

    @property
    def situation(self) -> Situation:
        """Staleness is checked on reading, because a hung locator cannot report it."""
        made_at, situation = self._latest
        if time.monotonic() - made_at > self._settings.max_age + 1 / self._settings.fix_rate:
            return Situation("stale", "locating takes too long; check the machine's load", situation.time)
        return situation

    async def restore(self) -> None:
        """Before `start`."""
        if self.journal:
            reports, self._shown = await self.journal.restore(self._locator)
            self._inbox.restore(reports)

    def start(self, on_update: Callable[[], None]) -> None:
        """`on_update` runs on the locator's thread."""
        self._thread = threading.Thread(target=self._run, args=(on_update,), name="locate", daemon=True)
        if self._listener:
            self._listener.start()
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._listener:
            self._listener.stop()
        if self._thread:
            self._thread.join(_STOP_S)

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        self._inbox.receive(topic, payload, retained, time.time())

    def _run(self, on_update: Callable[[], None]) -> None:
        rest_s = 0.0
        while not self._stopping.wait(rest_s):
            started, now_s = time.monotonic(), time.time()
            batch = self._inbox.take(now_s)
            self._latest = (started, self._with_held(self._solve(batch, now_s), now_s))
            if self.journal and not self._failing:
                self.journal.add(batch.reports, batch.stations)
                self.journal.keep_emitters(self._locator, self._shown, now_s)
            on_update()
            self.solve_s = time.monotonic() - started
            # The listening thread shares the interpreter, and must have its turn or the broker's queue grows.
            rest_s = max(1 / self._settings.fix_rate - self.solve_s, self.solve_s / 2)

    def _with_held(self, situation: Situation, now_s: float) -> Situation:
        held = still_held(self._shown, situation.fixes, situation.stations, now_s - self._settings.history)
        self._shown = [*situation.fixes, *held]
        if self._listener:  # a network's /fixes holds only what is current
            return situation._replace(held=held)
        return situation._replace(fixes=sorted(self._shown))

    def _solve(self, batch: InboxBatch, now_s: float) -> Situation:
        try:
            for name in batch.withdrawn:
                self._locator.drop(name)
            for report in batch.reports:
                self._locator.add(report)
            fixes = self._locator.fixes(now_s)
        except Exception as error:  # no set of bearings may end the service
            self._failed()
            detail = f"locating failed ({type(error).__name__}); see the log"
            return Situation("error", detail, now_s, (), batch.stations)
        self.solves, self._failing = self.solves + 1, 0
        link = self.link
        if link and not link.connected:
            return Situation(
                "stale" if link.connections else "waiting", link.detail, now_s, fixes, batch.stations
            )
        if self._listener and not (self.messages or batch.stations):
            return Situation("waiting", unheard(self._listener.broker), now_s)
        return Situation("ok", self._caveat(batch, fixes), now_s, fixes, batch.stations)

    def _failed(self) -> None:
        self.failures, self._failing = self.failures + 1, self._failing + 1
        if self.failures.bit_count() == 1:  # ever more seldom
            _log.exception("locating failed; please report this")
        if self._failing % _FAILURES_IN_A_ROW == 0:  # what it remembers may be the cause
            self._locator, self._shown = self._settings.locator(), []

    def _caveat(self, batch: InboxBatch, fixes: list[Fix]) -> str | None:
        skipped = [each for each in batch.stations if each.state == "skipped"]
        if skipped:
            more = f" and {len(skipped) - 1} more are" if len(skipped) > 1 else " is"
            return f"station {skipped[0].name}{more} left out: {skipped[0].detail}"
        if left_out := self._locator.left_out:
            return too_many_bearings(left_out)
        if batch.fault:
            return f"a message was skipped on {batch.fault}"
        if fixes:
            return None
        return why_no_fix(batch.stations, self._locator.obstacle()) + (
            "" if batch.stations or not self.link else f" ({self.link.detail})"
        )
