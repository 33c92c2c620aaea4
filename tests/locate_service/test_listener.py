import time

from paho.mqtt.publish import multiple

from doastream.locate_service.listener import Listener
from doastream.mqtt.broker import BrokerAddress
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import wait_for


def test_a_backlog_is_dropped_for_what_comes_after(tmp_path, caplog):
    heard = []

    def slowly(_topic, payload, _retained):
        heard.append(payload[:3])
        time.sleep(0.02)

    with Mosquitto(tmp_path) as broker:
        broker.publish("doastream/a/status", b"hi", retain=True)
        listener = Listener(BrokerAddress.parse(broker.url), slowly, patience_s=0.1)
        listener.start()
        try:
            wait_for(lambda: heard)
            multiple([("doastream/a/doa", b"old" * 300)] * 500, "127.0.0.1", broker.port)
            wait_for(lambda: heard.count(b"hi") > 1)
            broker.publish("doastream/a/doa", b"new")
            wait_for(lambda: b"new" in heard)
        finally:
            listener.stop()
    assert 0 < heard.count(b"old") < 250
    assert listener.backlogs_dropped == listener.link.connections - 1 > 0
    assert "faster than they can be read" in caplog.text
