import asyncio
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from doastream.events import table as module
from doastream.events.event import Event
from doastream.events.table import EventTable, Selection
from doastream.state.store import Store

NOW_S = time.time()


@pytest.fixture
def table():
    with closing(Store()) as store:
        yield EventTable(store)


def event(number, start, end, is_open=False, **fields):
    return Event(number, start, end, is_open, start, 10.0)._replace(**fields)


def everything(table, selection=None):
    async def gather():
        return [each async for chunk in table.chunks(selection or Selection()) for each in chunk]

    return asyncio.run(gather())


@pytest.mark.parametrize(
    "selection",
    [
        Selection(),
        Selection(20, 30),
        Selection(band_hz=(104, 104)),
        Selection(bearing=(340, 50)),
        Selection(until=40, angle=(10, 90)),
    ],
)
def test_pages_chunks_and_the_sockets_filter_agree(table, monkeypatch, selection):
    monkeypatch.setattr(module, "_CHUNK", 7)
    rng = np.random.default_rng(0)
    events = [
        event(n, n // 4, n // 4 + n % 3, frequency_hz=100 + n % 9, bandwidth_hz=n % 5 or None)._replace(
            **{
                name: rng.uniform(0, 360)
                for name in ("angle_deg", "bearing_deg", "mirror_bearing_deg")[: n % 4]
            }
        )
        for n in range(200)
    ]
    for each in events:
        table.write(each)
    wanted, paged, before = sorted(filter(selection.passes, events), key=lambda e: (e.end, e.id)), [], None
    while page := asyncio.run(table.latest(selection, 7, before)):
        paged, before = paged + page, (page[-1].end, page[-1].id)
    assert len(wanted) > 7
    assert everything(table, selection) == paged[::-1] == wanted


def test_old_and_spare_events_go(monkeypatch):
    monkeypatch.setattr(module, "MOST_IN_MEMORY", 3)
    with closing(Store()) as store:
        table = EventTable(store)
        table.write(event(1, 5, 6))
        assert len(everything(table)) == 1  # a replayed recording's, or from before the clock was set
        table.write(event(2, NOW_S, NOW_S, is_open=True))
        assert [each.id for each in everything(table)] == [2]
        for number in range(3, 9):
            table.write(event(number, NOW_S, NOW_S + 1e10 * (number == 8)))
        assert [each.id for each in everything(table)] == [2, 6, 7, 8]


def test_the_histogram_spreads_an_event_over_its_time(table):
    for number, (start, end, bearing) in enumerate(
        [(-50, 2.5, 359), (10.2, 10.4, 4), (166.5, 900, 4), (5, 6, None)]
    ):
        table.write(event(number, start, end, bearing_deg=bearing))
    counts = asyncio.run(table.histogram(Selection(0, 168), "bearing"))
    assert np.argwhere(counts).tolist() == [[0, 119], [1, 119], [2, 119], [10, 1], [166, 1], [167, 1]]


def test_a_stored_event_opens_whole_and_a_crash_ends_it(tmp_path):
    with closing(sqlite3.connect(tmp_path / "state.db")) as db:
        db.executescript((Path(__file__).parents[1] / "released" / "events.sql").read_text())
    with closing(Store(tmp_path)) as store:
        last_id, (ended,) = asyncio.run(EventTable(store).recover())
    assert ended[:5] == (last_id, 1798161142.35, 1798161146.4, False, 1798161144.0)
    assert ended[5:20] == (40, 330, 0.5, 433.6e6, 8906.2, 25.2, 5.1, 0, None, 1, "north", 59, 18, 10, 1)
