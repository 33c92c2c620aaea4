"""The routes of the events."""

import asyncio
import math
import time
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated, Literal

import orjson
from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import StreamingResponse

from doastream.api import schemas
from doastream.api.event_log import EventLog
from doastream.api.signals import Filter
from doastream.errors import SetupError
from doastream.events.event import CSV_HEADER, Event, csv_rows
from doastream.events.table import Arc, Cursor, Selection

FILTERS = ("since", "until", "frequency", "bearing", "angle")
_MOST_PENDING = 1000
_TIME = "Unix seconds, an ISO 8601 time, or minus the seconds before now"


async def selection_of(
    since: Annotated[str | None, Query(description=f"Those that ended then or later: {_TIME}.")] = None,
    until: Annotated[str | None, Query(description="Those that had started by then.")] = None,
    frequency: Annotated[str | None, Query(description="Those that cover it, or touch LO:HI.")] = None,
    bearing: Annotated[str | None, Query(description="FROM:TO, clockwise, such as 350:10.")] = None,
    angle: Annotated[str | None, Query(description="The same for the angle, counter-clockwise.")] = None,
) -> Selection:
    """Raises SetupError."""
    wanted = Filter.parse(frequency)
    times = _time("since", since, -math.inf), _time("until", until, math.inf)
    return Selection(*times, wanted and wanted.range_hz, _arc("bearing", bearing), _arc("angle", angle))


Selected = Annotated[Selection, Depends(selection_of)]


def router(log: EventLog) -> APIRouter:
    routes = APIRouter(tags=["events"], responses=schemas.problems(422))

    @routes.get("/events", response_model=schemas.Events)
    async def events(
        request: Request,
        selection: Selected,
        limit: Annotated[int, Query(ge=1, le=10_000)] = 1000,
        before: Annotated[str | None, Query(description="A page's place, as given in `next`.")] = None,
    ) -> Response:
        """What was heard: the `limit` events that ended last, in the order of their starts."""
        found = await log.table.latest(selection, limit + 1, _cursor(before))
        page, more = found[:limit], None
        if len(found) > limit:
            more = "events?" + request.url.include_query_params(before=f"{page[-1].end}:{page[-1].id}").query
        body = {
            "events": [each._asdict() for each in sorted(page, key=lambda each: each.start)],
            "next": more,
        }
        return Response(orjson.dumps(body), media_type="application/json")

    @routes.get("/events.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
    async def events_csv(selection: Selected) -> Response:
        """All that match, in the order of their ends."""

        async def rows() -> AsyncIterator[bytes]:
            yield CSV_HEADER
            async for chunk in log.table.chunks(selection):
                yield csv_rows(chunk)

        headers = {"Content-Disposition": 'attachment; filename="events.csv"'}
        return StreamingResponse(rows(), media_type="text/csv", headers=headers)

    @routes.get("/events/histogram")
    async def histogram(
        selection: Selected, of: Literal["bearing", "angle"] = "bearing"
    ) -> schemas.EventHistogram:
        """How many were on, by time and direction. By default over the last hour."""
        until = time.time() if math.isinf(selection.until) else selection.until
        since = until - 3600 if math.isinf(selection.since) else selection.since
        if not 1 <= until - since < math.inf:
            raise SetupError("since is refused: it should be a second or more before until")
        counts = await log.table.histogram(selection._replace(since=since, until=until), of)
        return schemas.EventHistogram(since=since, until=until, of=of, counts=counts.tolist())

    return routes


async def messages(log: EventLog, selection: Selection) -> AsyncGenerator[str, None]:
    """The open events, then those that changed. A slow client gets only the latest form of each."""
    pending = {number: event for number, event in log.open.items() if selection.passes(event)}
    told, dropped, news = set(pending), 0, asyncio.Event()

    def hear(event: Event, _: bool) -> None:
        nonlocal dropped
        if selection.passes(event) or event.id in told:  # one that has moved out of range still has to end
            (told.add if event.open else told.discard)(event.id)
            pending[event.id] = event
            if len(pending) > _MOST_PENDING:
                del pending[next(iter(pending))]
                dropped += 1
            news.set()

    log.listeners.append(hear)
    try:
        while True:
            body = {"events": [each._asdict() for each in pending.values()], "dropped": dropped}
            pending.clear()
            news.clear()
            yield orjson.dumps(body).decode()
            await news.wait()
    finally:
        log.listeners.remove(hear)


def _time(name: str, text: str | None, otherwise: float) -> float:
    if not text:
        return otherwise
    with suppress(ValueError):
        if math.isfinite(seconds := float(text)):
            return seconds + time.time() * (seconds < 0)
    with suppress(ValueError, OverflowError):
        # In a URL, the plus of a zone stands for a space.
        when = datetime.fromisoformat(text[:11] + text[11:].replace(" ", "+"))
        return when.replace(tzinfo=when.tzinfo or UTC).timestamp()
    raise SetupError(f"{name} is refused: give {_TIME}")


def _arc(name: str, text: str | None) -> Arc | None:
    if not text:
        return None
    with suppress(ValueError):
        first, last = map(float, text.split(":"))
        if math.isfinite(last - first):
            return first % 360, last - first if last >= first else (last - first) % 360
    raise SetupError(f"{name} is refused: give a range of degrees, such as 20:40, or 350:10 across zero")


def _cursor(text: str | None) -> Cursor | None:
    if text is None:
        return None
    with suppress(ValueError):
        end, number = text.split(":")
        if math.isfinite(float(end)) and 0 <= int(number) < 2**63:
            return float(end), int(number)
    raise SetupError("before is refused: follow the `next` of an earlier answer")
