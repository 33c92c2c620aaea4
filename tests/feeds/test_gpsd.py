import functools
import operator
import os
import shutil
import subprocess
import time
from contextlib import closing, suppress

import psutil
import pytest

from doastream.feeds import gpsd
from doastream.model.navigator import Mounting
from tests.support.drives import FakeGpsd, tpv
from tests.support.publisher import free_port
from tests.support.waiting import wait_for


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(gpsd, "_RETRY_S", 0.05)


def until(gps, accept):
    return wait_for(lambda: gps.trail.pose(now_s := time.monotonic(), now_s), accept)


def test_it_says_when_gpsd_is_gone_and_comes_back():
    with FakeGpsd(tpv()) as fake, closing(gpsd.Gps(fake.url, Mounting())) as gps:
        assert until(gps, lambda pose: pose.is_whole).heading_deg == 90
        fake.saying = None
        assert fake.url in until(gps, lambda pose: pose.latitude_deg is None).detail
        fake.saying = tpv(lat=-5)
        assert until(gps, lambda pose: pose.is_whole).latitude_deg == -5


def test_a_peer_that_sends_no_reports_is_tried_afresh(monkeypatch):
    monkeypatch.setattr(gpsd, "_PATIENCE_S", 0.1)
    with FakeGpsd(b"x" * 1000) as fake, closing(gpsd.Gps(fake.url, Mounting())) as gps:
        wait_for(lambda: fake.connections > 1)
        assert not until(gps, bool).is_whole


def sentence(body):
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n"


@pytest.mark.skipif(not shutil.which("gpsfake"), reason="install gpsd and gpsd-clients")
@pytest.mark.parametrize(("has_compass", "heading_deg"), [(False, 85), (True, 91)])
def test_the_real_gpsd(tmp_path, has_compass, heading_deg):
    log, port = tmp_path / "drive.nmea", free_port()
    with log.open("w", newline="") as file:
        for k in range(3000):
            at, place = f"12{k // 60:02}{k % 60:02}.00", "3351.000,S,07036.000,W"
            file.write(sentence(f"GPGGA,{at},{place},1,09,0.9,20.0,M,0.0,M,,"))
            file.write(sentence(f"GPRMC,{at},A,{place},19.44,75.0,010326,,,A"))
            file.write(sentence("GPHDT,81.0,T") * has_compass)
    words = ["gpsfake", "-q", "-c", "0.02", "-P", str(port), str(log)]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(words, env=os.environ | {"TMPDIR": str(tmp_path)}, **quiet) as fake:
        try:
            with closing(gpsd.Gps(f"gpsd://127.0.0.1:{port}", Mounting(offset_deg=10))) as gps:
                pose = until(
                    gps, lambda pose: pose.is_whole and pose.speed_m_s and pose.heading_deg == heading_deg
                )
        finally:
            for process in (*psutil.Process(fake.pid).children(recursive=True), fake):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            subprocess.run(
                ["ipcrm", "-M", f"0x4770{port:04X}"], check=False, **quiet
            )  # gpsfake's for this port
    assert (*pose[:2], pose.speed_m_s) == pytest.approx((-33.85, -70.6, 10), abs=0.01)
