import asyncio
import time
from contextlib import contextmanager

from doastream.locate_service.live import LiveSource
from doastream.settings.locate import LocateSettings
from doastream.state.store import Store
from tests.support.places import error_m
from tests.support.stations import EMITTER, encoded
from tests.support.waiting import wait_for

ROAD = [(EMITTER[0] - 0.01, EMITTER[1] + 0.001 * step) for step in range(-12, 13)]


@contextmanager
def locating(folder, **settings):
    live = LiveSource(LocateSettings(fix_rate=50, **settings), store := Store(folder))
    asyncio.run(live.restore())
    live.start(lambda: None)
    try:
        yield live
    finally:
        live.stop()
        store.close()


def send(live, station, place, ago_s=0):
    live.receive(f"doastream/{station}/doa", encoded(station, place, time=time.time() - ago_s), False)


def fix_of(live, accept=lambda fix: True):
    (fix,) = wait_for(lambda: [fix for fix in live.situation.fixes if accept(fix)])
    return fix


def test_a_trail_and_its_emitters_id_outlive_a_restart(tmp_path):
    with locating(tmp_path) as live:
        live._locator.identities.restore(6, [], 0)
        for step, place in enumerate(ROAD):
            send(live, "car", place, ago_s=5 * (len(ROAD) - 1 - step))
        before = fix_of(live)
    with locating(tmp_path) as live:
        assert fix_of(live) == before and before.id == 7
        assert len(live.situation.stations[0].route[0]) > 20
        send(live, "car", ROAD[-1])  # one bearing, which alone locates nothing
        after = fix_of(live, lambda fix: fix.time > before.time)
        assert after.id == 7 and error_m(after, EMITTER) < 20
    with locating(tmp_path, history=1e-3) as live:  # all is too old, but no id is used twice
        wait_for(lambda: live.solves)
        assert not live.situation.fixes
        send(live, "north", ROAD[0]), send(live, "south", ROAD[-1])
        assert fix_of(live).id == 8
