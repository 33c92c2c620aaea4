import threading

from doastream.locate_service.live import Live
from doastream.locating import Locator
from doastream.settings.locate import LocateSettings
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import wait_for


def test_a_locator_that_fails_or_hangs_shows_and_ends_nothing(tmp_path, monkeypatch):
    def fail(*_):
        raise FloatingPointError

    released = threading.Event()
    with Mosquitto(tmp_path) as broker:
        live = Live(LocateSettings(mqtt=broker.url, max_age=0.1, fix_rate=50))
        live.start(lambda: None)
        try:
            for fixes, state, words in (
                (fail, "error", "FloatingPointError"),
                (lambda *_: released.wait() and [], "stale", "too long"),
            ):
                monkeypatch.setattr(Locator, "fixes", fixes)
                picture = wait_for(lambda: live.picture, lambda picture, words=words: words in picture.detail)
                assert picture.state == state
            released.set()
            assert wait_for(lambda: live.picture, lambda picture: "read" in picture.detail).state == "waiting"
            broker.publish("doastream/north/status", b'{"station": "north", "online": true}', retain=True)
            wait_for(lambda: live.picture.state == "ok")
        finally:
            released.set()
            live.stop()
