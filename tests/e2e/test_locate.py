"""`doastream locate` behind a real Mosquitto."""

import json

import pytest
from websockets.exceptions import ConnectionClosed

from doastream.locate_service.schemas import Fixes, Map
from tests.support.mosquitto import Mosquitto
from tests.support.service import ServiceProcess
from tests.support.stations import PLACES, encoded, miss_m
from tests.support.waiting import DEADLINE_S, wait_for


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("broker")) as broker:
        broker.publish("doastream/west/doa", encoded("west"), retain=True)
        flags = ("--token", "secret", "--fix-rate", 50, "--max-age", 60, "--max-clients", 1)
        with ServiceProcess("locate", "--mqtt", broker.url, *flags) as service:
            service.authorise("secret")
            service.until("/status", lambda status: status["skipped"]["retained"])
            yield broker, service


def fix_from(network, *names):
    """The fix once these stations have been heard anew."""
    broker, service = network
    before = service.get("/fixes")["time"]

    def probe():
        for name in names:
            broker.publish(f"doastream/{name}/doa", encoded(name))
        return service.get("/fixes")["features"]

    def is_new(fix):
        return fix["properties"]["time"] > before and fix["properties"]["stations"] == sorted(names)

    (fix,) = wait_for(probe, lambda fixes: fixes and is_new(fixes[0]))
    return fix


def test_bearings_become_one_point_whatever_else_arrives(network):
    broker, service = network
    for payload in (b"\xff", b" " * 300_000, encoded("north", latitude_deg=100), encoded("north", time=1)):
        broker.publish("doastream/north/doa", payload)
    assert miss_m(fix_from(network, *PLACES)) < 10
    Fixes.model_validate(service.get("/fixes"))
    metrics = service.metrics()
    causes = ("malformed", "oversized", "invalid", "old", "retained")
    assert [metrics[f'doastream_locate_skipped_total{{cause="{cause}"}}'] for cause in causes] == [1] * 5
    drawn = service.until("/map", lambda body: len(body["features"]) == 8)
    kinds = [each["properties"]["kind"] for each in Map.model_validate(drawn).features]
    assert sorted(kinds) == ["bearing"] * 3 + ["ellipse", "fix"] + ["station"] * 3


def test_a_socket_hears_that_a_station_went_offline_and_a_second_is_turned_away(network):
    broker, service = network
    fix = fix_from(network, *PLACES)
    with service.websocket("/ws/fixes?token=secret") as socket:
        assert json.loads(socket.recv(DEADLINE_S))["features"][0]["id"] == fix["id"]
        with service.websocket("/ws/fixes?token=secret") as second, pytest.raises(ConnectionClosed) as closed:
            second.recv(DEADLINE_S)
        assert closed.value.rcvd.code == 1013
        broker.publish("doastream/south/status", b'{"station": "south", "online": false}')
        wait_for(
            lambda: json.loads(socket.recv(DEADLINE_S))["features"][0]["properties"]["stations"],
            lambda stations: stations == ["north", "west"],
        )


def test_it_has_the_access_rules_of_a_station(network):
    _, service = network
    wrong = {"Authorization": "Bearer wrong"}
    public = ("/", "/healthz", "/readyz", "/static/leaflet/leaflet.js")
    private = ("/fixes", "/map", "/status", "/metrics", "/docs", "/openapi.json")
    assert {service.send("GET", path, wrong).status_code for path in public} == {200}
    assert {service.send("GET", path, wrong).status_code for path in private} == {401}
    assert {service.request(path).status_code for path in private} == {200}
    assert service.send("GET", "/fixes", {"Origin": "http://localhost:1"}).status_code == 403


def test_it_is_not_ready_without_the_broker_and_carries_on_after(network):
    broker, service = network
    fix = fix_from(network, *PLACES)
    broker.stop()
    assert broker.url in service.until("/fixes", lambda body: body["state"] == "stale")["detail"]
    assert (service.request("/readyz").status_code, service.request("/healthz").status_code) == (503, 200)
    broker.start()
    service.until("/status", lambda status: status["state"] == "ok")
    assert fix_from(network, *PLACES)["id"] == fix["id"]
