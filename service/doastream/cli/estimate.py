"""Give one answer for a whole recording, or write its directions over time."""

import argparse
import re
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

import orjson
from tqdm import tqdm

from doastream.api.bodies import doa_body, learnt_body
from doastream.cli.config import FLAGS, add_flags, load_settings
from doastream.cli.estimate_table import as_table, bad_fit, learnt_lines, parts
from doastream.errors import SetupError
from doastream.logs import printable
from doastream.runtime.state import Verdict
from doastream.settings.declaration import flag_of
from doastream.settings.processing import Settings

USAGE = "FILE... --array SPEC"

_OVER_TIME = ("window", "window_seconds", "update_rate", "track_hold")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="The recording: SigMF, Kraken .iqf, WAV, FLAC, raw IQ, NumPy or MATLAB, or a folder of them.",
    )
    parser.add_argument(
        "--json", action="store_true", help="Print what GET /doa serves, and what was learnt."
    )
    parser.add_argument("--output", metavar="FILE", help="Write directions over time, as .csv or .jsonl.")
    parser.add_argument("--plot", metavar="FILE", help="Draw directions over time, as .png, .svg or .pdf.")
    live = {name for name, flag in FLAGS.items() if flag.live}
    add_flags(parser, omit=live.difference(_OVER_TIME, ("latitude", "longitude")))


def run(args: argparse.Namespace) -> None:
    if any(re.match(r"[a-zA-Z][a-zA-Z0-9]+://", path) for path in args.files):
        raise SetupError("estimate reads recordings; for a live feed, use `doastream serve --input URL`")
    settings = load_settings(args)
    # Imports are late here so that the service's API process carries no file readers or solvers.
    from doastream.runtime.solving.solve_stage import silence_library_warnings

    silence_library_warnings()
    if args.output is not None or args.plot is not None:
        if args.json:
            raise SetupError("--json prints one answer; for directions over time give --output FILE.jsonl")
        return _over_time(args, settings)
    if given := [name for name in _OVER_TIME if getattr(args, name) is not None]:
        raise SetupError(f"{flag_of(given[0])} concerns directions over time; add --output or --plot")
    return _whole(args, settings)


def _whole(args: argparse.Namespace, settings: Settings) -> None:
    from doastream.dsp.input_watch import clipping_warnings
    from doastream.dsp.windows.cumulative import CumulativeWindow
    from doastream.feeds.open import open_recording
    from doastream.runtime.noise_reference import read_reference
    from doastream.runtime.solving.poses import posed_whole
    from doastream.runtime.solving.signal_stage import stage_for

    stage, total = stage_for(settings), CumulativeWindow(settings, scan=True)
    recording = open_recording(args.files, channels=settings.input_channels)
    background = read_reference(settings, recording)
    with _progress(recording.length) as progress:
        window = total.read(recording, progress.update)
    estimate = stage.solve_window(window._replace(background=background))
    estimate = posed_whole(estimate, total.placed, total.placed_s, settings)
    if (pose := estimate.pose) and pose.is_live and pose.detail:
        _warn([pose.detail])
    _warn((*stage.warnings, *clipping_warnings(total.input.clipped()), *estimate.notes))
    for label, part in parts(estimate):
        _warn(label + note for note in (part.notes if label else ()))
        if part.fit and not part.fit["good"]:
            print(f"warning: {label}{bad_fit(part.fit)}", file=sys.stderr)
    learnt = learnt_body(stage.learning.refresh())
    if args.json:
        body = doa_body(Verdict.ok(estimate), estimate, seq=1, method=estimate.method)
        print(orjson.dumps(body | {"learnt": learnt}).decode())
    else:
        print(as_table(estimate, wideband=settings.band is not None), *learnt_lines(learnt), sep="\n")


def _over_time(args: argparse.Namespace, settings: Settings) -> None:
    from doastream.cli.timeline_files import TABLE_SUFFIXES, created, table_rows
    from doastream.cli.timeline_plot import PLOT_SUFFIXES, TimelinePlot
    from doastream.feeds.open import open_recording
    from doastream.offline.timeline import Timeline

    recording = open_recording(args.files, channels=settings.input_channels)
    timeline, count = Timeline(settings, recording), 0
    plot = None if args.plot is None else TimelinePlot(args.files[0])
    with ExitStack() as stack:
        picture = plot and stack.enter_context(created(args.plot, PLOT_SUFFIXES))
        table = None if args.output is None else stack.enter_context(created(args.output, TABLE_SUFFIXES))
        for moment in timeline.moments(stack.enter_context(_progress(recording.length)).update):
            if table:
                table(table_rows(args.output, moment, is_first=not count))
            if plot:
                plot.add(moment)
            count += 1
        if not count:
            raise SetupError("the recording is too short for one estimate; widen the selection")
        if plot and picture:
            picture(plot.drawn(args.plot, timeline.sector_deg))
    _warn(timeline.warnings)
    wrote = f"Wrote {count} estimate(s) to {' and '.join(filter(None, (args.output, args.plot)))}"
    print(printable(wrote), *learnt_lines(learnt_body(timeline.learnt())), sep="\n")


def _progress(snapshots: int) -> "tqdm[Any]":
    return tqdm(total=snapshots, unit=" snapshots", unit_scale=True, delay=1, disable=None)


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
