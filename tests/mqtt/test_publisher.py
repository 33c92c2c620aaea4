import json
import socket

import pytest

from doastream.mqtt import publisher as module
from doastream.mqtt.broker import BrokerAddress
from doastream.mqtt.publisher import Publisher
from doastream.mqtt.topics import ALL_RESULTS, ALL_STATUSES, station_of, topic_of
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import DEADLINE_S, wait_for


@pytest.fixture
def north(mosquitto, started):
    publisher = started(Publisher(BrokerAddress.parse(mosquitto.url), "north"))
    wait_for(lambda: publisher.link.connected)
    return publisher


def deliver(publisher, heard, payload):
    """The payloads heard up to and with this one."""
    publisher.offer(payload, perishable=False)
    return wait_for(lambda: [message.payload for message in heard], lambda payloads: payload in payloads)


def test_only_the_status_is_retained_and_a_clean_exit_ends_it(mosquitto, north):
    north.offer(b"result")
    wait_for(lambda: north.published == 1)
    with mosquitto.listening("doastream/#") as heard:
        north.stop()
        wait_for(lambda: len(heard) > 1)
    with mosquitto.listening("doastream/#") as later:
        wait_for(lambda: later)
    assert [(each.topic, each.retain, json.loads(each.payload)) for each in (heard[0], *later)] == [
        ("doastream/north/status", True, {"station": "north", "online": online}) for online in (True, False)
    ]


def test_awkward_names_keep_to_one_level_and_to_themselves(mosquitto, started):
    names = ["roof/2", "roof%2F2", "+", "#", "a\0b\n\x7f\x85\uffff", "Söder 1", "$SYS"]
    with mosquitto.listening(ALL_RESULTS) as heard:
        for name in names:
            started(Publisher(BrokerAddress.parse(mosquitto.url), name)).offer(
                name.encode(), perishable=False
            )
        wait_for(lambda: len(heard) == len(names))
    assert {station_of(each.topic): each.payload.decode() for each in heard} == {name: name for name in names}
    assert topic_of("Söder 1/2", "doa") == "doastream/Söder 1%2F2/doa"


@pytest.mark.parametrize("limit", ["FRESH_S", "PATIENCE_S"])
def test_nothing_offered_to_a_frozen_broker_arrives_when_it_wakes(mosquitto, north, monkeypatch, limit):
    with mosquitto.listening(north.topic) as heard:
        deliver(north, heard, b"before")
        wait_for(lambda: north.published == 1)
        with mosquitto.frozen(), monkeypatch.context() as patch:
            patch.setattr(module, limit, 0.05)
            for _ in range(1000):
                north.offer(b"old" * 1000)
            wait_for(lambda: north.dropped == 1000 if limit == "FRESH_S" else not north.link.connected)
            assert limit == "FRESH_S" or "does not answer" in north.link.detail
        wait_for(lambda: north.link.connected and north.dropped == 1000)
        assert deliver(north, heard, b"after") == [b"before", b"after"]
    with mosquitto.listening(ALL_STATUSES) as statuses:
        assert json.loads(wait_for(lambda: statuses)[-1].payload)["online"]


@pytest.mark.parametrize(("perishable", "counts"), [(True, (0, 1)), (False, (1, 0))])
def test_a_state_waits_for_the_broker_and_a_result_does_not(tmp_path, started, perishable, counts):
    mosquitto = Mosquitto(tmp_path)
    publisher = started(Publisher(BrokerAddress.parse(mosquitto.url), "north"))
    publisher.offer(b"early", perishable=perishable)
    with mosquitto:
        wait_for(lambda: publisher.link.connected and publisher.published + publisher.dropped)
        assert (publisher.published, publisher.dropped) == counts


def test_a_restarted_broker_is_greeted_again(mosquitto, north):
    mosquitto.restart()
    with mosquitto.listening("doastream/#") as heard:
        assert deliver(north, heard, b"again") == [b'{"station":"north","online":true}', b"again"]


def test_a_forbidden_topic_is_named_and_counts_as_dropped(tmp_path, started):
    (rules := tmp_path / "acl").write_text("topic write doastream/north/#\n")
    with Mosquitto(tmp_path, ["allow_anonymous true", f"acl_file {rules}"]) as mosquitto:
        broker = BrokerAddress("127.0.0.1", mosquitto.guarded_port)
        allowed, forbidden = (started(Publisher(broker, name)) for name in ("north", "south"))
        for publisher in (allowed, forbidden):
            publisher.offer(b"state", perishable=False)
        wait_for(lambda: allowed.published and "refuses doastream/south/doa" in forbidden.link.detail)
    assert (forbidden.published, forbidden.dropped) == (0, 1)


@pytest.mark.parametrize("limit", ["message_size_limit", "max_packet_size"])
def test_a_size_limit_is_named(tmp_path, started, caplog, limit):
    with Mosquitto(tmp_path, [f"{limit} 300"]) as mosquitto:
        started(Publisher(BrokerAddress.parse(mosquitto.url), "north")).offer(b"x" * 1000, perishable=False)
        wait_for(lambda: limit in caplog.text)
    assert "--station" not in caplog.records[0].message


def test_two_stations_of_one_name_are_told(mosquitto, north, started, caplog):
    started(Publisher(north.broker, "north"))
    wait_for(lambda: "another station has this name" in caplog.text)


def test_a_broker_that_refuses_version_5_is_offered_311(started):
    versions = []
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(DEADLINE_S)
        started(Publisher(BrokerAddress(*server.getsockname()), "north"))
        for _ in range(2):
            with server.accept()[0] as peer:
                versions.append(peer.recv(4096).partition(b"MQTT")[2][0])
                peer.sendall(bytes([0x20, 2, 0, 1]))  # CONNACK: unacceptable protocol version
    assert versions == [5, 4]


def test_events_wait_for_the_broker_and_keep_their_order(mosquitto, started):
    publisher, payloads = (
        Publisher(BrokerAddress.parse(mosquitto.url), "north"),
        [b"%d" % n for n in range(30)],
    )
    for payload in payloads:
        publisher.announce(payload)
    with mosquitto.listening("doastream/north/events") as heard:
        started(publisher)
        wait_for(lambda: [each.payload for each in heard], payloads.__eq__)
