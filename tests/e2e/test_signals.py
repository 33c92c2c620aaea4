"""--signals as its clients meet it."""

import csv
import json

import numpy as np
import pytest

from doastream.api import schemas
from doastream.cli.main import main
from tests.support.bands import CENTRE_HZ, RATE_HZ, RING, Emitter, band
from tests.support.publisher import Publisher
from tests.support.service import ServiceProcess

EMITTERS = [Emitter(-3e5, 40, 30), Emitter(5e5, 200, 20)]
ARRAY = ("--array", str(RING.positions_m.tolist()))


@pytest.fixture(scope="module")
def samples():
    return band(EMITTERS, 0.21, np.random.default_rng(1))


def angles(doa):
    return [round(source["angle_deg"]) for source in doa["sources"]]


def test_signals_are_turned_on_filtered_exported_and_turned_off(samples):
    header = {"sample_rate_hz": RATE_HZ, "frequency_hz": CENTRE_HZ}
    with (
        Publisher() as publisher,
        ServiceProcess("serve", "--input", publisher.url, *ARRAY, "--stale-after", 30) as service,
        publisher.streaming(samples, interval_s=0.21, **header),
    ):
        assert service.until_state("ok")["signals"] is None
        assert "without --signals" in service.get("/doa?frequency=433.62MHz")["detail"]
        assert "reaches outside" in service.patch({"signals": "3M:10k"}).json()["detail"]
        assert service.patch({"signals": "auto"}).status_code == 200
        both = service.until("/spectrum", lambda doa: doa["signals"] and angles(doa) == [40, 200])
        schemas.DoaWithSpectrum.model_validate(both)
        assert (both["radio"]["low_hz"], len(both["radio"]["power_db"])) == (CENTRE_HZ - RATE_HZ / 2, 1024)
        one = service.get("/spectrum?frequency=434.42MHz")
        assert (angles(one), len(one["signals"]), len(one["radio"]["signals"])) == ([200], 1, 2)
        assert one["beam"]["angles_deg"][np.argmax(one["beam"]["power"])] == pytest.approx(200, abs=3)
        assert angles(service.get("/doa?frequency=433.9M")) == []
        assert service.request("/doa?frequency=loud").status_code == 422
        with service.websocket("/ws/doa?frequency=433-434MHz") as socket:
            assert angles(json.loads(socket.recv())) == [40]
        lines = [line.split(", ") for line in service.request("/DOA_value.html").text.splitlines()]
        assert [(round(float(line[1])), round(int(line[4]), -4)) for line in lines] == [
            (320, 433_620_000),
            (160, 434_420_000),
        ]
        assert "<FREQUENCY>434.42<" in service.request("/doa.xml?frequency=434.42MHz").text
        assert service.metrics()["doastream_signals"] == 2
        assert service.patch({"signals": [[5e5, 12.5e3]]}).status_code == 200
        service.until("/doa", lambda doa: angles(doa) == [200])
        assert service.patch({"signals": None}).status_code == 200
        service.until("/doa", lambda doa: doa["state"] == "ok" and doa["signals"] is None)


def test_estimate_gives_each_signal(samples, tmp_path, capsys):
    np.save(path := tmp_path / "band.npy", samples)
    words = ["estimate", f"{path}?rate=2.4M", *ARRAY, "--frequency", "433.92MHz", "--signals"]
    main([*words, "-300k:12.5k,500k:12.5k"])
    assert "434.42 MHz, 12.5 kHz wide: 1 source" in capsys.readouterr().out
    main([*words, "auto", "--output", str(table := tmp_path / "out.csv")])
    rows = csv.DictReader(table.read_text().splitlines())
    found = {(r["track_id"], round(float(r["angle_deg"])), round(float(r["frequency_hz"]), -4)) for r in rows}
    assert found == {("1", 40, 433.62e6), ("2", 200, 434.42e6)}
