import runpy
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import yaml

from tests.support.manual import example_words, recipe
from tests.support.publisher import free_port
from tests.support.service import ServiceProcess, clean_environment
from tests.support.waiting import DEADLINE_S, wait_for

EXAMPLES = Path(__file__).parents[2] / "examples"
ENVIRONMENT = clean_environment() | {"no_proxy": "127.0.0.1"}


@contextmanager
def example(name, output, *words):
    command = [sys.executable, EXAMPLES / name, *words]
    with (
        output.open("w") as log,
        subprocess.Popen(command, stdout=log, stderr=log, env=ENVIRONMENT) as process,
    ):
        try:
            yield process
        finally:
            process.kill()


def saw_sixty_degrees(printed):
    lines = [line.split() for line in printed.split("\n")[:-1]]
    return any(words[0] == "ok" and words[1] != "no" and abs(float(words[1]) - 60) < 1 for words in lines)


def test_the_subscriber_prints_the_direction_that_the_publisher_sends(tmp_path):
    address, printed = f"127.0.0.1:{free_port()}", tmp_path / "subscribe.log"
    with (
        example("publish.py", tmp_path / "publish.log", *example_words("publish.py"), f"tcp://{address}"),
        ServiceProcess(*recipe("tcp", address)) as service,
        example("subscribe.py", printed, f"ws://{service.address}/ws/doa") as subscriber,
    ):
        wait_for(printed.read_text, saw_sixty_degrees)
        command = [sys.executable, EXAMPLES / "subscribe.py", f"ws://{service.address}/ws/doa"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, env=ENVIRONMENT, **pipes) as piped:
            piped.stdout.close()  # as `| head` does
            assert (piped.wait(DEADLINE_S), piped.stderr.read()) == (0, b"")
        service.process.send_signal(signal.SIGTERM)
        subscriber.wait(DEADLINE_S)
    assert "Traceback" not in printed.read_text()


def test_the_flowgraph_names_the_python_that_it_needs():
    command = [sys.executable, "-I", "-S", EXAMPLES / "gnuradio_flowgraph.py"]  # with no packages
    done = subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE_S, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "install GNU Radio" in done.stderr


def test_the_companion_flowgraph_sends_what_the_guide_listens_for():
    graph = yaml.safe_load((EXAMPLES / "gnuradio_flowgraph.grc").read_text())
    blocks = {block["name"]: block["parameters"] for block in graph["blocks"]}
    words = recipe("gnuradio")
    _, count, spacing = words[words.index("--array") + 1].split(":")
    assert blocks["address"]["value"] == words[2].replace("gnuradio", "tcp")
    assert blocks["sink"]["vlen"] == blocks["snapshots"]["num_streams"] == count
    assert (blocks["spacing"]["value"], blocks["sink"]["pass_tags"]) == (spacing, "True")
    feeding = {(sink, int(port)): source for source, _, sink, port in graph["connections"]}
    assert {*feeding.values(), *(sink for sink, _ in feeding)} <= blocks.keys()
    channels = [feeding["tagged", 2], *(feeding["snapshots", k] for k in range(1, int(count)))]
    assert channels == [f"element_{k}" for k in range(int(count))]


def test_the_comparison_puts_auto_near_the_bound_and_ahead_of_music(tmp_path, monkeypatch):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    monkeypatch.setattr(sys, "argv", ["compare.py", str(tmp_path / "figure.png"), "2"])
    variables = runpy.run_path(str(EXAMPLES / "compare.py"))
    pyplot.close()
    auto, music = (np.array(variables["rmse_deg"][name]) for name in ("auto", "music"))
    assert np.median(auto / np.mean(variables["bounds"], axis=1)) < 2
    assert (auto < music)[:3].all()
    assert pyplot.imread(tmp_path / "figure.png").std() > 0
