import time
from contextlib import closing

import pytest
import zmq

from doastream.feeds import backlog
from doastream.feeds.backlog import Backlog, LoadShedder
from doastream.feeds.open import open_feed
from doastream.formats.feed import Block, Notice
from doastream.formats.wire import encode_snapshots
from tests.support.feed_items import kinds, take
from tests.support.gnuradio import ramp, tagged
from tests.support.publisher import Publisher


@pytest.mark.parametrize(
    ("limit", "value"), [("MAX_QUEUED_BYTES", 1), ("MAX_LAG_S", -1), ("MAX_QUEUED_ITEMS", 1)]
)
def test_old_blocks_are_counted_and_notices_kept(monkeypatch, limit, value):
    monkeypatch.setattr(backlog, limit, value)
    queue = Backlog()
    for item in (Block(ramp(0, 1)), Notice("retuned", ""), Block(ramp(1, 2)), Block(ramp(2, 3))):
        queue.put(item)
    items = list(iter(lambda: queue.get(0), None))
    assert kinds(items) == ["retuned", "gap", "block"]
    assert (items[1].frames, items[2].data[0, 0].real) == (2, 2)


def simulate(interval_s, work_s, size_bytes):
    """A minute behind an endless queue, on a made-up clock: the worst age of a message, and the skips."""
    pace, now_s, worst_s, skipped = LoadShedder(), 0.0, 0.0, 0
    for index in range(round(60 / interval_s)):
        sent_s = index * interval_s
        if (wait_s := sent_s - now_s) > 0:
            now_s = sent_s
            pace.waited(wait_s, now_s)
        now_s += 1e-5 + size_bytes / 2e9
        patience_s = pace.patience_s(size_bytes, now_s)
        if patience_s is not None and sent_s + interval_s <= now_s + patience_s:
            skipped += 1
            continue
        if patience_s is not None:
            now_s += patience_s
            pace.caught_up()
        worst_s = max(worst_s, now_s - sent_s)
        now_s += work_s
    return worst_s, skipped


@pytest.mark.parametrize(("interval_s", "size_bytes"), [(0.002, 10**3), (0.002, 10**6), (0.03, 4 * 10**7)])
def test_only_a_reader_that_cannot_keep_up_skips_and_it_stays_fresh(interval_s, size_bytes):
    assert simulate(interval_s, 0.2 * interval_s, size_bytes)[1] == 0
    for overload in (1.05, 3):
        worst_s, skipped = simulate(interval_s, overload * interval_s, size_bytes)
        assert skipped
        assert worst_s < 1


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ("tcp", lambda n: encode_snapshots(ramp(n, n + 1), n)),
        ("gnuradio", lambda n: [ramp(n, n + 1).tobytes()]),
        ("gnuradio", lambda n: [tagged(n, ramp(n, n + 1))]),
    ],
)
@pytest.mark.parametrize("lossless", [False, True])
def test_a_slow_reader_jumps_to_the_newest_message_and_counts_the_rest(
    monkeypatch, scheme, message, lossless
):
    monkeypatch.setattr(backlog, "MAX_LAG_S", 0.02)
    count, used, lost, newest = 60 if lossless else 600, 0, 0, None
    with Publisher() as publisher:
        url = publisher.url.replace("tcp", scheme) + "?lossless=1" * lossless
        publisher.socket.set(zmq.XPUB_NODROP, 1)
        with closing(open_feed(url, channels=4)) as feed:
            publisher.await_subscriber()
            for n in range(count):
                publisher.send_parts(message(n))
            while newest != count - 1:
                (item,) = take(feed, 1)
                if isinstance(item, Block):
                    used, newest = used + 1, item.data[0, 0].real
                    time.sleep(0.002)
                else:
                    lost += item.frames
    assert used + lost == count
    assert (lost == 0) == lossless
