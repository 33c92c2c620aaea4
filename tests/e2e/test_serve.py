import json
import signal
import socket

import numpy as np
import psutil
import pytest

from doastream.api import schemas
from doastream.formats.wire import encode_covariance
from tests.support.publisher import Publisher, free_port
from tests.support.scenes import LINE_FLAGS, snapshots
from tests.support.service import run_command
from tests.support.waiting import DEADLINE_S, is_gone, wait_for


def next_with(websocket, accept):
    return wait_for(lambda: json.loads(websocket.recv(DEADLINE_S)), accept)


def test_every_route_serves_its_schema(start, publisher):
    service = start("serve", "--input", publisher.url, *LINE_FLAGS, "--heading", "10", "--stale-after", "60")
    publisher.await_subscriber()
    assert service.request("/healthz").status_code == 200
    assert service.request("/readyz").status_code == 503
    with service.websocket("/ws/doa") as doas, service.websocket("/ws/spectrum") as spectra:
        assert schemas.Doa.model_validate_json(doas.recv(DEADLINE_S)).state == "waiting"
        publisher.send(snapshots(61, 500), time=1234.5)
        doa = schemas.Doa(**next_with(doas, lambda doa: doa["state"] == "ok"))
        pushed = next_with(spectra, lambda doa: doa["state"] == "ok")
        assert service.get("/status")["clients"] == 2
    assert (doa.seq, doa.time, doa.snapshots, doa.converged) == (1, 1234.5, 500, True)
    assert doa.sources[0].angle_deg == pytest.approx(61, abs=0.3)
    assert doa.sources[0].bearing_deg == pytest.approx(309, abs=0.3)
    spectrum = schemas.DoaWithSpectrum(**service.get("/spectrum")).spectrum
    assert spectrum.model_dump() == pushed["spectrum"]
    assert spectrum.angles_deg[np.argmax(spectrum.power)] == pytest.approx(61, abs=0.3)
    beam = schemas.Spectrum(**pushed["beam"])
    assert beam.angles_deg[np.argmax(beam.power)] == pytest.approx(61, abs=2)
    history = schemas.History(**service.until("/history", lambda history: history["angles_deg"]))
    assert history.results[-1].sources == doa.sources
    assert history.angles_deg[np.argmax(history.results[-1].beam_db)] == pytest.approx(61, abs=2)
    layout = service.until("/array", lambda layout: layout["sector_deg"])
    assert (layout["positions_m"][5], layout["axis_deg"], layout["sector_deg"]) == ([2.5, 0], 0, [0, 180])
    assert service.request("/docs").status_code == 200
    assert service.request("/readyz").status_code == 200
    assert service.get("/config")["array"] == "ula:6:0.5"
    assert {"Doa", "Status", "Settings"} <= service.get("/openapi.json")["components"]["schemas"].keys()
    status = service.until("/status", lambda status: not status["clients"] and status["feed"]["frames"])
    assert status["results"] == 1, "an unchanged window is not solved again"
    assert len(service.log.splitlines()) == 1

    samples = snapshots(130, 1000).astype(complex)
    publisher.send_parts(encode_covariance(samples.T @ samples.conj() / 1000, 1000, publisher.seq))
    assert service.until_angle(130)["snapshots"] == 1000


def test_bad_frames_are_counted_and_leave_the_window_clean(start, publisher):
    flags = ("--window", "1000", "--stale-after", "60", "--update-rate", "0")
    service = start("serve", "--input", publisher.url, *LINE_FLAGS, *flags)
    publisher.await_subscriber()
    publisher.send(snapshots(61, 500))
    for _ in range(50):
        publisher.send_parts([b"snapshots", b"{not json", b""])
    publisher.send(snapshots(120, 500)[:, :4])
    poisoned = 100 * snapshots(120, 500)
    poisoned[7, 2] = np.nan
    publisher.send(poisoned)
    publisher.seq += 3
    status = service.until("/status", lambda status: status["feed"]["lost"]["non_finite"])
    assert (status["state"], status["results"]) == ("waiting", 0)
    assert "500 of 1000" in status["detail"]
    publisher.send(snapshots(61, 500, seed=1))
    assert service.until_angle(61)["snapshots"] == 1000
    feed = service.until("/status", lambda status: status["feed"]["frames"] == 2)["feed"]
    assert feed["lost"] == {"gap": 3, "malformed": 50, "wrong_size": 1, "oversized": 0, "non_finite": 1}
    assert 1 <= service.log.count("(malformed") < 5


