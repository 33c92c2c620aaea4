"""Say how good an array would be, before it is built: its bound, worst ambiguity and usable band."""

import argparse
import io
import textwrap
from contextlib import suppress
from functools import partial
from pathlib import Path

import orjson

from doastream.cli.config import add_flags, flag_quantity, load_settings
from doastream.formats.text.units import UnitError, quantity_range
from doastream.settings.processing import FLAGS

USAGE = "--array SPEC (--frequency HZ | --frequency LO:HI | --wavelength METRES)"
_SETTINGS = ("array", "response", "wavelength", "wave_speed", "sector")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--frequency", dest="hz", metavar="HZ", type=_frequency, help="One, or a range such as 144:440MHz.")
    decibels, count = partial(flag_quantity, unit="dB"), partial(flag_quantity, unit="count")
    add(
        "--snr", metavar="DB", type=decibels, default=10.0, help="For the bound, at one element. Default: 10."
    )
    add("--snapshots", metavar="N", type=count, default=500, help="For the bound. Default: 500.")
    add("--plot", metavar="FILE", help="Draw the report, as .png, .svg or .pdf.")
    add("--json", action="store_true", help="Print the report as one JSON object.")
    add_flags(parser, omit=[name for name in FLAGS if name not in _SETTINGS])


def run(args: argparse.Namespace) -> None:
    from doastream.cli.timeline_files import created
    from doastream.cli.timeline_plot import PLOT_SUFFIXES
    from doastream.library.layouts import layout

    settings = load_settings(args, unread=("calibration", "noise_reference"))
    frequency_hz = args.hz
    if frequency_hz is None and settings.wavelength is None:  # a station's own file may say where it listens
        frequency_hz = settings.band or settings.tuned_hz()
    report = layout(
        settings.geometry,
        frequency_hz,
        wavelength_m=settings.wavelength if args.hz is None or args.wavelength else None,
        wave_speed_m_s=settings.wave_speed,
        response=settings.response_table,
        sector_deg=settings.sector,
        snr_db=args.snr,
        snapshots=args.snapshots,
    )
    if args.plot is not None:
        with created(args.plot, PLOT_SUFFIXES) as write:
            report.plot().savefig(picture := io.BytesIO(), format=Path(args.plot).suffix[1:].lower())
            write(picture.getvalue())
    if args.json:
        print(orjson.dumps(report.to_dict()).decode())
    else:
        print("\n".join(textwrap.fill(paragraph, 100) for paragraph in report.verdict))


def _frequency(text: str) -> float | tuple[float, float]:
    with suppress(UnitError):
        return quantity_range(text, "Hz")
    return flag_quantity(text, "Hz")
