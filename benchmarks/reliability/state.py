"""Kills a station at random moments, and counts the acknowledged changes that it lost.

One client changes the heading as fast as it can, and another calibrates, learns and forgets. Every fifth kill
comes while the station starts. After each, the station must hold what it last acknowledged, or what was asked
for after that.
"""

import argparse
import itertools
import random
import sqlite3
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import httpx

from tests.support.publisher import Publisher
from tests.support.scenes import snapshots
from tests.support.service import COMMAND, ServiceProcess, clean_environment


class Client:
    """`allowed` holds the values that a restart may show."""

    def __init__(self) -> None:
        self.allowed: dict[str, list[object]] = {"heading": [None], "angle": [None], "reference": ["none"]}
        self.acknowledged, self._steps = 0, itertools.count(1)

    def turn(self, service: ServiceProcess) -> None:
        while True:
            self.allowed["heading"].append(heading := next(self._steps) % 36_000 / 100)
            self._settle("heading", service.patch({"heading": heading}))

    def measure(self, service: ServiceProcess) -> None:
        while True:
            self.allowed["angle"].append(angle := 59 + next(self._steps) % 2000 / 1000)
            self.allowed["reference"].append("none")  # a calibration drops it
            self._settle("angle", service.send("POST", f"/calibration?angle={angle}&seconds=0.05"))
            self._settle("reference", service.send("DELETE", "/noise-reference"))
            self.allowed["reference"].append("in_use")
            service.send("POST", "/noise-reference?seconds=0.05")
            while (answer := service.request("/noise-reference")).json()["state"] != "in_use":
                time.sleep(0.01)
            self._settle("reference", answer)
            time.sleep(0.2)

    def lost(self, service: ServiceProcess) -> list[str]:
        status = service.get("/status")
        found = {
            "heading": service.get("/config")["heading"],
            "angle": status["calibration"]["angle_deg"],
            "reference": status["noise_reference"]["state"],
        }
        lost = [name for name, value in found.items() if value not in self.allowed[name]]
        self.allowed = {name: [value] for name, value in found.items()}
        return lost + ["the database"] * bool(status["storage"]["detail"])

    def _settle(self, name: str, answer: httpx.Response) -> None:
        assert answer.raise_for_status().headers["Doastream-Stored"] == "true"
        self.allowed[name] = self.allowed[name][-1:]
        self.acknowledged += 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    kills, rng, client, lost = parser.parse_args().kills, random.Random(0), Client(), []
    with (
        tempfile.TemporaryDirectory() as folder,
        Publisher() as feed,
        feed.streaming(snapshots(60, 2000), interval_s=0.03),
    ):
        words = ["serve", "--input", feed.url, "--array", "ula:6:0.5", "--wavelength", "1", "--state", folder]
        start_s = 1.0
        for kill in range(kills):
            if kill % 5 == 4:
                with subprocess.Popen(
                    [*COMMAND, *words, "--port", "0"], env=clean_environment(), stderr=subprocess.DEVNULL
                ) as starting:
                    time.sleep(rng.uniform(0.3, 1) * start_s)
                    starting.kill()
                continue
            began = time.monotonic()
            with ServiceProcess(*words) as service, ThreadPoolExecutor() as pool:
                start_s = time.monotonic() - began
                lost += client.lost(service)
                service.until_state("ok")
                jobs = [pool.submit(job, service) for job in (client.turn, client.measure)]
                time.sleep(rng.uniform(0, 1.5))
                service.process.kill()
                for job in jobs:
                    with suppress(httpx.TransportError):
                        job.result()
        with ServiceProcess(*words) as service:
            lost += client.lost(service)
        with closing(sqlite3.connect(Path(folder, "state.db"))) as db:
            (integrity,) = db.execute("PRAGMA integrity_check").fetchone()
    print(f"{kills} kills, {client.acknowledged} acknowledged changes, {len(lost)} lost {lost or ''}")
    print(f"integrity check: {integrity}")
    return int(bool(lost) or integrity != "ok")


if __name__ == "__main__":
    sys.exit(main())
