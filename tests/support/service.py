"""The real `doastream` command as a child process, on a free loopback port."""

import json
import os
import re
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
from websockets.sync.client import connect

from tests.support.waiting import DEADLINE_S, wait_for

COMMAND = (sys.executable, "-m", "doastream")


def clean_environment():
    """Without the settings of whoever runs the tests."""
    return {name: value for name, value in os.environ.items() if not name.startswith("DOASTREAM_")}


def run_command(*words):
    return subprocess.run(
        [*COMMAND, *map(str, words)],
        capture_output=True,
        text=True,
        env=clean_environment(),
        timeout=DEADLINE_S,
        check=False,
    )


class ServiceProcess:
    """`ServiceProcess("serve", "--input", ...)` returns once the API listens."""

    def __init__(self, *words):
        self._folder = tempfile.TemporaryDirectory()
        self._log_path = Path(self._folder.name) / "log"
        self._http = httpx.Client(
            trust_env=False, verify=False, timeout=DEADLINE_S
        )  # plain HTTP: skip the CAs
        with self._log_path.open("w") as log:
            self.process = subprocess.Popen(
                [*COMMAND, *map(str, words), "--port", "0"], stdout=log, stderr=log, env=clean_environment()
            )
        try:
            self.address = wait_for(self._announced_address)
        except BaseException:
            self.close()
            raise

    def _announced_address(self):
        assert self.process.poll() is None, self.log
        found = re.search(r"http://(\S+)/(?:doa|fixes)", self.log)
        return found and found[1]

    @property
    def log(self):
        return self._log_path.read_text()

    def authorise(self, token):
        """Send this token with every later HTTP request."""
        self._http.headers["Authorization"] = f"Bearer {token}"

    def request(self, path):
        return self._http.get(f"http://{self.address}{path}")

    def send(self, method, path, headers=None):
        return self._http.request(method, f"http://{self.address}{path}", headers=headers)

    def get(self, path):
        return self.request(path).raise_for_status().json()

    def patch(self, body):
        """PATCH /config with an object, or with raw bytes."""
        content = body if isinstance(body, bytes) else json.dumps(body)
        headers = {"Content-Type": "application/json"}
        return self._http.patch(f"http://{self.address}/config", content=content, headers=headers)

    def metrics(self):
        """Each sample's value, by its line's text: `doastream_frames_lost_total{kind="gap"}`."""
        lines = self.request("/metrics").raise_for_status().text.splitlines()
        samples = (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
        return {name: float(value) for name, value in samples}

    def until(self, path, accept):
        return wait_for(lambda: self.get(path), accept)

    def until_state(self, state):
        return self.until("/doa", lambda doa: doa["state"] == state)

    def until_angle(self, angle_deg, within_deg=0.5):
        """The first /doa whose strongest source lies there."""
        return self.until(
            "/doa",
            lambda doa: doa["sources"] and abs(doa["sources"][0]["angle_deg"] - angle_deg) < within_deg,
        )

    def websocket(self, path, **options):
        return connect(f"ws://{self.address}{path}", proxy=None, open_timeout=DEADLINE_S, **options)

    def family(self):
        """The API process and all that it started."""
        parent = psutil.Process(self.process.pid)
        return [parent, *parent.children(recursive=True)]

    def close(self):
        if self.process.poll() is None:
            for process in self.family():
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        self.process.wait()
        self._http.close()
        self._folder.cleanup()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
