"""A connection to gpsd, and a feed whose samples it places."""

import socket
import threading
import time
from dataclasses import replace

from doastream.formats.feed import Block, Feed, FeedItem
from doastream.formats.gpsd import WATCH, ArrivalClock, Reports, gpsd_address
from doastream.model.navigator import Mounting
from doastream.model.trail import Placed, Trail

_RETRY_S = 1.0
_POLL_S = 0.25
# A link that died without a word looks like a gpsd without a receiver, so both are tried afresh.
_PATIENCE_S = 10.0
_READ_BYTES = 2**14
# Keeps a flood from taking the processor: gpsd sends a few kilobytes a second.
_REST_S = 0.01


class Gps:
    """Follows gpsd in a thread of its own, and never gives up. The trail's clock is `time.monotonic`."""

    def __init__(self, url: str, mounting: Mounting) -> None:
        self._url, self._address = url, gpsd_address(url)
        self._reports = Reports(mounting)
        self.trail = self._reports.trail
        self._unheard = f"no fix has come from {url} yet; check that it is gpsd and has a receiver"
        self._reports.interrupt(self._unheard, time.monotonic())
        self._closed = threading.Event()
        threading.Thread(target=self._follow, name="gpsd", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _follow(self) -> None:
        while not self._closed.is_set():
            try:
                with socket.create_connection(self._address, _PATIENCE_S) as link:
                    trouble = self._listen(link)
            except (OSError, UnicodeError) as error:
                cause = getattr(error, "strerror", None) or error
                trouble = f"cannot reach {self._url} ({cause}); check that gpsd runs and listens there"
            self._reports.interrupt(trouble, time.monotonic())
            self._closed.wait(_RETRY_S)

    def _listen(self, link: socket.socket) -> str:
        """Returns why it ended."""
        reports, heard_at = self._reports, time.monotonic()
        reports.interrupt(self._unheard, heard_at)
        link.sendall(WATCH)
        link.settimeout(_POLL_S)
        while time.monotonic() - heard_at < _PATIENCE_S and not self._closed.wait(_REST_S):
            try:
                data = link.recv(_READ_BYTES)
            except TimeoutError:
                continue
            if not data:
                return f"{self._url} closed the connection; check that gpsd runs"
            understood, now_s = reports.understood, time.monotonic()
            reports.feed(data, now_s)
            if reports.understood > understood:
                heard_at = now_s
        return f"{self._url} has sent no report for {_PATIENCE_S:g} s; check gpsd and its receiver"


class PlacedFeed:
    """Ties each block to the trail by when it arrived. A recorded drive keeps its own trail."""

    def __init__(self, feed: Feed, gps: Gps) -> None:
        self._feed, self._gps, self._clock = feed, gps, ArrivalClock()

    def read(self, timeout_s: float) -> FeedItem | None:
        item = self._feed.read(timeout_s)
        if not isinstance(item, Block) or (item.placed and isinstance(item.placed.along, Trail)):
            return item
        at_s = self._clock.time_of(item.time, time.monotonic())
        return replace(item, placed=Placed(self._gps.trail, at_s))

    def close(self) -> None:
        self._gps.close()
        self._feed.close()
