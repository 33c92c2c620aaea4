"""Serve live directions from a feed or a recording."""

import argparse
import sys
from collections.abc import Callable

from doastream.cli.config import add_flags, load_settings
from doastream.errors import SetupError
from doastream.settings.declaration import Group, flag_of
from doastream.settings.processing import FLAGS, Settings

USAGE = "--input URL --array SPEC"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser)


def run(args: argparse.Namespace) -> None:
    serve(args, load_settings(args))


def serve(
    args: argparse.Namespace,
    settings: Settings,
    on_ready: Callable[[], None] = lambda: None,
    input_name: str | None = None,
) -> None:
    for name, flag in FLAGS.items():
        if flag.group in (Group.LOCATING, Group.MAP) and getattr(args, name) and not settings.locate:
            raise SetupError(f"{flag_of(name)} concerns the map; add --locate")
    from doastream.api import server  # FastAPI is slow to load, and other commands do without it
    from doastream.api.access.rules import MAP_PAGE

    def announce(url: str) -> None:
        on_ready()
        the_map = f", the map at {url}{MAP_PAGE}" if settings.locate else ""
        said = f"Serving the page at {url}/{the_map} and directions at {url}/doa (Ctrl-C to stop)"
        print(said, file=sys.stderr, flush=True)

    if not settings.locate:
        return server.serve(settings, announce, input_name)
    from doastream.locate_service.on_station import locating_site

    return server.serve_site(settings, lambda: locating_site(settings, input_name), announce)
