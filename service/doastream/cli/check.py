"""Listen for a few seconds, and report what is wrong with the feed or the array."""

import argparse
import textwrap
from typing import TYPE_CHECKING

import orjson

from doastream.cli.config import load_settings
from doastream.cli.observing import add_observing_flags, degrees, observed
from doastream.errors import SetupError
from doastream.logs import printable
from doastream.offline.array_settings import NoArrayError

if TYPE_CHECKING:
    from doastream.offline.findings import Finding

USAGE = "(--input URL | FILE...) --array SPEC [--angle DEG]"
REPORT_VERSION = 1
_EXIT_STATUS = {"ok": 0, "warning": 0, "problem": 1, "no_data": 3}
_WIDTH = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--angle", metavar="DEG", type=degrees, help="Where a single source stands; tests the wiring too."
    )
    parser.add_argument("--json", action="store_true", help="Print the report as one JSON object.")
    add_observing_flags(parser)


def run(args: argparse.Namespace) -> int:
    from doastream.estimation.alignment.reference_source import check_elevation
    from doastream.offline.check import check

    if args.elevation is not None and args.angle is None:
        raise SetupError("--elevation plays a part only with --angle; give both, or neither")
    settings = load_settings(args)
    check_elevation(settings.geometry, args.elevation)
    observation = observed(args, settings)
    observation.positions_follow_channels = not _is_array_given(args)
    findings = check(observation, args.angle, args.elevation)
    worst = max((finding.level for finding in findings), key=list(_EXIT_STATUS).index)
    verdict = "no_data" if findings[0].topic == "data" else worst
    if args.json:
        entries = [{"topic": f.topic, "level": f.level, "text": f.text, **f.facts} for f in findings]
        print(orjson.dumps({"version": REPORT_VERSION, "verdict": verdict, "findings": entries}).decode())
    else:
        print("\n".join(map(_paragraph, findings)))
    return _EXIT_STATUS[verdict]


def _is_array_given(args: argparse.Namespace) -> bool:
    try:
        load_settings(args, raw=True)
    except NoArrayError:
        return False
    return True


def _paragraph(finding: "Finding") -> str:
    heading = f"{finding.level.upper() if finding.level == 'problem' else finding.level:9}{finding.topic:10}"
    lines = [
        piece
        for line in map(printable, finding.text.split("\n"))
        # The flags are there to be copied, so they stay on one line.
        for piece in ([line] if line.startswith("Add: ") else _wrapped(line, _WIDTH - len(heading)))
    ]
    return heading + f"\n{' ' * len(heading)}".join(lines)


def _wrapped(line: str, width: int) -> list[str]:
    return textwrap.wrap(line, width, break_long_words=False, break_on_hyphens=False)
