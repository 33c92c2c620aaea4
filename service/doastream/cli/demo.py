"""Run the simulator and the service together, over real ZeroMQ."""

import argparse
import json
import logging
import socket
import subprocess
import sys
import threading
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from doastream.cli.config import add_flags, load_settings
from doastream.cli.serve import serve
from doastream.errors import SetupError
from doastream.model.noise import DEFAULT_NOISE
from doastream.runtime.processes.worker_handle import child_environment

USAGE = "[--scenario NAME|FILE]"

_log = logging.getLogger("doastream.simulator")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scenario",
        default="paper",
        metavar="NAME|FILE",
        help="A scenario that `doastream-sim --help` lists, or your own TOML file. Default: paper.",
    )
    parser.add_argument("--seed", type=int, metavar="N", help="Makes the simulated samples repeatable.")
    add_flags(parser, omit=("input", "loop", "start", "duration", "tune", "gain"))


def run(args: argparse.Namespace) -> None:
    simulator = [sys.executable, "-P", "-m", "doastream_sim", f"--scenario={args.scenario}"]
    if args.seed is not None:
        simulator.append(f"--seed={args.seed}")
    defaults = _describe(simulator)
    feed_port, gpsd_port = _free_ports()
    args.input, args.loop = f"tcp://127.0.0.1:{feed_port}", False
    if defaults.get("locate"):  # a drive
        simulator.append(f"--gpsd={gpsd_port}")
        defaults["gps"] = f"gpsd://127.0.0.1:{gpsd_port}"
    settings = load_settings(args, defaults=defaults)
    defaults["listen"] = not settings.read_only  # audio is never open to strangers
    if settings.method == "auto":  # it finds the noise by itself, which the other methods cannot
        defaults["noise"] = DEFAULT_NOISE
    settings = load_settings(args, defaults=defaults)

    with ExitStack() as stack:

        def start_simulator() -> None:
            # It ends when its stdin closes, so it cannot outlive us even if we are killed.
            process = subprocess.Popen(
                [*simulator, "--bind", args.input, "--exit-with-stdin"],
                stdin=subprocess.PIPE,
                stderr=subprocess.PIPE if settings.log_format == "json" else None,
                env=child_environment(),
                start_new_session=True,
            )
            stack.enter_context(process)
            if process.stderr is not None:
                relay = threading.Thread(target=_log_lines, args=(process.stderr,), daemon=True)
                relay.start()
                stack.callback(relay.join)
            stack.callback(process.kill)

        serve(args, settings, start_simulator, f"Simulated data: {Path(args.scenario).name}")


def _log_lines(lines: Iterable[bytes]) -> None:
    """The simulator says that it is publishing. Anything else that it prints is trouble."""
    _log.setLevel(logging.INFO)
    for line in lines:
        level = logging.INFO if line.startswith(b"doastream-sim: publishing") else logging.ERROR
        _log.log(level, "%s", line.decode(errors="replace"))


def _describe(simulator: list[str]) -> dict[str, Any]:
    """The settings that suit the scenario."""
    done = subprocess.run(
        [*simulator, "--describe"], capture_output=True, text=True, env=child_environment(), check=False
    )
    if done.returncode:
        lines = done.stderr.strip().splitlines() or ["the simulator did not start"]
        raise SetupError(lines[-1].removeprefix("doastream-sim: ").removeprefix("error: "))
    return dict(json.loads(done.stdout))


def _free_ports() -> tuple[int, int]:
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        return one.getsockname()[1], other.getsockname()[1]
