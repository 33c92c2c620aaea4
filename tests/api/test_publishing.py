import json

import pytest

from doastream.api.service import Service
from doastream.settings.processing import Settings
from tests.support.mosquitto import Mosquitto, password_file
from tests.support.publisher import Publisher
from tests.support.scenes import snapshots
from tests.support.service import ServiceProcess
from tests.support.waiting import wait_for

STATION = "--array ula:6:0.5 --wavelength 1 --window 1000 --stale-after 0.3 --station roof/2 --heading 90"


@pytest.mark.parametrize(("port", "name"), [(8000, "shed"), (8001, "shed-8001")])
def test_a_station_without_a_name_takes_its_hosts(monkeypatch, caplog, port, name):
    monkeypatch.setattr("platform.node", lambda: "shed")
    feed = {"input": "tcp://127.0.0.1:1", "array": "ula:4:0.5", "wavelength": 1}
    service = Service(Settings(**feed, mqtt="mqtt://127.0.0.1:1", port=port))
    assert service.status().mqtt.topic == f"doastream/{name}/doa"
    assert json.loads(service.hub.current(spectrum=False))["station"] == name
    assert f"publishing as station {name!r}" in caplog.text


def test_a_station_publishes_results_then_silence_then_its_death(tmp_path):
    def newest(kind):
        return next(
            (json.loads(m.payload) for m in heard[::-1] if m.topic == f"doastream/roof%2F2/{kind}"), {}
        )

    with (
        Mosquitto(tmp_path, password_file(tmp_path, "ann", "hunter2")) as mosquitto,
        mosquitto.listening("#") as heard,
        Publisher() as feed,
        ServiceProcess(
            *("serve", "--input", feed.url, *STATION.split()),
            *("--mqtt", f"mqtt://ann:hunter2@127.0.0.1:{mosquitto.guarded_port}"),
        ) as service,
    ):
        with feed.streaming(snapshots(37, 1000)):
            result = wait_for(lambda: newest("doa"), lambda doa: doa.get("sources"))
        assert result.keys() == service.get("/doa").keys()
        assert (result["station"], result["sources"][0]["bearing_deg"]) == (
            "roof/2",
            pytest.approx(53, abs=0.5),
        )
        assert wait_for(lambda: newest("doa"), lambda doa: doa["state"] == "stale")["sources"] == []

        assert service.patch({"heading": 10}).status_code == 200
        status, metrics = service.get("/status"), service.metrics()
        assert (status["mqtt"]["connected"], status["clients"], metrics["doastream_mqtt_connected"]) == (
            True,
            0,
            1,
        )
        assert metrics["doastream_mqtt_published_total"] >= status["mqtt"]["published"] > 0
        assert "hunter2" not in f"{status} {metrics} {service.get('/config')} {service.log}"

        assert newest("status") == {"station": "roof/2", "online": True}
        service.process.kill()
        wait_for(lambda: newest("status") == {"station": "roof/2", "online": False})
