import json
from xml.etree import ElementTree

import pytest

from doastream import Array
from doastream.cli.main import main
from tests.support.drives import FakeGpsd, tpv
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
