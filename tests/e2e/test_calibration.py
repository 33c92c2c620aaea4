"""Calibrating the running service."""

import os
import signal

import numpy as np
import pytest

from doastream.formats.arrays.calibration import parse_calibration
from tests.support.publisher import Publisher
from tests.support.scenes import LINE_FLAGS, snapshots
from tests.support.service import ServiceProcess
from tests.support.waiting import wait_for

GAINS_DB, PHASES_DEG = np.array([0, 1, -2, 3, 0, -1]), np.array([0, 70, -120, 160, 35, -80])
CABLES = (10 ** (GAINS_DB / 20) * np.exp(1j * np.radians(PHASES_DEG))).astype(np.complex64)
CALIBRATE = "/calibration?angle=60&seconds=0.1"


@pytest.fixture(scope="module")
def rig():
    with Publisher() as feed, ServiceProcess("serve", "--input", feed.url, *LINE_FLAGS) as service:
        yield service, feed


def test_a_calibration_mends_other_angles_outlives_the_worker_and_can_be_taken_back(rig):
    service, feed = rig
    with feed.streaming(CABLES * snapshots(60, 2000)):
        levels = service.until("/status", lambda status: status["feed"]["levels"])["feed"]["levels"]
        assert [level["level_db"] for level in levels] == pytest.approx(GAINS_DB, abs=0.3)
        assert service.send("POST", CALIBRATE).raise_for_status().json()["state"] == "in_use"
    stored = parse_calibration(service.request("/calibration.csv").text)
    assert stored.response / stored.response[0] == pytest.approx(CABLES, abs=0.03)

    service.patch({"sector": "90:170", "latitude": 59.35, "longitude": 18.07}).raise_for_status()
    wait_for(lambda: service.request("/doa.xml").text, lambda xml: "<LATITUDE>59.35<" in xml)
    os.kill(service.get("/status")["worker"]["pid"], signal.SIGKILL)
    with feed.streaming(CABLES * snapshots(125, 2000)):
        service.until_angle(125)
        assert service.get("/array")["sector_deg"] == [90, 170]
        assert service.send("DELETE", "/calibration").json()["state"] == "none"
        assert service.request("/calibration.csv").status_code == 404
        assert service.send("POST", "/calibration/undo").json()["name"] == "live 1"
        service.until_angle(125)


@pytest.mark.parametrize(("angles_deg", "cause"), [([60, 110], "source"), ([], "SNR")])
def test_without_one_clear_source_nothing_changes(rig, angles_deg, cause):
    service, feed = rig
    before = service.get("/config")
    with feed.streaming(CABLES * snapshots(angles_deg, 2000)):
        frames = service.get("/status")["feed"]["frames"]
        service.until("/status", lambda status: status["feed"]["frames"] > frames + 3)
        answer = service.send("POST", CALIBRATE)
    assert answer.status_code == 422 and cause in answer.json()["detail"]
    assert service.get("/config") == before


@pytest.mark.parametrize("query", ["", "angle=60&splitter=true", "angle=nan", "splitter=true&seconds=61"])
def test_a_bad_order_is_refused(rig, query):
    assert rig[0].send("POST", f"/calibration?{query}").status_code == 422


def test_no_route_changes_anything_through_a_proxy(rig):
    service, proxied = rig[0], {"X-Forwarded-For": "192.0.2.7"}
    paths = service.get("/openapi.json")["paths"]
    changes = [(method, path) for path, methods in paths.items() for method in methods if method != "get"]
    assert {service.send(method, path, proxied).status_code for method, path in changes} == {403}
    for path in ("/config", "/status"):
        assert service.send("GET", path, proxied).json()["read_only"] and not service.get(path)["read_only"]
