"""What `check` and `calibrate` share: their flags, and observing a feed or a file."""

import argparse
import signal
from typing import TYPE_CHECKING

from tqdm import tqdm

from doastream.cli.config import add_flags, flag_quantity, seconds
from doastream.cli.stopping import on_stop
from doastream.errors import SetupError
from doastream.settings.declaration import Group
from doastream.settings.processing import FLAGS, LIVE_SECONDS, WAIT_SECONDS, Settings

if TYPE_CHECKING:
    from doastream.runtime.observation import Observation

_LIVE_TOO = ("input", "tune", "gain", "stale_after")


def add_observing_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE", help="A recording, in place of --input.")
    parser.add_argument(
        "--elevation", metavar="DEG", type=_elevation, help="How far above the x-y plane the source stands."
    )
    parser.add_argument(
        "--seconds",
        dest="duration",
        metavar="S",
        type=seconds,
        help=f"The same as --duration. Default: {LIVE_SECONDS:g} of a feed, or all of a recording.",
    )
    parser.add_argument(
        "--wait",
        metavar="S",
        type=seconds,
        default=WAIT_SECONDS,
        help=f"How long a live feed may take to start. Default: {WAIT_SECONDS:g}.",
    )
    unused = {name for name, flag in FLAGS.items() if flag.live or flag.group is Group.TUNING}
    add_flags(parser, omit=unused.difference(_LIVE_TOO) | {"noise_reference", "signals", "max_signals"})


def observed(args: argparse.Namespace, settings: Settings) -> "Observation":
    # Loaded here so that the service's API process carries no file readers or solvers.
    from doastream.offline.inputs import input_at, observe
    from doastream.runtime.observation import Observation
    from doastream.runtime.solving.solve_stage import silence_library_warnings

    if args.files and args.input:
        raise SetupError("a file and --input are both given; keep one")
    if not (names := args.files or [settings.input] * bool(settings.input)):
        raise SetupError("there is nothing to listen to; give --input URL or a recording's path")
    silence_library_warnings()
    observation = Observation(settings)
    bar = tqdm(total=1.0, bar_format="{l_bar}{bar}", delay=1, disable=None, leave=False)
    with bar, on_stop(signal.default_int_handler):
        observe(observation, input_at(names, settings, args.wait), lambda share: bar.update(share - bar.n))
    return observation


def degrees(text: str) -> float:
    if abs(angle := flag_quantity(text, "deg")) > 360:
        raise argparse.ArgumentTypeError(f"{text!r} is not an angle from -360 to 360 degrees")
    return angle


def _elevation(text: str) -> float:
    if abs(angle := degrees(text)) >= 90:
        raise argparse.ArgumentTypeError(f"{text!r} is not an elevation between -90 and 90 degrees")
    return angle
