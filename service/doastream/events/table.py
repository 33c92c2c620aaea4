"""The events in the store: written as they change, and read in pages that never hold up a write for long."""

import sqlite3
import time
from collections.abc import AsyncIterator
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from doastream.events.event import Event
from doastream.state.store import Store

MOST_AGE_S = 366 * 86_400
MOST_ON_DISK, MOST_IN_MEMORY = 2_000_000, 20_000
TIME_BINS, ANGLE_BINS = 168, 120
_CHUNK = 2000
_PRUNED_EVERY_S = 3600.0
_SELECT = f"SELECT {', '.join(Event._fields)} FROM events"
_REPLACE = f"REPLACE INTO events ({', '.join(Event._fields)}) VALUES ({', '.join('?' * len(Event._fields))})"

Cursor = tuple[float, int]
"""An event's end and id, by which events are ordered."""
Arc = tuple[float, float]
"""Where it starts, and its width, in degrees."""


class Selection(NamedTuple):
    """The events that overlap all of these ranges. `passes` and `where` must agree."""

    since: float = -np.inf
    until: float = np.inf
    band_hz: tuple[float, float] | None = None
    bearing: Arc | None = None
    angle: Arc | None = None

    def passes(self, event: Event) -> bool:
        def is_in(arc: Arc | None, *angles_deg: float | None) -> bool:
            return not arc or any(each is not None and (each - arc[0]) % 360 <= arc[1] for each in angles_deg)

        hz, reach_hz = event.frequency_hz, (event.bandwidth_hz or 0) / 2
        return (
            (event.end >= self.since and event.start <= self.until)
            and (
                not self.band_hz
                or (hz is not None and self.band_hz[0] - reach_hz <= hz <= self.band_hz[1] + reach_hz)
            )
            and is_in(self.bearing, event.bearing_deg, event.mirror_bearing_deg)
            and is_in(self.angle, event.angle_deg)
        )

    def where(self) -> tuple[str, list[float]]:
        terms, values = ["end >= ? AND start <= ?"], [self.since, self.until]
        if self.band_hz:
            terms.append(
                "frequency_hz BETWEEN ? - ifnull(bandwidth_hz, 0) / 2 AND ? + ifnull(bandwidth_hz, 0) / 2"
            )
            values += self.band_hz
        for arc, columns in (
            (self.bearing, ("bearing_deg", "mirror_bearing_deg")),
            (self.angle, ("angle_deg",)),
        ):
            if arc:  # the second range is its part past north
                terms.append(f"({' OR '.join(f'{name} BETWEEN ? AND ? OR {name} <= ?' for name in columns)})")
                values += (arc[0], sum(arc), sum(arc) - 360) * len(columns)
        return " AND ".join(terms), values


class EventTable:
    def __init__(self, store: Store) -> None:
        self._store, self._most = store, MOST_ON_DISK if store.folder else MOST_IN_MEMORY
        self._unpruned, self._pruned_at = 0, time.monotonic()

    async def recover(self) -> tuple[int, list[Event]]:
        """The highest id, and the events that a crash left open, which now end where they were last heard."""
        last_id = await self._store.read(lambda db: db.execute("SELECT max(id) FROM events").fetchone()[0])
        left_open = await self._events("open", [])
        self._prune()
        return last_id or 0, [each._replace(open=False) for each in left_open]

    def write(self, event: Event) -> None:
        self._store.write(_REPLACE, event, key=("event", event.id))
        self._unpruned += not event.open
        if self._unpruned >= self._most // 100 or time.monotonic() - self._pruned_at > _PRUNED_EVERY_S:
            self._prune()

    async def latest(self, selection: Selection, limit: int, before: Cursor | None = None) -> list[Event]:
        """Those that ended last come first."""
        where, values = selection.where()
        order = "AND (end, id) < (?, ?) ORDER BY end DESC, id DESC LIMIT ?"
        return await self._events(f"{where} {order}", [*values, *(before or (np.inf, 0)), limit])

    async def chunks(self, selection: Selection) -> AsyncIterator[list[Event]]:
        """All of them, by their ends. One that is open comes once, though its end moves on meanwhile."""
        after, sent_open = (-np.inf, 0), set[int]()
        while True:
            where, values = selection._replace(since=max(selection.since, after[0])).where()
            order = "AND (+end, id) > (?, ?) ORDER BY end, id LIMIT ?"
            chunk = await self._events(f"{where} {order}", [*values, *after, _CHUNK])
            yield [each for each in chunk if each.id not in sent_open]
            if len(chunk) < _CHUNK:
                return
            sent_open.update(each.id for each in chunk if each.open)
            after = chunk[-1].end, chunk[-1].id

    async def histogram(self, selection: Selection, of: Literal["bearing", "angle"]) -> NDArray[np.int64]:
        """(TIME_BINS, ANGLE_BINS): how many events were on in each, between `since` and `until`."""
        edges = np.linspace(selection.since, selection.until, TIME_BINS + 1).tolist()
        counts, step_s = np.zeros((TIME_BINS, ANGLE_BINS), np.int64), edges[1] - edges[0]
        for last, (since, ended_by) in enumerate(zip(edges, [*edges[1:-1], np.inf], strict=False)):
            where, values = selection._replace(since=since).where()
            cell = f"CAST(max(start - ?, 0) / ? AS INT), CAST({of}_deg * {ANGLE_BINS / 360} AS INT)"
            where += f" AND end < ? AND {of}_deg NOT NULL"
            sql = f"SELECT {cell}, count(*) FROM events WHERE {where} GROUP BY 1, 2"
            for first, row, count in await self._rows(sql, [edges[0], step_s, *values, ended_by]):
                counts[min(first, last) : last + 1, row % ANGLE_BINS] += count
        return counts

    def _prune(self) -> None:
        """Age counts from now or the newest event, whichever is earlier, since either clock may be wrong."""
        self._unpruned, self._pruned_at = 0, time.monotonic()
        old = "DELETE FROM events WHERE end < min(?, (SELECT max(end) FROM events)) - ?"
        self._store.write(old, (time.time(), MOST_AGE_S), key="old events")
        first_kept = "SELECT id FROM events ORDER BY id DESC LIMIT 1 OFFSET ?"
        spare = f"DELETE FROM events WHERE id < ({first_kept}) AND NOT open"
        self._store.write(spare, (self._most - 1,), key="spare events")

    async def _events(self, where: str, values: list[float]) -> list[Event]:
        rows = await self._rows(f"{_SELECT} WHERE {where}", values)
        return [Event(row[0], row[1], row[2], bool(row[3]), *row[4:]) for row in rows]

    async def _rows(self, sql: str, values: list[float]) -> list[Any]:
        def query(db: sqlite3.Connection) -> list[Any]:
            return db.execute(sql, values).fetchall()

        return await self._store.read(query)
