"""Save a live feed as a SigMF recording."""

import argparse
import math
import sys
import threading
from contextlib import closing

from tqdm import tqdm

from doastream.cli.config import add_flags, load_settings, seconds
from doastream.cli.stopping import on_stop
from doastream.errors import SetupError
from doastream.logs import printable
from doastream.model.array import Array
from doastream.offline.array_settings import NoArrayError
from doastream.settings.processing import Settings

USAGE = "--input URL OUT"

_SETTINGS = {
    *(
        "input",
        "start",
        "duration",
        "tune",
        "gain",
        "array",
        "channels",
        "frequency",
        "wavelength",
        "wave_speed",
    ),
    *("latitude", "longitude", "heading", "heading_std", "gps", "gps_offset", "gps_min_speed", "gps_lag"),
    "declination",
}
# `Settings` insists on an array, which a recording can do without.
_STAND_IN = {"array": "ula:2:1", "channels": "0,1"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("out", metavar="OUT", help="Writes OUT.sigmf-meta and OUT.sigmf-data.")
    parser.add_argument(
        "--seconds", dest="duration", metavar="S", type=seconds, help="Stop after this long, not at Ctrl-C."
    )
    add_flags(parser, omit=Settings.model_fields.keys() - _SETTINGS)


def run(args: argparse.Namespace) -> None:
    settings, array = _load(args)
    if not settings.input:
        raise SetupError("--input is missing; give the feed to record, such as tcp://HOST:PORT")
    # Loaded here so that the service's API process carries no file readers.
    from doastream.formats.sigmf.output import Output
    from doastream.formats.sigmf.writer import Writer
    from doastream.offline.inputs import feed_at
    from doastream.offline.recorder import Recorder

    output, channels = Output(args.out), settings.channels if array else None
    writer = Writer(output, array, channels, settings.fixed_pose)
    set_hz = settings.frequency and settings.centre_hz(settings.tune)
    frequency_hz = settings.wave_speed / settings.wavelength if settings.wavelength else set_hz
    stop = threading.Event()  # so that the recording ends between two blocks
    with (
        on_stop(lambda *_: stop.set()),
        closing(feed_at(settings.input, settings, array.size if array and not channels else None)) as feed,
        tqdm(unit=" snapshots", unit_scale=True, delay=1, disable=None, leave=False) as progress,
    ):
        print(printable(f"Recording to {output.meta_path} (Ctrl-C to stop)"), file=sys.stderr, flush=True)
        Recorder(writer, output, settings.duration or math.inf, frequency_hz).run(
            feed, stop.is_set, progress.update
        )
    duration = f" ({writer.snapshots / writer.sample_rate_hz:.4g} s)" if writer.sample_rate_hz else ""
    losses = f"; {writer.lost_frames} frame(s) were lost" if writer.lost_frames else ""
    print(printable(f"Saved {writer.snapshots} snapshots{duration} as {output.meta_path}{losses}"))


def _load(args: argparse.Namespace) -> tuple[Settings, Array | None]:
    try:
        settings = load_settings(args, raw=True)
        return settings, settings.geometry
    except NoArrayError:
        if args.channels:
            raise SetupError(
                "every channel is recorded, and --channels only places the elements; add --array"
            ) from None
    return load_settings(argparse.Namespace(**vars(args) | _STAND_IN), raw=True), None
