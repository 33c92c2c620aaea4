"""The compose file's own commands and environment, run as local processes against the built wheel."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import numpy as np
import pytest
import yaml

from doastream.cli.main import parse
from doastream.settings.locate import LocateSettings
from doastream.settings.processing import Settings
from doastream_sim import load_scenario
from tests.support.kraken import RADIUS_M, KrakenV1, circle_samples, v1_frame
from tests.support.publisher import Publisher, free_port
from tests.support.scenes import snapshots
from tests.support.service import clean_environment
from tests.support.waiting import DEADLINE_S, wait_for

pytestmark = pytest.mark.skipif(not shutil.which("docker-compose"), reason="docker-compose is not installed")


def services(root, file="docker-compose.yml", **variables):
    with tempfile.TemporaryDirectory() as folder:  # Away from any .env file in the checkout.
        copy = Path(folder, file)
        copy.parent.mkdir(exist_ok=True)
        shutil.copy(root / file, copy)
        environment = clean_environment() | variables
        resolved = subprocess.check_output(
            ["docker-compose", "-f", file, "config"], cwd=folder, env=environment
        )
    return yaml.safe_load(resolved)["services"]


class Containers(ExitStack):
    """Stands in for Docker: each name and port inside the compose network becomes a loopback one."""

    def __init__(self, installed, simulator="simulator"):
        super().__init__()
        self._installed, self._simulator = installed, simulator
        self._feed, self._port = f"127.0.0.1:{free_port()}", str(free_port())
        self._volume = self.enter_context(tempfile.TemporaryDirectory())
        url = f"http://127.0.0.1:{self._port}"
        self.http = self.enter_context(httpx.Client(base_url=url, trust_env=False, verify=False))

    def _local(self, text):
        feed = {f"tcp://{host}:5555": f"tcp://{self._feed}" for host in ("0.0.0.0", self._simulator)}
        return (feed | {"8000": self._port, "/var/lib/doastream": self._volume}).get(text, text)

    def environment(self, service):
        own = {name: self._local(value) for name, value in service.get("environment", {}).items()}
        return own | {"PYTHONPATH": str(self._installed), "OPENBLAS_NUM_THREADS": "1"}

    def start(self, service):
        program, *words = map(self._local, service["command"])
        command = [self._installed / "bin" / program, *words]
        process = subprocess.Popen(command, env=self.environment(service), cwd=self._installed / "bin")
        self.callback(process.kill)
        self.callback(process.wait, DEADLINE_S)
        self.callback(process.terminate)

    def is_healthy(self, root, service):
        check = json.loads(re.search(r"HEALTHCHECK [^\[]*(.*)", (root / "Dockerfile").read_text())[1])
        assert check[0] == "python"
        command = [sys.executable, *check[1:]]
        return subprocess.run(command, env=self.environment(service), capture_output=True).returncode == 0

    def until_angles(self, expected_deg, meanwhile=lambda: None):
        def strongest():
            meanwhile()
            with suppress(httpx.TransportError):
                sources = self.http.get("/doa").json()["sources"]
                return sorted(source["angle_deg"] for source in sources[: len(expected_deg)])

        wait_for(strongest, lambda angles: angles == pytest.approx(expected_deg, abs=0.5))


@pytest.fixture
def containers(installed_wheel):
    with Containers(installed_wheel) as containers:
        yield containers


@pytest.fixture(scope="module")
def default(root):
    return services(root)


def test_only_the_api_is_published_and_only_on_loopback(default):
    assert "ports" not in default["simulator"]
    (port,) = default["service"]["ports"]
    # Compose 1 prints the short form, and later versions the long one.
    assert port == "127.0.0.1:8000:8000/tcp" or (port["host_ip"], port["target"]) == ("127.0.0.1", 8000)
    assert default["service"]["environment"]["DOASTREAM_HOST"] == "0.0.0.0"


def test_the_network_is_a_profile_whose_commands_and_files_exist(root):
    declared = yaml.safe_load((root / "docker-compose.yml").read_text())["services"]
    network = {name: each for name, each in declared.items() if each.get("profiles") == ["network"]}
    assert declared.keys() - network.keys() == {"simulator", "service"}
    assert "ports" not in network.pop("mosquitto")
    assert all(port.startswith("127.0.0.1:") for each in network.values() for port in each["ports"])
    commands = {name: parse(each["command"][1:]) for name, each in network.items()}
    assert commands.pop("locate").mqtt == "mqtt://mosquitto"
    files = {path for args in commands.values() for path in (args.config, args.scenario)}
    assert files == {f"/network/{path.name}" for path in root.glob("examples/network/*.toml")}


def test_every_setting_is_passed_on(root):
    declared = yaml.safe_load((root / "docker-compose.yml").read_text())["services"]
    of_locate = [name for name in LocateSettings.model_fields if not name.startswith(("mqtt", "host"))]
    for service, names in (("service", Settings.model_fields), ("locate", of_locate)):
        assert declared[service]["environment"].keys() == {f"DOASTREAM_{name.upper()}" for name in names}


def test_the_defaults_suit_the_default_scenario(default):
    settings = load_scenario(default["simulator"]["command"][-1]).settings()
    for name, value in (settings | {"noise": ""}).items():
        assert default["service"]["environment"][f"DOASTREAM_{name.upper()}"] == str(value)


def test_the_image_does_not_run_as_root(root):
    last_stage = (root / "Dockerfile").read_text().split("\nFROM ")[-1]
    assert int(re.findall(r"^USER (\d+)$", last_stage, re.MULTILINE)[-1]) > 0
    assert "install -d -o 10001 /var/lib/doastream" in last_stage


def test_the_pair_finds_the_papers_sources_and_the_health_check_follows(root, default, containers):
    containers.start(default["service"])
    containers.start(default["simulator"])
    containers.until_angles([88.05, 91.95])
    assert containers.http.patch("/config", json={}).status_code == 403
    files = re.findall(r'"(static/[^"]+)"', containers.http.get("/").text)
    assert {containers.http.get(f"/{file}").status_code for file in files} == {200}
    assert containers.is_healthy(root, default["service"])
    containers.close()
    assert not containers.is_healthy(root, default["service"])


def test_variables_swap_in_another_feed_and_array(root, containers):
    with Publisher() as publisher, publisher.streaming(snapshots(37, 1000)):
        variables = {
            "DOASTREAM_INPUT": publisher.url,
            "DOASTREAM_ARRAY": "ula:6:0.25",
            "DOASTREAM_NOISE": "diagonal",
            "DOASTREAM_WAVELENGTH": "",
            "DOASTREAM_FREQUENCY": "599.585e6",
        }
        containers.start(services(root, **variables)["service"])
        containers.until_angles([37])


def test_a_kraken_can_be_swapped_in(root, containers):
    with KrakenV1() as kraken:
        kraken.repeat(lambda index: v1_frame(circle_samples(70, 4096, seed=index), index=index))
        variables = {
            "DOASTREAM_INPUT": kraken.url,
            "DOASTREAM_ARRAY": f"kraken:{RADIUS_M}",
            "DOASTREAM_NOISE": "diagonal",
            "DOASTREAM_WAVELENGTH": "",
        }
        containers.start(services(root, **variables)["service"])
        containers.until_angles([70])


def test_the_input_alone_swaps_in_gnu_radio(root, containers):
    line_m = np.column_stack([0.5 * np.arange(10), np.zeros(10)])
    message = snapshots(37, 4000, positions_m=line_m).tobytes()
    with Publisher() as sink:
        containers.start(services(root, DOASTREAM_INPUT=sink.url.replace("tcp:", "gnuradio:"))["service"])
        sink.await_subscriber()
        containers.until_angles([37], meanwhile=lambda: sink.send_parts([message]))


def test_two_arrays_serve_their_own_directions_under_their_own_names(root, installed_wheel):
    resolved = services(root, "examples/two-arrays.yml", DOASTREAM_TOKEN="secret")
    expected_deg = {"north": [88.05, 91.95], "south": [62, 104.5]}
    assert resolved["north"]["ports"] != resolved["south"]["ports"]
    with ExitStack() as stack:
        stations = {
            n: stack.enter_context(Containers(installed_wheel, f"{n}-simulator")) for n in expected_deg
        }
        for name, station in stations.items():
            station.start(resolved[name])
            station.start(resolved[f"{name}-simulator"])
        for name, station in stations.items():
            station.http.headers = {"Authorization": "Bearer secret", "Host": f"{name}:8000"}
            station.until_angles(expected_deg[name])
            assert station.http.get("/doa").json()["station"] == name
            assert station.http.get("/doa", headers={"Authorization": "Bearer other"}).status_code == 401
            assert station.is_healthy(root, resolved[name])


def test_one_variable_passes_the_token_and_every_variable_is_a_setting(root):
    environment = services(root, DOASTREAM_TOKEN="secret")["service"]["environment"]
    assert environment["DOASTREAM_TOKEN"] == "secret"
    assert {name.removeprefix("DOASTREAM_").lower() for name in environment} <= Settings.model_fields.keys()
