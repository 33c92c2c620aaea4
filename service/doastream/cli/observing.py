"""What `check` and `calibrate` share: their flags, and listening to a feed or a file."""

import argparse
import signal
from typing import TYPE_CHECKING

from tqdm import tqdm

from doastream.cli.config import FLAGS, add_flags, flag_quantity, seconds
from doastream.cli.stopping import on_stop
from doastream.errors import SetupError
from doastream.settings.declaration import Group
from doastream.settings.processing import Settings

if TYPE_CHECKING:
    from doastream.runtime.observation import Observation

LIVE_SECONDS = 3.0
WAIT_SECONDS = 5.0
_LIVE_TOO = ("input", "tune", "gain", "stale_after")


def add_listening_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE", help="A recording, in place of --input.")
    parser.add_argument(
        "--elevation", metavar="DEG", type=_elevation, help="How far above the x-y plane the source stands."
    )
    parser.add_argument(
        "--seconds",
        metavar="S",
        type=seconds,
        help=f"How long to listen. Default: {LIVE_SECONDS:g}, or all of a recording.",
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


def listen(args: argparse.Namespace, settings: Settings) -> "Observation":
    # Loaded here so that the service's API process carries no file readers or solvers.
    from doastream.feeds.schemes import scheme_of
    from doastream.offline.inputs import listen_live, listen_recorded
    from doastream.runtime.observation import Observation
    from doastream.runtime.solving.solve_stage import silence_library_warnings

    if args.files and args.input:
        raise SetupError("a file and --input are both given; keep one")
    if not (inputs := args.files or [settings.input] * bool(settings.input)):
        raise SetupError("there is nothing to listen to; give --input URL or a recording's path")
    silence_library_warnings()
    observation = Observation(settings)
    with tqdm(total=1.0, bar_format="{l_bar}{bar}", delay=1, disable=None, leave=False) as bar:

        def progress(share: float) -> None:
            bar.update(share - bar.n)

        if len(inputs) == 1 and scheme_of(inputs[0]):
            with on_stop(signal.default_int_handler):
                listen_live(observation, inputs[0], args.seconds or LIVE_SECONDS, args.wait, progress)
        else:
            listen_recorded(observation, inputs, args.seconds, progress)
    return observation


def degrees(text: str) -> float:
    if abs(angle := flag_quantity(text, "deg")) > 360:
        raise argparse.ArgumentTypeError(f"{text!r} is not an angle from -360 to 360 degrees")
    return angle


def _elevation(text: str) -> float:
    if abs(angle := degrees(text)) >= 90:
        raise argparse.ArgumentTypeError(f"{text!r} is not an elevation between -90 and 90 degrees")
    return angle
