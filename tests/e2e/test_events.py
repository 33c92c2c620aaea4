import csv
import json

import pytest
from websockets.exceptions import ConnectionClosed

from doastream.api.schemas import Events
from tests.support.mosquitto import Mosquitto
from tests.support.publisher import Publisher
from tests.support.scenes import snapshots
from tests.support.service import ServiceProcess
from tests.support.waiting import DEADLINE_S, wait_for

STATION = "--array ula:6:0.5 --frequency 3e8 --window 1000 --stale-after 0.3 --station @roof --heading 40"


def test_events_through_a_silence_a_dead_worker_and_a_kill(tmp_path):
    def pushed(is_open):
        def read():
            return json.loads(socket.recv(DEADLINE_S))["events"]

        return wait_for(read, lambda events: events and events[0]["open"] == is_open)[0]

    def announced():
        return [(body["type"], body["id"]) for body in (json.loads(each.payload) for each in heard)]

    with Mosquitto(tmp_path) as broker, broker.listening("doastream/+/events") as heard, Publisher() as feed:
        words = ("serve", "--input", feed.url, *STATION.split(), "--state", tmp_path / "state")
        words += ("--mqtt", f"mqtt://127.0.0.1:{broker.port}")
        with ServiceProcess(*words) as service, service.websocket("/ws/events?bearing=350:10") as socket:
            with feed.streaming(snapshots(37, 1000)):
                first = pushed(True)
                metrics = service.metrics()
            assert pushed(False)["id"] == first["id"]
            assert metrics["doastream_events_open"] == metrics["doastream_sources"] == 1
            assert metrics['doastream_source_bearing_degrees{rank="1"}'] == pytest.approx(3, abs=0.5)
            with feed.streaming(snapshots(37, 1000)):
                pushed(True)
                service.family()[1].kill()
                second = pushed(False)
                third = pushed(True)
                wait_for(lambda: pushed(True), lambda event: event["end"] > third["end"] + 0.7)
                service.close()
        with ServiceProcess(*words) as service:
            ids = [first["id"], second["id"], third["id"]]
            wait_for(announced, [(kind, number) for number in ids for kind in ("start", "end")].__eq__)
            page = Events(**service.get("/events?since=-600&frequency=300MHz&limit=2"))
            assert [(each.id, each.open) for each in page.events] == [(ids[1], False), (ids[2], False)]
            assert [each["id"] for each in service.get(f"/{page.next}")["events"]] == ids[:1]
            assert service.get("/events?bearing=10:60") == {"events": [], "next": None}
            rows = list(csv.DictReader(service.request("/events.csv?until=2100-01-01").text.splitlines()))
            assert [(int(row["id"]), row["station"]) for row in rows] == [(n, "'@roof") for n in ids]
            for query in ("since=nan", "until=soon", "bearing=5", "angle=1:inf", "before=1", "limit=0"):
                refusal = service.request(f"/events?{query}")
                assert (refusal.status_code, refusal.json()["detail"].split()[0]) == (
                    422,
                    query.split("=")[0],
                )
            with (
                service.websocket("/ws/events?since=x") as socket,
                pytest.raises(ConnectionClosed, match="1008"),
            ):
                socket.recv(DEADLINE_S)
