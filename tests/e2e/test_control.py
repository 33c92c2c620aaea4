import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from websockets.exceptions import ConnectionClosed

from tests.support.scenes import LINE_FLAGS, snapshots
from tests.support.waiting import DEADLINE_S


def test_changes_apply_whole_or_not_at_all_and_outlive_the_worker(start, publisher):
    service = start(
        "serve", "--input", publisher.url, *LINE_FLAGS, "--stale-after", "60", "--station", "Roof"
    )
    publisher.await_subscriber()
    publisher.send(snapshots(61, 500))
    assert service.until_angle(61)["station"] == "Roof"

    before = service.get("/config")
    refused = service.patch({"heading": 10, "window": 100, "noise": "band:5"})
    assert (refused.status_code, service.get("/config")) == (422, before)
    assert "covers the whole" in refused.json()["detail"]
    assert service.patch({}).json() == before

    changed = service.patch({"heading": 10, "method": "music", "sources": 1}).json()
    assert changed == before | {"heading": 10, "method": "music", "sources": 1, "config_version": 2}
    doa = service.until("/doa", lambda doa: doa["config_version"] == 2)  # with no further frame
    assert (doa["method"], doa["sources"][0]["bearing_deg"]) == ("music", pytest.approx(309, abs=0.3))

    with publisher.streaming(snapshots(61, 250)), ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda k: service.patch({"window": 100 + k}).json(), range(16)))
    assert sorted(answer["config_version"] for answer in answers) == list(range(3, 19))
    assert [answer["window"] for answer in answers] == list(range(100, 116))
    status = service.until("/status", lambda status: status["feed"]["frames"] == publisher.seq)
    assert not any(status["feed"]["lost"].values())
    assert all(" INFO settings changed: " in line for line in service.log.splitlines()[1:])

    counted = service.metrics()
    psutil.Process(status["worker"]["pid"]).kill()
    publisher.await_subscriber()
    assert service.get("/doa")["sources"] == []
    publisher.send(snapshots(130, 500))
    doa = service.until_angle(130)
    assert (doa["config_version"], doa["snapshots"]) == (18, service.get("/config")["window"])
    assert "signal 9" in service.log
    metrics = service.metrics()
    assert metrics["doastream_worker_restarts_total"] == 1
    assert metrics["doastream_solve_seconds_count"] == metrics["doastream_results_total"]
    assert all(metrics[name] >= counted[name] for name in counted if "_total" in name or "_bucket" in name)

    manual = (Path(__file__).parents[2] / "docs/reference/api.md").read_text()
    text = service.request("/metrics").text
    names = [line.split()[2] for line in text.splitlines() if line.startswith("# TYPE doastream")]
    assert [name for name in names if name not in manual and not name.endswith("_created")] == []


def test_clients_past_the_cap_or_with_a_bad_rate_are_told_why(start, publisher):
    service = start("serve", "--input", publisher.url, *LINE_FLAGS, "--max-clients", "1")

    def refusal(path):
        with service.websocket(path) as websocket, pytest.raises(ConnectionClosed) as closed:
            websocket.recv(DEADLINE_S)
        return closed.value.rcvd.code

    assert {refusal(f"/ws/doa?rate={rate}") for rate in ("0", "-1", "nan", "fast", "")} == {1008}
    with service.websocket("/ws/doa?rate=2") as websocket:
        assert json.loads(websocket.recv(DEADLINE_S))["state"] == "waiting"
        assert refusal("/ws/spectrum") == 1013
    assert service.metrics()["doastream_clients_refused_total"] == 1
