import json
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest
import zmq

from doastream.formats.wire import decode
from doastream_sim import load_scenario
from doastream_sim.cli import main

ANY_PORT = "tcp://127.0.0.1:*"
DEADLINE_S = 60


@pytest.fixture
def simulator():
    """Starts the command, and returns its process and the address that it announced."""
    with ExitStack() as stack:

        def start(*flags):
            command = [sys.executable, "-m", "doastream_sim", *flags]
            process = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process, process.stderr.readline().split()[-1]

        yield start


@pytest.fixture
def subscriber():
    with zmq.Context() as context, context.socket(zmq.SUB) as sub:
        sub.linger, sub.rcvtimeo = 0, DEADLINE_S * 1000
        sub.subscribe(b"")
        yield sub


def test_paced_frames_are_the_seeded_stream_and_never_early(simulator, subscriber):
    flags = ["--seed=5", "--rate=1000", "--frame-snapshots=50", "--frames=5", "--wait-for-subscriber"]
    process, address = simulator("--bind", ANY_PORT, *flags)
    connected = time.time()
    subscriber.connect(address)
    expected = load_scenario("paper").frames(50, seed=5)
    for number in range(5):
        seq, block = decode(subscriber.recv_multipart())
        assert (seq, block.sample_rate_hz) == (number, 1000)
        assert block.time - connected >= 0.05 * (number + 1) - 0.001
        np.testing.assert_allclose(block.data, next(expected), atol=1e-5)
    assert process.wait(DEADLINE_S) == 0
    assert not subscriber.poll(0)


def test_covariances_flat_out_to_a_subscriber_that_binds(simulator, subscriber):
    subscriber.bind(ANY_PORT)
    # Paced, this frame would take more than a day.
    flags = ["--seed=5", "--rate=0.001", "--frame-snapshots=100", "--flat-out", "--covariance", "--frames=1"]
    simulator("--connect", subscriber.last_endpoint.decode(), "--wait-for-subscriber", *flags)
    _, block = decode(subscriber.recv_multipart())
    x = next(load_scenario("paper").frames(100, seed=5))
    assert block.snapshots == 100
    np.testing.assert_allclose(block.data, x.T @ x.conj() / 100, atol=1e-4)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, "stdin"])
def test_it_stops_quietly_in_the_middle_of_a_long_wait(simulator, stop):
    process, _ = simulator("--bind", ANY_PORT, "--rate=0.001", "--exit-with-stdin")
    if stop == "stdin":
        process.stdin.close()
    else:
        process.send_signal(stop)
    assert process.wait(DEADLINE_S) == 0
    assert process.stderr.read() == ""


def test_a_taken_port_is_one_clear_error():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        command = [sys.executable, "-m", "doastream_sim", "--bind", address]
        done = subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE_S)
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1
    assert "pick another port" in done.stderr


def test_describe(capsys):
    assert main(["--describe"]) == 0
    described = json.loads(capsys.readouterr().out)
    assert described == {"array": "ula:10:0.5", "wavelength": 1.0, "noise": "band:1", "window": 4000}
    assert main(["--describe", "--scenario", "subarrays"]) == 0
    described = json.loads(capsys.readouterr().out)
    assert described["array"] == load_scenario("subarrays").array.positions_m.tolist()


@pytest.mark.parametrize("flag", ["--rate=0", "--rate=nan", "--seed=-1", "--frames=1.5"])
def test_bad_numbers_are_refused(capsys, flag):
    with pytest.raises(SystemExit, match="2"):
        main([flag, "--describe"])
    assert "give a" in capsys.readouterr().err


@pytest.mark.parametrize("flags", [[], ["--covariance"]])
def test_frames_carry_the_centre_frequency(simulator, subscriber, flags):
    _, address = simulator(
        "--bind", ANY_PORT, "--scenario=band", "--frames=1", "--wait-for-subscriber", *flags
    )
    subscriber.connect(address)
    _, block = decode(subscriber.recv_multipart())
    assert (block.frequency_hz, block.sample_rate_hz) == (433.92e6, 960e3)
