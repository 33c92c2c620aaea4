"""The `doastream-sim` command."""

import argparse
import json
import math
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from threading import Event, Thread

from threadpoolctl import threadpool_limits

from doastream.errors import DoaError, SetupError
from doastream.formats.text.units import In, Unit, UnitError
from doastream_sim.drive import with_gpsd
from doastream_sim.loader import builtin_scenarios, load_scenario
from doastream_sim.publisher import open_socket, publish, wait_for_subscriber
from doastream_sim.scenario import Scenario
from doastream_sim.schema import MAX_RATE_HZ, MIN_RATE_HZ

# Over twice the service's default 20 solves a second, so that each solve finds new data.
_FRAMES_PER_S = 50
_MAX_DEFAULT_SNAPSHOTS = 16384


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    try:
        scenario = load_scenario(args.scenario)
        if args.rate is not None:
            scenario = replace(scenario, rate_hz=args.rate)
        if args.background_only:
            scenario = scenario.without_sources()
        if args.describe:
            print(json.dumps(scenario.settings()))
        else:
            _run(scenario, args)
    except DoaError as error:
        print(f"doastream-sim: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        pass
    return 0


def _run(scenario: Scenario, args: argparse.Namespace) -> None:
    snapshots = args.frame_snapshots or min(
        math.ceil(scenario.rate_hz / _FRAMES_PER_S), _MAX_DEFAULT_SNAPSHOTS, scenario.max_snapshots
    )
    frames = scenario.frames(snapshots, args.seed)
    if args.gpsd:
        if scenario.drive is None:
            raise SetupError("--gpsd tells of a drive; give a scenario that has [drive], such as drive")
        frames = with_gpsd(frames, scenario.drive, scenario.rate_hz, args.gpsd)
    stop = _stop_event(with_stdin=args.exit_with_stdin)
    connect = args.connect is not None
    address = args.connect if connect else args.bind
    frame_bytes = 8 * scenario.array.size * (scenario.array.size if args.covariance else snapshots)
    with threadpool_limits(1), open_socket(address, connect=connect, frame_bytes=frame_bytes) as socket:
        pace = "flat out" if args.flat_out else f"at {scenario.rate_hz:g} snapshots a second"
        endpoint = address if connect else os.fsdecode(socket.last_endpoint)  # type: ignore[arg-type]
        print(f"doastream-sim: publishing {scenario.name!r} {pace} on {endpoint}", file=sys.stderr)
        if args.wait_for_subscriber:
            wait_for_subscriber(socket, stop)
        publish(
            socket,
            islice(frames, args.frames),
            stop,
            rate_hz=scenario.rate_hz,
            frequency_hz=scenario.frequency_hz,
            paced=not args.flat_out,
            as_covariance=args.covariance,
        )


def _stop_event(*, with_stdin: bool) -> Event:
    """Make both stop signals raise KeyboardInterrupt; the event is set when standard input closes."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    stop = Event()

    def watch_stdin() -> None:
        # Not sys.stdin: a daemon thread holding its lock aborts the interpreter's shutdown.
        with suppress(OSError):
            while os.read(0, 4096):
                pass
        stop.set()

    if with_stdin:
        Thread(target=watch_stdin, daemon=True).start()
    return stop


def _number(unit: Unit, low: float, high: float = sys.maxsize) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            # A seed has more digits than a float keeps.
            value: float = int(text) if unit == "count" and text.isdecimal() else In(unit).read(text)
        except UnitError as error:
            raise argparse.ArgumentTypeError(f"{text!r} is not understood; {error}") from None
        if low <= value <= high and (unit != "count" or isinstance(value, int)):
            return value
        noun = "whole number" if unit == "count" else "number"
        raise argparse.ArgumentTypeError(f"give a {noun} from {low:g} to {high:.2g}, not {text!r}")

    return parse


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="doastream-sim", description="Publish a simulated sensor array's snapshots over ZeroMQ."
    )
    where = parser.add_mutually_exclusive_group().add_argument
    where("--bind", metavar="URL", default="tcp://127.0.0.1:5555", help="listen here (default: %(default)s)")
    where("--connect", metavar="URL", help="connect to a service that binds instead")
    add = parser.add_argument
    add(
        "--scenario",
        metavar="NAME|FILE.toml",
        default="paper",
        help=f"{', '.join(builtin_scenarios())} or your own file (default: %(default)s)",
    )
    add("--seed", metavar="N", type=_number("count", 0), help="send the same samples on every run")
    add(
        "--rate",
        metavar="HZ",
        type=_number("Hz", MIN_RATE_HZ, MAX_RATE_HZ),
        help="snapshots a second (default: the scenario's)",
    )
    add("--flat-out", action="store_true", help="send as fast as possible, not in real time")
    add(
        "--frame-snapshots",
        metavar="N",
        type=_number("count", 1),
        help=f"snapshots a frame (default: rate / {_FRAMES_PER_S}, at most {_MAX_DEFAULT_SNAPSHOTS})",
    )
    add("--frames", metavar="N", type=_number("count", 1), help="stop after this many frames")
    add(
        "--gpsd",
        metavar="PORT",
        type=_number("count", 1, 65535),
        help="play a drive's gpsd on this loopback port",
    )
    add("--covariance", action="store_true", help="send each frame's covariance instead of its snapshots")
    add("--wait-for-subscriber", action="store_true", help="hold the first frame until somebody subscribes")
    add("--exit-with-stdin", action="store_true", help="stop when standard input closes")
    add("--background-only", action="store_true", help="leave out the sources, to record a noise reference")
    add("--describe", action="store_true", help="print the service settings for the scenario as JSON")
    return parser
