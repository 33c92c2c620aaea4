"""The `doastream` command. Each subcommand is a module with `USAGE`, `add_arguments` and `run`.

`run` may return an exit status.
"""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import NoReturn

from doastream.cli import calibrate, check, demo, estimate, layout, listen, locate, record, serve
from doastream.errors import DoaError, SetupError
from doastream.logs import configure_logging, printable
from doastream.settings.layers import suggestion
from doastream.settings.processing import FLAGS

COMMANDS = {
    "demo": demo,
    "serve": serve,
    "estimate": estimate,
    "listen": listen,
    "record": record,
    "check": check,
    "calibrate": calibrate,
    "locate": locate,
    "layout": layout,
}

_REFUSED = 2
_INTERRUPTED = 130
# About a screenful. A command with more flags lists only its own and the everyday settings.
_SHORT_HELP_FLAGS = 25
_EVERYDAY = {
    *("input", "loop", "start", "duration", "tune", "gain", "channels", "calibration"),
    *("offset", "bandwidth", "band", "signals", "array", "wavelength", "frequency", "wave_speed", "heading"),
    *("method", "sources", "window_seconds", "host", "port", "token", "mqtt", "gps", "locate"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise SetupError(f"{message}; see `{self.prog} --help`")


def main(argv: Sequence[str] | None = None) -> int:
    status = 0
    try:
        args = parse(sys.argv[1:] if argv is None else argv)
        configure_logging()
        status = COMMANDS[args.command].run(args) or 0
        sys.stdout.flush()
    except DoaError as error:
        print(f"doastream: {printable(str(error))}", file=sys.stderr)
        return _REFUSED
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:  # as in `| head`; the flush at exit must not complain again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return status


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="doastream",
        description="Live directions of arrival from a sensor array.",
        epilog="Start with `doastream demo`. `doastream COMMAND --help` lists a command's flags.",
    )
    parser.add_argument("--version", action="version", version=f"doastream {version('doastream')}")
    subparsers = parser.add_subparsers(dest="command", required=True, title="commands", metavar="COMMAND")
    flags: dict[str, list[str]] = {}
    for name, module in COMMANDS.items():
        about = module.__doc__
        command = subparsers.add_parser(name, help=about, description=about, allow_abbrev=False)
        module.add_arguments(command)
        flags[name] = re.findall(r"--[a-z][a-z0-9-]*", command.format_usage())
        command.add_argument("--help-all", action="help", help="List every flag.")
        if len(flags[name]) > _SHORT_HELP_FLAGS and "--help-all" not in argv:
            _shorten_help(command)
        # argparse's own usage lists every flag, and shows as optional those that a file may give.
        command.usage = f"{command.prog} {module.USAGE} [flags]"
    if not argv:
        parser.error(f"name a command: {', '.join(COMMANDS)}")
    args, unknown = parser.parse_known_args(_attach_negative_values(argv))
    if unknown:
        command = subparsers.choices[args.command]
        word = next((word for word in unknown if word.startswith("-")), unknown[0]).partition("=")[0]
        if word.startswith("-") and (meant := suggestion(word, flags[args.command], cutoff=0.7)):
            raise SetupError(f"{word} is not a flag of `{command.prog}`; did you mean {meant}?")
        command.error(f"{word} is not understood; the form is `{command.usage}`")
    return args


def _shorten_help(command: argparse.ArgumentParser) -> None:
    command.epilog = f"These are the everyday flags. `{command.prog} --help-all` lists every one."
    for action in command._actions:
        if action.dest in FLAGS.keys() - _EVERYDAY:
            action.help = argparse.SUPPRESS


def _attach_negative_values(argv: Sequence[str]) -> list[str]:
    """argparse takes the value in `--sector -30:30` for a flag unless it is joined with `=`."""
    words: list[str] = []
    for word in argv:
        if words and re.fullmatch(r"--[a-z][a-z-]*", words[-1]) and re.match(r"-[0-9.]", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words
