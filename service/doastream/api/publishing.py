"""Hands the hub's news to the broker that --mqtt names."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import orjson

from doastream.api import schemas
from doastream.api.hub import Hub
from doastream.events.event import VERSION, Event
from doastream.settings.processing import Settings

_log = logging.getLogger(__name__)


class Publishing:
    """Does nothing without a broker."""

    def __init__(self, settings: Settings, hub: Hub) -> None:
        self._hub, self._publisher = hub, None
        if (broker := settings.broker) is None:
            return
        name = settings.station_name
        assert name is not None
        if settings.station is None:
            _log.warning("publishing as station %r; if another has that name, give --station NAME", name)
        from doastream.mqtt.publisher import Publisher  # other stations do without paho

        self._publisher = publisher = Publisher(broker, name)

        def announce(event: Event, is_new: bool) -> None:
            if is_new or not event.open:
                kind = {"version": VERSION, "type": "start" if is_new else "end"}
                publisher.announce(orjson.dumps(kind | event._asdict()))

        hub.events.listeners.append(announce)

    @contextmanager
    def running(self) -> Iterator[None]:
        if (publisher := self._publisher) is None:
            yield
            return

        def offer(state: str) -> None:
            publisher.offer(self._hub.current(spectrum=False), perishable=state == "ok")

        with self._hub.relaying(offer):
            publisher.start()
            try:
                yield
            finally:
                publisher.stop()

    def status(self) -> schemas.MqttStatus | None:
        if (publisher := self._publisher) is None:
            return None
        return schemas.MqttStatus(
            broker=publisher.broker.url,
            topic=publisher.topic,
            **publisher.link._asdict(),
            published=publisher.published,
            dropped=publisher.dropped,
        )
