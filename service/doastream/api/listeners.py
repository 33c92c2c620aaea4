"""Who listens to what. Each listener has a bounded queue of its own, so a slow one delays nobody."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from doastream.api import schemas
from doastream.api.signals import Filter
from doastream.formats import wav
from doastream.runtime.messages import Audio, Estimate, Listen
from doastream.runtime.state import Latest
from doastream.separation.base import Mode
from doastream.settings.processing import Settings

QUEUE_S = 1.0
STALLED_S = 30.0
"""A listener that takes nothing for this long gives up its place."""


class Listener:
    """With no `track`, it stays with a source until it stops, then takes the strongest that `passes`."""

    def __init__(self, mode: Mode | None, track: int | None, passes: Filter | None) -> None:
        self.mode, self.track, self._passes, self.is_fixed = mode, track, passes, track is not None
        self.channels = 2 if mode == "iq" else 1
        self.rate_hz = 0.0
        """Known from the worker's first answer."""
        self.ended: str | None = None
        """Why."""
        self.taken_at = time.monotonic()
        self._queue: deque[bytes] = deque()
        self._news = asyncio.Event()

    def choose(self, estimate: Estimate) -> None:
        if self.is_fixed:
            return
        sources = (self._passes.applied_to(estimate)[0] if self._passes else estimate).direct
        if sources and all(each["track_id"] != self.track for each in sources):
            self.track = max(sources, key=lambda each: each["power_db"])["track_id"]

    def silence(self, samples: float) -> bytes:
        return bytes(round(samples) * self.channels * wav.SAMPLE_BYTES)

    def put(self, audio: Audio) -> float:
        """Returns the seconds that were dropped to make room."""
        self.rate_hz, dropped = audio.rate_hz, 0
        bytes_per_s = audio.rate_hz * self.channels * wav.SAMPLE_BYTES
        if audio.length:
            while sum(map(len, self._queue)) > QUEUE_S * bytes_per_s:
                dropped += len(self._queue.popleft())
            self._queue.append(audio.tracks.get(self.track or 0) or self.silence(audio.length))
        self._news.set()
        return dropped / bytes_per_s

    def end(self, reason: str) -> None:
        self.ended = reason
        self._news.set()

    async def wait(self, at_most_s: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(at_most_s):
                await self._news.wait()

    def take(self) -> bytes:
        data, self._queue, self.taken_at = b"".join(self._queue), deque(), time.monotonic()
        self._news.clear()
        return data


class Listeners:
    """`order` tells the worker what is wanted."""

    def __init__(self, order: Callable[[Listen], None]) -> None:
        self._order, self._ordered = order, Listen()
        self._all: set[Listener] = set()
        self.heard_at: dict[int, float] = {}
        """The tracks that may yet be heard again."""
        self._epoch: int | None = None
        self._estimate: Estimate | None = None
        self._refused, self._slow_s, self._overload_s = 0, 0.0, 0.0

    def has_room(self, places: int) -> bool:
        self._refused += (is_full := len(self._all) >= places)
        return not is_full

    @contextmanager
    def placed(self, listener: Listener) -> Iterator[None]:
        self._all.add(listener)
        if self._estimate:
            listener.choose(self._estimate)
        self._update(is_new=True)
        try:
            yield
        finally:
            self._all.discard(listener)
            self._update()

    def follow(self, latest: Latest, settings: Settings) -> None:
        """Call it with all news of the worker. No track outlasts its epoch, or its worker."""
        now_s, outcome = time.monotonic(), latest.outcome
        estimate = outcome.estimate if outcome else None
        if self._epoch != (epoch := outcome.epoch if outcome else None):
            self._epoch, self.heard_at = epoch, {}
        if estimate and estimate is not self._estimate:
            self.heard_at |= {source["track_id"]: now_s for source in estimate.detected}
            for listener in self._all:
                listener.choose(estimate)
        self._estimate, hold_s = estimate, max(settings.hold_s, settings.stale_after)
        self.heard_at = {track: at for track, at in self.heard_at.items() if now_s - at <= hold_s}
        self._update()

    def receive(self, audio: Audio) -> None:
        for listener in self._all:
            if listener.mode != audio.mode:
                continue
            self._overload_s += audio.dropped_s
            if audio.refusal or round(listener.rate_hz) not in (0, round(audio.rate_hz)):
                listener.end(audio.refusal or "the rate changed")
            else:
                self._slow_s += listener.put(audio)
        self._update()

    def close(self) -> None:
        for listener in self._all:
            listener.end("the service is stopping")

    def status(self) -> schemas.ListenStatus:
        lost_s = schemas.LostAudio(slow=round(self._slow_s, 3), overload=round(self._overload_s, 3))
        return schemas.ListenStatus(listeners=len(self._all), refused=self._refused, lost_s=lost_s)

    def _update(self, is_new: bool = False) -> None:
        tracks: dict[Mode | None, frozenset[int]] = {}
        for listener in list(self._all):
            if listener.is_fixed and listener.track not in self.heard_at:
                listener.end("the track has ended")
            elif time.monotonic() - listener.taken_at > STALLED_S:
                listener.end("the listener has stalled")
            if listener.ended:
                self._all.remove(listener)
            else:
                own = self.heard_at.keys() & {listener.track}
                tracks[listener.mode] = tracks.get(listener.mode, frozenset()).union(filter(None, own))
        if is_new or tracks != self._ordered.tracks:
            self._ordered = Listen(tracks)
            self._order(self._ordered)
