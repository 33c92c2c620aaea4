import threading

from doastream.locate_service.live import LiveSource
from doastream.locating import Locator
from doastream.settings.locate import LocateSettings
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import wait_for


def test_a_locator_that_fails_or_hangs_shows_and_ends_nothing(tmp_path, monkeypatch):
    def fail(*_):
        raise FloatingPointError

    released = threading.Event()
    with Mosquitto(tmp_path) as broker:
        live = LiveSource(LocateSettings(mqtt=broker.url, max_age=0.1, fix_rate=50))
        live.start(lambda: None)
        try:
            for fixes, state, words in (
                (fail, "error", "FloatingPointError"),
                (lambda *_: released.wait() and [], "stale", "too long"),
            ):
                monkeypatch.setattr(Locator, "fixes", fixes)
                situation = wait_for(
                    lambda: live.situation, lambda situation, words=words: words in situation.detail
                )
                assert situation.state == state
            released.set()
            assert (
                wait_for(lambda: live.situation, lambda situation: "read" in situation.detail).state
                == "waiting"
            )
            broker.publish("doastream/north/status", b'{"station": "north", "online": true}', retain=True)
            wait_for(lambda: live.situation.state == "ok")
        finally:
            released.set()
            live.stop()
