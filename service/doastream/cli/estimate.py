"""Give one answer for a whole recording, or write its directions over time."""

import argparse
import re
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

import orjson
from tqdm import tqdm

from doastream.api.bodies import offline_body
from doastream.cli.config import add_flags, load_settings
from doastream.cli.estimate_table import as_table, learnt_lines, parts
from doastream.errors import SetupError
from doastream.estimation.table import bad_fit
from doastream.formats.feed import Recording
from doastream.logs import printable
from doastream.settings.declaration import flag_of
from doastream.settings.processing import FLAGS, OVER_TIME, Settings

USAGE = "FILE... --array SPEC"
_GPS = ("gps", "gps_offset", "gps_min_speed", "gps_lag")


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
    parser.add_argument("--events", metavar="FILE", help="Write a row for each transmission, as .csv.")
    live = {name for name, flag in FLAGS.items() if flag.live}
    add_flags(parser, omit=live.difference(OVER_TIME, ("station", "latitude", "longitude", *_GPS)))


def run(args: argparse.Namespace) -> None:
    if any(re.match(r"[a-zA-Z][a-zA-Z0-9]+://", path) for path in args.files):
        raise SetupError("estimate reads recordings; for a live feed, use `doastream serve --input URL`")
    settings = load_settings(args)
    if args.gps and not settings.track_file:
        raise SetupError("gpsd cannot tell where a recording was made; give --gps a GPX or NMEA file")
    # Imports are late here so that the service's API process carries no file readers or solvers.
    from doastream.offline.inputs import recording_at
    from doastream.runtime.solving.solve_stage import silence_library_warnings

    silence_library_warnings()
    if (args.output, args.plot, args.events) != (None, None, None):
        if args.json:
            raise SetupError("--json prints one answer; for directions over time give --output FILE.jsonl")
        return _over_time(args, settings, recording_at(args.files, settings))
    if given := [name for name in OVER_TIME if getattr(args, name) is not None]:
        raise SetupError(
            f"{flag_of(given[0])} concerns directions over time; add --output, --plot or --events"
        )
    return _whole(args, settings, recording_at(args.files, settings))


def _whole(args: argparse.Namespace, settings: Settings, recording: Recording) -> None:
    from doastream.offline.whole import estimate_whole

    with _progress(recording.length) as progress:
        estimate, warnings, learnt = estimate_whole(recording, settings, progress.update)
    _warn((*warnings, *estimate.notes))
    for label, part in parts(estimate):
        _warn(label + note for note in (part.notes if label else ()))
        if part.fit and not part.fit["good"]:
            print(f"warning: {label}{bad_fit(part.fit)}", file=sys.stderr)
    if args.json:
        print(orjson.dumps(offline_body(estimate, learnt)).decode())
    else:
        print(as_table(estimate, wideband=settings.band is not None), *learnt_lines(learnt), sep="\n")


def _over_time(args: argparse.Namespace, settings: Settings, recording: Recording) -> None:
    from doastream.cli.timeline_files import TABLE_SUFFIXES, created, table_rows
    from doastream.cli.timeline_plot import PLOT_SUFFIXES, TimelinePlot
    from doastream.events.event import CSV_HEADER, csv_rows
    from doastream.offline.timeline import Timeline

    timeline, count, ended = Timeline(settings, recording), 0, 0
    plot = None if args.plot is None else TimelinePlot(args.files[0])
    with ExitStack() as stack:
        picture = plot and stack.enter_context(created(args.plot, PLOT_SUFFIXES))
        table = None if args.output is None else stack.enter_context(created(args.output, TABLE_SUFFIXES))
        events = None if args.events is None else stack.enter_context(created(args.events, (".csv",)))
        for moment in timeline.estimates(stack.enter_context(_progress(recording.length)).update):
            count += 1
            if table:
                table(table_rows(args.output, moment, count))
            if plot:
                plot.add(moment)
            if events and moment.ended:
                events(CSV_HEADER * (not ended) + csv_rows(moment.ended))
                ended += len(moment.ended)
        if events:
            events(CSV_HEADER * (not ended) + csv_rows(last := timeline.last_events()))
            ended += len(last)
        if plot and picture:
            picture(plot.drawn(args.plot, timeline.sector_deg))
    _warn(timeline.warnings)
    files = " and ".join(filter(None, (args.output, args.plot)))
    wrote = [f"{count} estimate(s) to {files}"] * bool(files) + [f"{ended} event(s) to {args.events}"] * bool(
        events
    )
    print(printable(f"Wrote {', and '.join(wrote)}"), *learnt_lines(timeline.learnt()), sep="\n")


def _progress(snapshots: int) -> "tqdm[Any]":
    return tqdm(total=snapshots, unit=" snapshots", unit_scale=True, delay=1, disable=None)


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
