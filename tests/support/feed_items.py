"""Reading a live feed in tests."""

import time

from doastream.formats.feed import Block
from tests.support.waiting import DEADLINE_S


def take(feed, count):
    events, deadline = [], time.monotonic() + DEADLINE_S
    while len(events) < count:
        assert time.monotonic() < deadline, f"gave up waiting; saw {kinds(events)}"
        events += filter(None, [feed.read(0.05)])
    return events


def until(feed, kind):
    """Every event up to and including the first of that kind."""
    events, deadline = [], time.monotonic() + DEADLINE_S
    while kinds(events[-1:]) != [kind]:
        assert time.monotonic() < deadline, f"gave up waiting; last saw {events[-1:]}"
        events += take(feed, 1)
    return events


def kinds(events):
    return ["block" if isinstance(event, Block) else event.kind for event in events]