def test_publisher_may_start_late_fall_silent_and_restart(start):
    url = f"tcp://127.0.0.1:{free_port()}"
    service = start(
        "serve", "--input", url, "--array", "ula:6:0.5", "--wave-speed", "300", "--stale-after", ".5"
    )
    assert url in service.until_state("waiting")["detail"]
    with service.websocket("/ws/spectrum") as websocket:
        with Publisher(url) as publisher, publisher.streaming(snapshots(61, 250), frequency_hz=300):
            service.until_angle(61)
            next_with(websocket, lambda doa: doa["state"] == "ok")
        stale = next_with(websocket, lambda doa: doa["state"] == "stale")
    assert stale["sources"] == stale["spectrum"]["power"] == []
    assert service.request("/readyz").status_code == 503
    retuned = snapshots(140, 50, wavelength_m=2)
    with Publisher(url) as publisher, publisher.streaming(retuned, frequency_hz=150):
        assert service.until_state("ok")["sources"][0]["angle_deg"] == pytest.approx(140, abs=1)


def test_a_hung_worker_goes_stale_and_is_replaced(start, publisher):
    service = start("serve", "--input", publisher.url, *LINE_FLAGS, "--stale-after", "0.5")
    with publisher.streaming(snapshots(61, 250)):
        before = service.until_angle(61)
        worker = psutil.Process(service.get("/status")["worker"]["pid"])
        worker.suspend()
        service.until("/doa", lambda doa: doa["state"] == "stale" and "worker" in doa["detail"])
        assert service.request("/readyz").status_code == 503
        assert service.patch({"heading": 10}).status_code == 503
        wait_for(lambda: is_gone(worker))
        after = service.until_angle(61)
    assert after["seq"] > before["seq"]
    assert after["sources"][0]["track_id"] > before["sources"][0]["track_id"]
    assert (after["config_version"], after["sources"][0]["bearing_deg"]) == (1, None)
    assert service.get("/status")["worker"]["restarts"] == 1
    assert "hung" in service.log


def test_a_client_that_never_reads_holds_up_nobody_and_not_the_shutdown(start, publisher):
    service = start("serve", "--input", publisher.url, *LINE_FLAGS, "--update-rate", "0")
    with (
        publisher.streaming(snapshots(61, 250), interval_s=0.002),
        service.websocket("/ws/spectrum", max_queue=1, close_timeout=0) as slow,
        service.websocket("/ws/spectrum", max_queue=1, close_timeout=0),
    ):
        with service.websocket("/ws/doa", max_queue=None) as quick:
            start_seq = json.loads(quick.recv(DEADLINE_S))["seq"]
            while json.loads(quick.recv(DEADLINE_S))["seq"] < start_seq + 500:
                pass
        seen = []
        while not seen or seen[-1] < start_seq + 500:
            seen.append(json.loads(slow.recv(DEADLINE_S))["seq"])
        assert seen == sorted(seen)
        assert len(seen) < 400
        family = service.family()
        service.process.terminate()
        assert service.process.wait(DEADLINE_S) == 0
        assert all(map(is_gone, family))
    assert "Traceback" not in service.log


def test_a_recording_is_replayed_in_a_loop(start, tmp_path):
    np.save(tmp_path / "take.npy", snapshots(61, 600)[:, ::-1].T)
    service = start(
        "serve", "--input", tmp_path / "take.npy", "--loop", *LINE_FLAGS, "--channels", "5,4,3,2,1,0"
    )
    service.until_angle(61)
    service.until("/status", lambda status: status["feed"]["snapshots"] > 1200)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=lambda s: s.name)
def test_the_demo_finds_the_papers_sources_and_leaves_no_orphans(start, number):
    service = start("demo", "--seed", "1")
    expected = pytest.approx([88.05, 91.95], abs=1)
    doa = service.until("/doa", lambda doa: sorted(s["angle_deg"] for s in doa["sources"]) == expected)
    assert doa["method"] == "auto"
    assert all(0 < source["std_deg"] < 1 for source in doa["sources"])
    assert len({source["track_id"] for source in doa["sources"]} - {None}) == 2
    family = service.family()
    assert len(family) == 3
    service.process.send_signal(number)
    assert service.process.wait(DEADLINE_S) == (-number if number == signal.SIGKILL else 0)
    wait_for(lambda: all(map(is_gone, family)))
    assert "Traceback" not in service.log


def test_what_cannot_start_is_one_line(publisher):
    serve = ("serve", "--input", publisher.url, *LINE_FLAGS)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = run_command(*serve, "--port", taken.getsockname()[1])
    hopeless = run_command(*serve, "--port", 0, "--noise", "band:5")
    for done, cause in ((busy, "is in use"), (hopeless, "covers the whole")):
        assert done.returncode == 2
        assert cause in done.stderr
        assert len(done.stderr.splitlines()) == 1
