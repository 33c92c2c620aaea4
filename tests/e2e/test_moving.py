import json
import time
from xml.etree import ElementTree

import numpy as np
import pytest

from doastream import Array
from doastream.cli.main import main
from tests.support.drives import FakeGpsd, att, tpv
from tests.support.scenes import snapshots

ON_THE_LEFT = snapshots(90, 500, positions_m=Array.uca(5, 0.3).positions_m)
ARRAY = ("--array", "uca:5:0.3", "--wavelength", "1")


def test_a_station_serves_and_records_its_pose_and_says_when_it_is_lost(start, publisher, tmp_path):
    with FakeGpsd(tpv()) as gpsd, publisher.streaming(ON_THE_LEFT, sample_rate_hz=5e4, time=12.0):
        flags = ("--input", publisher.url, *ARRAY, "--gps", gpsd.url, "--gps-offset", "30")
        assert main(["record", *flags, "--seconds", "0.3", str(tmp_path / "a")]) == 0
        service = start("serve", *flags)
        doa = service.until("/doa", lambda doa: doa["sources"] and doa["heading_deg"])
        found = ElementTree.fromstring(service.request("/doa.xml").text)

        gpsd.saying = tpv(mode=1)
        lost = service.until("/doa", lambda doa: doa["sources"] and doa["latitude_deg"] is None)
        assert "no fix" in service.get("/status")["pose"]["detail"]
        assert service.request("/DOA_value.html").text == ""
        assert "<CONF>0<" in service.request("/doa.xml").text

    assert main(["estimate", str(tmp_path / "a.sigmf-meta"), "--output", str(tmp_path / "a.jsonl")]) == 0
    for result in (doa, json.loads((tmp_path / "a.jsonl").read_text().splitlines()[-1])):
        assert (result["latitude_deg"], result["heading_deg"]) == pytest.approx((59.35, 120))
        assert result["sources"][0]["bearing_deg"] == pytest.approx(30, abs=1)
    assert [found.findtext(f"LOCATION/{key}") for key in ("LATITUDE", "HEADING")] == ["59.35", "120.0"]
    assert 1000 < int(found.findtext("CONF")) < 1900  # 2150 without the heading's error
    assert (lost["state"], lost["sources"][0]["bearing_deg"]) == ("ok", None)
    assert "no fix" in lost["pose_detail"]


def test_a_station_locates_by_itself_and_keeps_the_fix(start, publisher):
    flags = (
        "--input",
        publisher.url,
        *ARRAY,
        "--method",
        "music",
        "--sources",
        1,
        "--locate",
        "--token",
        "t",
    )
    with FakeGpsd(tpv()) as gpsd:
        service = start("serve", *flags, "--gps", gpsd.url)
        assert [service.request(path).status_code for path in ("/fixes", "/map")] == [401, 401]
        for path in ("/", "/map.html", "/static/main.js", "/static/map/main.js"):
            assert service.request(path).status_code == 200
        service.authorise("t")
        with publisher.streaming(ON_THE_LEFT, sample_rate_hz=5e4, time=12.0):
            for turn_deg in range(0, 1080, 3):  # counter-clockwise round the emitter, 100 m from it
                north, east = 100 * np.cos(np.radians(turn_deg)), -100 * np.sin(np.radians(turn_deg))
                place = {"lat": 59.35 + north / 111_400, "lon": 18.07 + east / 56_880}
                gpsd.saying = tpv(**place, speed=0) + att((270 - turn_deg) % 360)
                time.sleep(0.1)
                if turn_deg >= 150 and service.get("/fixes")["features"]:
                    break
        gpsd.saying = tpv(mode=1)
        service.until("/map", lambda map: "left out" in (map["detail"] or ""))
        (fix,) = service.get("/fixes")["features"]
    assert fix["geometry"]["coordinates"] == pytest.approx([18.07, 59.35], abs=3e-4)
    assert fix["properties"]["age_s"] > 0
