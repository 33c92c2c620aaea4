"""Write one source alone, or each of them, as audio."""

import argparse
import signal
import sys
from contextlib import closing
from typing import get_args

from tqdm import tqdm

from doastream.cli.config import add_flags, flag_quantity, load_settings, seconds
from doastream.cli.observing import degrees
from doastream.cli.stopping import on_stop
from doastream.errors import SetupError
from doastream.logs import printable
from doastream.separation.base import Mode
from doastream.settings.processing import FLAGS, OVER_TIME, WAIT_SECONDS

USAGE = "FILE... --angle DEG --output OUT.wav"
_LIVE_TOO = ("input", "tune", "gain", "stale_after", *OVER_TIME)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="A recording, or a live feed's URL.")
    add(
        "--angle",
        metavar="DEG",
        type=degrees,
        help="The source nearest to this angle, wherever it then goes.",
    )
    add("--track", metavar="ID", type=int, help="The source with this track_id.")
    add(
        "--at",
        metavar="HZ",
        type=lambda text: flag_quantity(text, "Hz"),
        help="The signal on this frequency.",
    )
    modes = "How radio becomes the output: fm (the default), am, usb, lsb, or iq for SigMF."
    add("--mode", metavar="NAME", choices=get_args(Mode), help=modes)
    add("--output", metavar="OUT", help="A .wav file; a folder, for every track; or - for standard output.")
    add("--force", action="store_true", help="Replace files that exist.")
    wait = f"How long a live feed may take to start. Default: {WAIT_SECONDS:g}."
    add("--wait", metavar="S", type=seconds, default=WAIT_SECONDS, help=wait)
    add_flags(parser, omit={name for name, flag in FLAGS.items() if flag.live}.difference(_LIVE_TOO))


def run(args: argparse.Namespace) -> None:
    # Imports are late here so that the service's API process carries no file readers or solvers.
    from doastream.cli.listen_iq import IqOutput
    from doastream.cli.listen_output import output_at
    from doastream.feeds.schemes import scheme_of
    from doastream.offline.inputs import FeedReader, input_at
    from doastream.offline.listen_choice import Choice, described
    from doastream.offline.listening import Listening
    from doastream.runtime.solving.solve_stage import silence_library_warnings

    if args.files and args.input:
        raise SetupError("a file and --input are both given; keep one")
    if len(args.files) == 1 and scheme_of(args.files[0]):
        args.input = args.files.pop()
    settings = load_settings(args)
    if not (names := args.files or [settings.input] * bool(settings.input)):
        raise SetupError("there is nothing to listen to; give a recording's path or a feed's URL")
    silence_library_warnings()
    output = (IqOutput if args.mode == "iq" else output_at)(args.output, args.force, names)
    choice = Choice(args.angle, args.track, args.at)
    source = input_at(names, settings, args.wait)
    listening = Listening(
        settings, source, None if output.is_folder and choice == Choice() else choice, args.mode
    )
    if isinstance(source, FeedReader):
        print(printable(f"Listening to {names[0]} (Ctrl-C to stop)"), file=sys.stderr, flush=True)
    total = None if isinstance(source, FeedReader) else 2 * source.length
    with (
        on_stop(getattr(source, "stop", signal.default_int_handler)),
        tqdm(
            total=total, bar_format="{l_bar}{bar}", delay=1, disable=None if total else True, leave=False
        ) as bar,
        closing(output),
        closing(listening.pieces(bar.update)) as pieces,
    ):
        for piece in pieces:
            output.write(piece, listening.rate_hz)
    for warning in listening.timeline.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    for track_id, name in output.names.items():
        heard = described(listening.chooser.start_of(track_id))
        print(printable(f"Wrote {heard} to {name}"), file=sys.stderr)
