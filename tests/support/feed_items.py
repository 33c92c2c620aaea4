"""Reading a live feed in tests."""

import time

from doastream.formats.feed import Block
from tests.support.waiting import DEADLINE_S


def take(feed, count):
    items, deadline = [], time.monotonic() + DEADLINE_S
    while len(items) < count:
        assert time.monotonic() < deadline, f"gave up waiting; saw {kinds(items)}"
        items += filter(None, [feed.read(0.05)])
    return items


def until(feed, kind):
    """Every item up to and including the first of that kind."""
    items, deadline = [], time.monotonic() + DEADLINE_S
    while kinds(items[-1:]) != [kind]:
        assert time.monotonic() < deadline, f"gave up waiting; last saw {items[-1:]}"
        items += take(feed, 1)
    return items


def kinds(items):
    return ["block" if isinstance(item, Block) else item.kind for item in items]
