"""Hands the latest situation to every client. Nothing is queued, so a slow client only skips some."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from importlib.metadata import version
from typing import TYPE_CHECKING

import orjson

from doastream.api.memory import storage_status
from doastream.locate_service import schemas
from doastream.locate_service.live import LiveSource
from doastream.locate_service.situation import Situation, fixes_json, map_json, station_json
from doastream.settings.locate import LocateSettings
from doastream.settings.map import MapSettings
from doastream.state.store import Store

if TYPE_CHECKING:
    from doastream.locate_service.saved import SavedSource

_CLOCK_TICK_S = 0.5
_MAP_KEPT_S = 0.4


class LocateService:
    def __init__(
        self, settings: LocateSettings, source: "LiveSource | SavedSource", store: Store | None = None
    ) -> None:
        """It closes the `store` when it ends."""
        self._store = store
        self.settings, self.source, self.version = settings, source, version("doastream")
        self.clients = 0
        self._started_at = time.monotonic()
        self._changed = asyncio.Event()
        self._fixes: tuple[Situation | None, bytes] = (None, b"")
        self._map: tuple[Situation | None, float, bytes] = (None, 0.0, b"")

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        if restore := getattr(self.source, "restore", None):  # files have nothing to restore
            await restore()
        clock = asyncio.create_task(self._watch_clock())
        self.source.start(_from_any_thread(self._announce))
        try:
            yield
        finally:
            clock.cancel()
            self.source.stop()
            if self._store:
                self._store.close()

    def fixes(self) -> bytes:
        if (situation := self.source.situation) is not self._fixes[0]:
            self._fixes = (situation, orjson.dumps(fixes_json(situation), option=orjson.OPT_SERIALIZE_NUMPY))
        return self._fixes[1]

    def map(self) -> bytes:
        """Drawn for all pages at once, and seldom, because hundreds of lines cost as much as a solve."""
        situation, (drawn, drawn_at, _) = self.source.situation, self._map
        if drawn is None or (situation is not drawn and time.monotonic() - drawn_at > _MAP_KEPT_S):
            body = map_json(situation) | self.settings.model_dump(include=set(MapSettings.model_fields))
            body["saved"] = not isinstance(self.source, LiveSource)
            self._map = (situation, time.monotonic(), orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY))
        return self._map[2]

    async def messages(self) -> AsyncGenerator[str, None]:
        """The current fixes, and then the newest each time that the caller is ready and they have changed."""
        sent = None
        while True:
            changed, situation = self._changed, self.source.situation
            if (situation.state, situation.detail, situation.fixes) != sent:
                sent = (situation.state, situation.detail, situation.fixes)
                yield self.fixes().decode()
            await changed.wait()

    def status(self) -> schemas.LocateStatus:
        source, situation, link = self.source, self.source.situation, self.source.link
        return schemas.LocateStatus(
            state=situation.state,
            detail=situation.detail,
            version=self.version,
            uptime_s=round(time.monotonic() - self._started_at, 3),
            broker=None if link is None else schemas.Broker(**link._asdict()),
            messages=source.messages,
            skipped=dict(source.skips.counts.copy().items()),
            last_skipped=dict(source.skips.reasons.copy().items()),
            backlogs_dropped=source.backlogs_dropped,
            solves=source.solves,
            solve_failures=source.failures,
            solve_ms=None if source.solve_s is None else round(1e3 * source.solve_s, 3),
            emitters=len(situation.fixes),
            clients=self.clients,
            storage=storage_status(self._store),
            stations=[schemas.Station(**station_json(station)) for station in situation.stations],
        )

    def _announce(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()

    async def _watch_clock(self) -> None:
        """A situation goes stale without any news, and subscribers must hear of that too."""
        while True:
            await asyncio.sleep(_CLOCK_TICK_S)
            self._announce()


def _from_any_thread(call: Callable[[], None]) -> Callable[[], None]:
    loop = asyncio.get_running_loop()

    def soon() -> None:
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(call)

    return soon
