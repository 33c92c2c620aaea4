"""`calibrate --angles`: one reading for each angle, saved as a response."""

import argparse
import math
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from doastream.cli.config import load_settings
from doastream.cli.observing import degrees, observed
from doastream.cli.output_file import check_output, save
from doastream.errors import InputError, SetupError
from doastream.logs import printable
from doastream.model.response import wrapped_deg
from doastream.settings.processing import Settings

if TYPE_CHECKING:
    from doastream.estimation.alignment.cross_validation import CrossValidation
    from doastream.offline.measure_response import ResponseSweep

DEFAULT_OUTPUT = "response.npz"
MIN_ANGLES, MAX_ANGLES = 5, 360
_PLACEHOLDER = "{angle}"
# A reading that the others place this far off was mislabelled, or the table cannot be followed there.
_LOST_DEG = 20.0
# Echoes misplace every reading. A mislabelled one then lies this many times further off than the median.
_OUTLIER = 3.0


def angle_list(text: str) -> list[float]:
    """An argparse type: angles and FIRST:LAST:STEP ranges, separated by commas."""
    angles = [angle for part in text.split(",") for angle in _expanded(part)]
    if not MIN_ANGLES <= len(angles) <= MAX_ANGLES:
        raise argparse.ArgumentTypeError(
            f"{len(angles)} angles are given; give {MIN_ANGLES} to {MAX_ANGLES}, such as 0:330:30"
        )
    if len(set(wrapped_deg(np.array(angles)))) < len(angles):
        raise argparse.ArgumentTypeError("a direction is given twice; a full turn is 0:330:30, without 360")
    return angles


def _expanded(part: str) -> list[float]:
    first, *rest = map(degrees, part.split(":"))
    if not rest:
        return [first]
    steps = (rest[0] - first) / rest[1] if len(rest) == 2 and rest[1] else -1
    if not 0 <= steps <= MAX_ANGLES:
        raise argparse.ArgumentTypeError(
            f"{part!r} is no range of up to {MAX_ANGLES} angles; write FIRST:LAST:STEP, such as 0:330:30"
        )
    return [round(first + k * rest[1], 9) + 0.0 for k in range(math.floor(steps + 1e-9) + 1)]


def run(args: argparse.Namespace) -> int:
    from doastream.formats.arrays.response import encode_response
    from doastream.offline.measure_response import ResponseSweep
    from doastream.runtime.calibration.measure import check_reference

    takes = [argparse.Namespace(**vars(args) | {"files": files}) for files in _files(args.files, args.angles)]
    settings = load_settings(takes[0], unread=["response"])
    check_reference(settings, args.elevation)
    output = args.output or Path(DEFAULT_OUTPUT)
    check_output(output, args.force)
    measurement = ResponseSweep(settings, args.elevation)
    for angle_deg, take in zip(args.angles, takes, strict=True):
        (_read if take.files else _ask)(measurement, angle_deg, take, settings)
    response, trial = measurement.finish()
    save(output, encode_response(response, output.name), args.force)
    print(_report(args.angles, trial))
    lost_deg = _LOST_DEG
    if echoes := measurement.warning:
        print(f"warning: {echoes}", file=sys.stderr)
        lost_deg = max(lost_deg, round(_OUTLIER * np.nanmedian(trial.left_out_deg)))
    if doubts := _doubts(args.angles, trial, lost_deg):
        print(*(f"warning: {doubt}" for doubt in doubts), sep="\n", file=sys.stderr)
        print(printable(f"Saved as {output}, but do not use it until that is settled"))
        return 1
    if np.nanmedian(trial.left_out_deg) < np.nanmedian(trial.ideal_deg):
        print(printable(f"Saved. Use it with: {shlex.join(_flags(output, settings))}"))
    else:
        print(printable(f"Saved as {output}, but ideal elements place these readings as well: do without it"))
    return 0


def _files(files: list[str], angles_deg: list[float]) -> list[list[str]]:
    """For each angle; none for a live feed."""
    if not files or any(_PLACEHOLDER in name for name in files):
        return [[name.replace(_PLACEHOLDER, f"{angle:g}") for name in files] for angle in angles_deg]
    if len(files) != len(angles_deg):
        raise SetupError(
            f"there are {len(angles_deg)} angles and {len(files)} file(s); give one recording for each "
            f"angle, in the same order, or a name such as 'turn_{_PLACEHOLDER}.npy'"
        )
    return [[name] for name in files]


def _read(
    measurement: "ResponseSweep", angle_deg: float, take: argparse.Namespace, settings: Settings
) -> None:
    try:
        measurement.add(angle_deg, observed(take, settings))
    except InputError as error:
        raise InputError(f"at {angle_deg:g} degrees: {error}") from None


def _ask(
    measurement: "ResponseSweep", angle_deg: float, take: argparse.Namespace, settings: Settings
) -> None:
    """A poor reading is taken again, so that it does not cost the walk so far."""
    from doastream.feeds.schemes import scheme_of

    if not (settings.input and scheme_of(settings.input)):
        raise SetupError("--angles needs a live feed as --input, or one recording for each angle")
    while True:
        print(f"Put the source at {angle_deg:g} degrees, then press Enter", file=sys.stderr, flush=True)
        if not sys.stdin.readline():
            raise InputError(f"standard input ended before {angle_deg:g} degrees; send a line for each angle")
        try:
            return _read(measurement, angle_deg, take, settings)
        except InputError as error:
            if not sys.stdin.isatty():  # a turntable's script would move on, and mislabel the rest
                raise
            print(printable(str(error)), file=sys.stderr)


def _report(angles_deg: list[float], trial: "CrossValidation") -> str:
    lines = ["angle_deg  left_out_error_deg  ideal_error_deg"]
    for angle, left_out, ideal in zip(angles_deg, trial.left_out_deg, trial.ideal_deg, strict=True):
        lines.append(f"{angle:9g}{left_out:20.2f}{ideal:17.2f}".replace("nan", "  -"))
    for name, errors in (("on angles left out", trial.left_out_deg), ("of ideal elements", trial.ideal_deg)):
        lines.append(
            f"Error {name}: median {np.nanmedian(errors):.2f} degrees, worst {np.nanmax(errors):.2f}"
        )
    return "\n".join(lines)


def _doubts(angles_deg: list[float], trial: "CrossValidation", lost_deg: float) -> list[str]:
    if trial.mislabelled:
        return [
            "the readings fit the array far better with the angles reversed or turned. Angles run "
            "counter-clockwise from +x, and turning the array one way moves the source the other; "
            "if they are right, run `doastream check --angle` on the wiring"
        ]
    if lost := [
        f"{a:g}" for a, error in zip(angles_deg, trial.left_out_deg, strict=True) if error > lost_deg
    ]:
        return [
            f"left out, the readings at {', '.join(lost)} degrees are placed over {lost_deg:g} degrees off; "
            "check the order of the files, measure more angles, or give --sector if the array aliases"
        ]
    return []


def _flags(output: Path, settings: Settings) -> list[str]:
    """The table describes the samples as they are after these."""
    flags = ["--response", str(output)]
    if settings.channels:
        flags += ["--channels", ",".join(map(str, settings.channels))]
    if settings.calibration:
        flags += ["--calibration", settings.calibration]
    return flags + ["--swap-iq"] * settings.swap_iq
