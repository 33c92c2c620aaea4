"""Give one answer for a whole recording, or write its directions over time."""

import argparse
import re
import sys
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import combinations
from typing import Any

import orjson
from tqdm import tqdm

from doastream.api.bodies import doa_body
from doastream.cli.config import FLAGS, add_flags, load_settings
from doastream.errors import SetupError
from doastream.logs import printable
from doastream.runtime.messages import Estimate
from doastream.runtime.state import Verdict
from doastream.settings.declaration import flag_of
from doastream.settings.processing import Settings

USAGE = "FILE... --array SPEC"

_COLUMNS = (
    *("angle_deg", "std_deg", "elevation_deg", "elevation_std_deg"),
    *("bearing_deg", "mirror_bearing_deg", "power_db", "snr_db", "spread_deg"),
)
_NOTABLE_CORRELATION = 0.3
# A fit can be bad for other reasons, such as a dead channel. A lower misfit is then no evidence to quote.
_NOTABLE_MISFIT = 2.0
_OVER_TIME = ("window", "window_seconds", "update_rate", "track_hold")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="The recording: SigMF, Kraken .iqf, WAV, FLAC, raw IQ, NumPy or MATLAB, or a folder of them.",
    )
    parser.add_argument("--json", action="store_true", help="Print the object that GET /doa serves.")
    parser.add_argument("--output", metavar="FILE", help="Write directions over time, as .csv or .jsonl.")
    parser.add_argument("--plot", metavar="FILE", help="Draw directions over time, as .png, .svg or .pdf.")
    live = {name for name, flag in FLAGS.items() if flag.live}
    add_flags(parser, omit=live.difference(_OVER_TIME))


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
    from doastream.runtime.solving.solve_stage import SolveStage

    stage, total = SolveStage(settings), CumulativeWindow(settings)
    recording = open_recording(args.files, channels=settings.input_channels)
    background = read_reference(settings, recording)
    with _progress(recording.length) as progress:
        window = total.read(recording, progress.update)
    estimate = stage.solve_window(window._replace(background=background))
    _warn((*stage.warnings, *clipping_warnings(total.input.clipped()), *estimate.notes))
    if estimate.fit and not estimate.fit["good"]:
        print(_bad_fit(estimate.fit), file=sys.stderr)
    print(_as_json(estimate) if args.json else _as_table(estimate, wideband=settings.band is not None))


def _over_time(args: argparse.Namespace, settings: Settings) -> None:
    from doastream.cli.timeline_files import TABLE_SUFFIXES, created, table_writer
    from doastream.cli.timeline_plot import PLOT_SUFFIXES, TimelinePlot
    from doastream.feeds.open import open_recording
    from doastream.offline.timeline import Timeline

    recording = open_recording(args.files, channels=settings.input_channels)
    timeline, count = Timeline(settings, recording), 0
    plot = None if args.plot is None else TimelinePlot(args.files[0])
    with ExitStack() as stack:
        picture = plot and stack.enter_context(created(args.plot, PLOT_SUFFIXES))
        table = None if args.output is None else stack.enter_context(created(args.output, TABLE_SUFFIXES))
        sinks = [sink for sink in (table and table_writer(table), plot and plot.add) if callable(sink)]
        for moment in timeline.moments(stack.enter_context(_progress(recording.length)).update):
            count += 1
            for sink in sinks:
                sink(moment)
        if not count:
            raise SetupError("the recording is too short for one estimate; widen the selection")
        if plot and picture:
            plot.save(picture, timeline.sector_deg)
    _warn(timeline.warnings)
    print(printable(f"Wrote {count} estimate(s) to {' and '.join(filter(None, (args.output, args.plot)))}"))


def _progress(snapshots: int) -> "tqdm[Any]":
    return tqdm(total=snapshots, unit=" snapshots", unit_scale=True, delay=1, disable=None)


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def _as_json(estimate: Estimate) -> str:
    return orjson.dumps(doa_body(Verdict.ok(estimate), estimate, seq=1, method=estimate.method)).decode()


def _as_table(estimate: Estimate, *, wideband: bool) -> str:
    echoes = _echoes(estimate)
    count = len(estimate.sources) - len(echoes)
    found = f"{count or 'No'} source{'' if count == 1 else 's'}"
    if echoes:
        found += f" and {len(echoes)} echo{'' if len(echoes) == 1 else 'es'}"
    unit = "effective snapshots per frequency bin" if wideband else "snapshots"
    lines = [f"{found} in {estimate.snapshots} {unit}, by {estimate.method}"]
    if columns := [name for name in _COLUMNS if any(source[name] is not None for source in estimate.sources)]:
        lines.append("".join(f"  {name:>11}" for name in columns))
        lines += [
            "".join(_cell(source[name]).rjust(len(name) + 2) for name in columns)
            for source in estimate.sources
        ]
    noise = [f"Noise model: {estimate.noise_model}"] if estimate.noise_model else []
    return "\n".join(lines + echoes + _correlated_pairs(estimate) + _coupling(estimate) + noise)


def _echoes(estimate: Estimate) -> list[str]:
    sources = estimate.sources
    return [
        f"The one at {echo['angle_deg']:.2f} is an echo of the one at {sources[n]['angle_deg']:.2f}"
        for echo in sources
        if (n := echo["echo_of"]) is not None
    ]


def _coupling(estimate: Estimate) -> list[str]:
    if (level_db := (estimate.fit or {}).get("coupling_db")) is None:
        return []
    return [f"The elements are coupled: each hears its nearest neighbour at {level_db:.1f} dB"]


def _correlated_pairs(estimate: Estimate) -> list[str]:
    magnitude = estimate.correlation["magnitude"] if estimate.correlation else []
    origins = [
        n if source["echo_of"] is None else source["echo_of"] for n, source in enumerate(estimate.sources)
    ]
    return [
        f"Sources {i + 1} and {j + 1} have a correlation of {magnitude[i][j]:.2f}"
        for i, j in combinations(range(len(magnitude)), 2)
        if magnitude[i][j] >= _NOTABLE_CORRELATION and origins[i] != origins[j]
    ]


def _bad_fit(fit: dict[str, Any]) -> str:
    is_high = (fit["misfit"] or 0) >= _NOTABLE_MISFIT
    misfit = f" (misfit {fit['misfit']:.1f}, where about 1 is expected)" if is_high else ""
    heading = f"warning: the data do not fit the declared array and noise{misfit}. Likely causes:"
    return "\n  - ".join([heading, *fit["causes"]])


def _cell(value: float | None) -> str:
    if value is None:
        return f"{'-':>13}"
    # A long recording's error bar must not round to a claim of no error at all.
    return f"{value:13.2g}" if 0 < abs(value) < 0.01 else f"{value:13.2f}"
