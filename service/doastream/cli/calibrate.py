"""Measure the channels' gains and phases for --calibration, or the array's response for --response."""

import argparse
import shlex
import sys
from pathlib import Path

import numpy as np

from doastream.cli import calibrate_angles
from doastream.cli.config import load_settings
from doastream.cli.observing import add_observing_flags, degrees, observed
from doastream.cli.output_file import check_output, save
from doastream.errors import SetupError
from doastream.formats.arrays.calibration import CalibrationTable, format_calibration
from doastream.logs import printable

USAGE = "(--input URL | FILE...) --array SPEC (--splitter | --angle DEG | --angles LIST)"
DEFAULT_OUTPUT = "calibration.csv"
_ONE_ANGLE = (
    "One angle cannot tell a channel's own error from coupling, an echo or an antenna's pattern, and saving "
    "those makes other angles worse.\nKeep it only if `doastream check --angle` passes with it from a second "
    "angle. Otherwise use --splitter, or measure a response with --angles."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    reference = parser.add_mutually_exclusive_group(required=True)
    reference.add_argument("--splitter", action="store_true", help="All channels are fed the same signal.")
    reference.add_argument("--angle", metavar="DEG", type=degrees, help="Where the one source stands.")
    reference.add_argument(
        "--angles",
        metavar="LIST",
        type=calibrate_angles.angle_list,
        help="Measure a response from a source at each of these in turn, such as 0:330:30 or 0,25,70,... "
        "Give a live feed, one recording for each, or a name with {angle} in it.",
    )
    parser.add_argument(
        "--output",
        metavar="FILE",
        type=Path,
        help=f"The file. Default: {DEFAULT_OUTPUT}, or {calibrate_angles.DEFAULT_OUTPUT} with --angles.",
    )
    parser.add_argument("--force", action="store_true", help="Replace the output file if it exists.")
    add_observing_flags(parser)


def run(args: argparse.Namespace) -> int:
    from doastream.runtime.calibration.measure import calibrate, check_reference

    _refuse_unused(args)
    if args.angles:
        return calibrate_angles.run(args)
    # A config file may name an outdated calibration, or the very file that is about to be made.
    settings = load_settings(args, calibrated=not args.splitter, unread=["calibration"])
    check_reference(settings, args.elevation)
    output = args.output or Path(DEFAULT_OUTPUT)
    check_output(output, args.force)
    calibration, error_deg, doubt = calibrate(observed(args, settings), args.angle, args.elevation)
    save(output, format_calibration(calibration).encode(), args.force)
    if calibration.wavelength_m is None:
        print("warning: the frequency is not known, so no change of it can be noticed", file=sys.stderr)
    print(_table(calibration))
    print(f"Residual {calibration.residual_db:g} dB; noise leaves the phases within {error_deg:.2g} degrees")
    flags = ["--calibration", str(output), *(["--response", settings.response] if settings.response else [])]
    if doubt:
        print(f"warning: {doubt}", file=sys.stderr)
        print(printable(f"Saved as {output}, but it may well make other angles worse"))
    elif args.splitter or settings.response:
        print(printable(f"Saved. Use it with: {shlex.join(flags)}"))
    else:
        print(printable(f"Saved. Try it with: {shlex.join(flags)}"), _ONE_ANGLE, sep="\n")
    return 0


def _refuse_unused(args: argparse.Namespace) -> None:
    for name, used, references in (
        ("calibration", args.angles is not None, "--angles"),
        ("response", args.angle is not None, "--angle"),
        ("elevation", not args.splitter, "--angle or --angles"),
    ):
        if getattr(args, name) is not None and not used:
            raise SetupError(f"--{name} plays a part only with {references}; leave it out")


def _table(calibration: CalibrationTable) -> str:
    gains_db = 20 * np.log10(np.abs(calibration.response))
    rows = zip(calibration.channels or (), gains_db, np.angle(calibration.response, deg=True), strict=True)
    lines = [f"{k:8}{channel:9}{gain:z9.2f}{phase:z11.2f}" for k, (channel, gain, phase) in enumerate(rows)]
    return "\n".join([" element  channel  gain_db  phase_deg", *lines])
