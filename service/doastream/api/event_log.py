"""A running station's events: found in every result, stored, and told to whoever listens."""

import time
from collections.abc import Callable

from doastream.events.detector import EventDetector
from doastream.events.event import Event
from doastream.events.table import EventTable
from doastream.runtime.messages import Health, News, Outcome
from doastream.settings.processing import Settings
from doastream.state.store import Store

Listener = Callable[[Event, bool], None]
"""Takes an event that has changed, and whether it has just opened. It must not wait."""


class EventLog:
    table: EventTable
    """There once it has started."""

    def __init__(self, settings: Settings) -> None:
        self.listeners: list[Listener] = []
        self.open: dict[int, Event] = {}
        self.opened = 0
        """Since the service started."""
        self._stale_after_s, self._epoch = settings.stale_after, 0
        self._detector = EventDetector(settings.geometry.size, settings.station_name)

    async def start(self, store: Store) -> None:
        self.table = EventTable(store)
        self.listeners.append(lambda event, _: self.table.write(event))
        last_id, left_open = await self.table.recover()
        # From the clock, so that a restart repeats no id even if nothing was kept.
        self._detector.next_id = max(last_id + 1, int(time.time() * 1000))
        self._tell(left_open)

    def receive(self, news: News) -> None:
        if isinstance(news, Outcome) and news.epoch >= self._epoch:
            self._epoch = news.epoch
            self._tell(self._detector.update(news))
        elif isinstance(news, Health):
            is_silent = news.arrived_at and time.monotonic() - news.arrived_at > self._stale_after_s
            if is_silent or news.epoch > self._epoch:
                self.close()
                self._epoch = news.epoch

    def close(self) -> None:
        """Ends the open events. A new worker's results may follow."""
        self._tell(self._detector.close())
        self._epoch = 0

    def _tell(self, events: list[Event]) -> None:
        for event in events:
            is_new = event.open and event.id not in self.open
            self.opened += is_new
            if event.open:
                self.open[event.id] = event
            else:
                self.open.pop(event.id, None)
            for listener in self.listeners:
                listener(event, is_new)
