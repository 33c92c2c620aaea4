"""Serve live directions from a feed or a recording."""

import argparse
import sys

from doastream.cli.config import add_flags, load_settings

USAGE = "--input URL --array SPEC"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser)


def run(args: argparse.Namespace) -> None:
    settings = load_settings(args)
    from doastream.api.server import serve  # FastAPI is slow to load, and other commands do without it

    serve(settings, announce)


def announce(url: str) -> None:
    print(
        f"Serving the page at {url}/ and directions at {url}/doa (Ctrl-C to stop)",
        file=sys.stderr,
        flush=True,
    )
