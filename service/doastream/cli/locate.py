"""Turn bearings into positions, live from stations on a broker or from saved results."""

import argparse
import sys
from functools import partial
from typing import TYPE_CHECKING

import orjson
from tqdm import tqdm

from doastream.cli.config import add_flags, flag_quantity, load_locate_settings
from doastream.errors import SetupError
from doastream.formats.tracks.reading import Track, read_track
from doastream.logs import printable
from doastream.model.navigator import DEFAULT_STD_DEG, Mounting
from doastream.settings.declaration import Group, flag_of, flags_of
from doastream.settings.locate import LocateSettings

if TYPE_CHECKING:
    from doastream.locate_service.saved import SavedSource

USAGE = "(--mqtt URL | FILE...)"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="*",
        metavar="FILE",
        help="Bearings: a table, saved /doa objects, the output of `estimate`, the Kraken app's log, or "
        "DF-Aggregator's database.",
    )
    parser.add_argument(
        "--map", action="store_true", help="Serve the files' map, in place of printing GeoJSON."
    )
    add = parser.add_argument
    add("--gps", metavar="FILE", help="A GPX or NMEA track, for bearings with times but no positions.")
    add(
        "--gps-lag",
        metavar="S",
        type=partial(flag_quantity, unit="s"),
        help="How far the track's clock is ahead.",
    )
    add(
        "--gps-offset",
        metavar="DEG",
        type=partial(flag_quantity, unit="deg"),
        help="The array's +x axis, clockwise from the vehicle's nose.",
    )
    add_flags(parser, LocateSettings)


def run(args: argparse.Namespace) -> None:
    settings = load_locate_settings(args)
    if not args.files and settings.mqtt is None:
        raise SetupError("there are no bearings; give --mqtt mqtt://HOST, or files of saved results")
    if args.gps and (not args.files or "://" in args.gps):
        raise SetupError("--gps takes the track file of saved results; for a live car, use `serve --locate`")
    saved = _from_files(args, settings) if args.files else None
    if saved and not args.map:
        return _print(saved)
    # FastAPI is slow to load, and other commands do without it.
    from threadpoolctl import threadpool_limits

    from doastream.api.server import Site, serve_site
    from doastream.locate_service.app import site_of
    from doastream.locate_service.live import LiveSource
    from doastream.locate_service.service import LocateService
    from doastream.state.store import Store

    def site() -> Site:
        store = Store(settings.state) if settings.state and not saved else None
        return site_of(LocateService(settings, saved or LiveSource(settings, store), store))

    with threadpool_limits(1):  # the matrices are small, and idle BLAS threads spin
        return serve_site(settings, site, _announce)


def _from_files(args: argparse.Namespace, settings: LocateSettings) -> "SavedSource":
    from doastream.locate_service.saved import SavedSource

    if any("://" in name for name in args.files):
        raise SetupError("an address is not a file; give a broker as --mqtt mqtt://HOST")
    for name, flag in flags_of(LocateSettings).items():
        if flag.live and getattr(args, name) is not None:
            if flag.group not in (Group.API, Group.MAP) or name == "state":
                raise SetupError(f"{flag_of(name)} is for live stations; leave it out, or the files")
            if not args.map:
                raise SetupError(f"{flag_of(name)} concerns the map of the files; add --map")
    saved = SavedSource(args.files, settings, _track(args, settings))
    for cause, reason in saved.skips.reasons.items():
        _warn(f"skipped {saved.skips.counts[cause]:,} of {saved.messages:,} results, such as {reason}")
    with tqdm(total=len(saved.reports), unit=" results", unit_scale=True, delay=1, disable=None) as progress:
        saved.locate(progress.update)
    for note in saved.notes:
        _warn(note)
    if detail := saved.situation.detail:
        _warn(detail if saved.situation.fixes else f"there is no fix: {detail}")
    return saved


def _track(args: argparse.Namespace, settings: LocateSettings) -> Track | None:
    if args.gps is None:
        if args.gps_lag or args.gps_offset:
            raise SetupError("--gps-lag and --gps-offset concern a track; add --gps FILE")
        return None
    mounting = Mounting(
        args.gps_offset or 0.0,
        settings.heading_std or DEFAULT_STD_DEG,
        lag_s=args.gps_lag or 0.0,
        declination_deg=settings.declination or None,
    )
    return read_track(args.gps, mounting, is_lag_given=args.gps_lag is not None)


def _print(saved: "SavedSource") -> None:
    from doastream.locate_service.situation import fixes_json

    sys.stdout.flush()
    options = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE
    sys.stdout.buffer.write(orjson.dumps(fixes_json(saved.situation), option=options))  # GeoJSON is UTF-8


def _warn(warning: str) -> None:
    print(f"warning: {printable(warning)}", file=sys.stderr)


def _announce(url: str) -> None:
    print(
        f"Serving the map at {url}/ and positions at {url}/fixes (Ctrl-C to stop)",
        file=sys.stderr,
        flush=True,
    )
