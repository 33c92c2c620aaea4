"""`serve --locate`: a station that locates from its own bearings, with no broker."""

import math
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from threadpoolctl import threadpool_limits

from doastream.api.access.rules import MAP_PAGE
from doastream.api.hub import Hub
from doastream.api.server import Site, station_site
from doastream.api.service import Service
from doastream.locate_service.app import map_routes
from doastream.locate_service.live import LiveSource
from doastream.locate_service.service import LocateService
from doastream.mqtt.topics import topic_of
from doastream.settings.locate import LocateSettings
from doastream.settings.map import MapSettings
from doastream.settings.processing import Settings

# As often as the page asks. The locator's thread shares the interpreter with the station's clients.
_FIX_RATE_HZ = 2.0
# A car goes a few metres in this time, so results that are closer together say the same.
_SPACING_S = 0.2


def locating_site(settings: Settings, input_name: str | None) -> Site:
    shared = settings.model_dump(include={*MapSettings.model_fields, "history", "max_clients"})
    # The samples' clock may be another machine's, or a recording's.
    own = LocateSettings(**shared, fix_rate=_FIX_RATE_HZ, ignore_clocks=True)
    station = Service(settings, input_name)
    source = LiveSource(own, station.store)
    locating = LocateService(own, source)
    site = station_site(station, map_routes(locating, MAP_PAGE))
    relay = _Relay(station.hub, source, settings.station_name or "mobile")

    @asynccontextmanager
    async def running() -> AsyncIterator[None]:
        async with site.running(), locating.running():
            with threadpool_limits(1), station.hub.relaying(relay):  # idle BLAS threads spin
                yield

    return site._replace(running=running)


class _Relay:
    """Hands on the station's results as a broker would, thinned out, but never missing a short burst."""

    def __init__(self, hub: Hub, source: LiveSource, station: str) -> None:
        self._hub, self._source, self._topic = hub, source, topic_of(station, "doa")
        self._sent_at: dict[tuple[str, bool], float] = {}

    def __call__(self, state: str) -> None:
        outcome, now_s = self._hub.latest.outcome, time.monotonic()
        kind = state, bool(outcome and outcome.estimate and outcome.estimate.sources)
        if now_s - self._sent_at.get(kind, -math.inf) >= _SPACING_S:
            self._sent_at[kind] = now_s
            self._source.receive(self._topic, self._hub.current(spectrum=False), False)
