"""Reliability trials on loopback. Prints a Markdown table, and exits with 1 if anything did not hold."""

import argparse
import signal
import sys
import traceback
from collections.abc import Callable
from typing import NoReturn

from threadpoolctl import threadpool_limits

from benchmarks.reliability.trials import flood, kills, malformed, schema, soak, subscribers
from benchmarks.reliability.trials.rig import Finding

TRIALS = {
    "soak": soak.run,
    "flood": flood.run,
    "subscribers": subscribers.run,
    "kills": kills.run,
    "malformed": malformed.run,
    "schema": schema.run,
}
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_INTERRUPTED = 130


class OutOfTime(Exception):
    """Not TimeoutError, which a trial's own waits may swallow."""


def main() -> int:
    options = _options()
    for number in _STOP_SIGNALS:
        signal.signal(number, _interrupt)
    signal.signal(signal.SIGALRM, _give_up)
    print("| Trial | Measured | Held |\n|---|---|---|", flush=True)
    held = True
    try:
        for name in options.names or TRIALS:
            for finding in _run(name, options):
                verdict = f"**no**: {'; '.join(finding.misses)}" if finding.misses else "yes"
                print(f"| {finding.trial} | {finding.measured} | {verdict} |", flush=True)
                held = held and not finding.misses
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0 if held else 1


def _run(name: str, options: argparse.Namespace) -> list[Finding]:
    signal.alarm(_limit_s(name, options))
    try:
        return TRIALS[name](options)
    except Exception as error:
        traceback.print_exc()
        cause = " ".join(f"{type(error).__name__}: {error}".replace("|", "/").split())
        return [Finding(name, cause[:200], {"ran to the end": False})]
    finally:
        signal.alarm(0)


def _limit_s(name: str, options: argparse.Namespace) -> int:
    """Well past what a working service needs."""
    needed_s = {
        "soak": 60 * options.minutes,
        "flood": 2 * options.seconds,
        "kills": 8 * options.kills,
        "malformed": options.frames / 1000,
        "schema": 2 * options.examples,
    }
    return round(120 + 1.5 * needed_s.get(name, 0))


def _interrupt(*_: object) -> NoReturn:
    for number in _STOP_SIGNALS:  # a second Ctrl-C must not cut the clearing up short
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def _give_up(*_: object) -> NoReturn:
    raise OutOfTime("the trial overran its time limit")


def _within(kind: type, low: float, high: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not low <= kind(text) <= high:
            raise argparse.ArgumentTypeError(f"give {low:,} to {high:,}, not {text}")
        return kind(text)

    return number


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reliability.trials", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"any of {', '.join(TRIALS)} (default: all)")
    add("--minutes", type=_within(float, 0.1, 10_000), default=20, help="of the soak (default: 20)")
    add("--seconds", type=_within(float, 2, 3600), default=30, help="of each flood (default: 30)")
    add("--kills", type=_within(int, 1, 10_000), default=50, help="of each process (default: 50)")
    add("--frames", type=_within(int, 1, 10**7), default=100_000, help="malformed (default: 100000)")
    add("--examples", type=_within(int, 1, 10**5), default=200, help="for each route (default: 200)")
    options = parser.parse_args()
    if unknown := [name for name in options.names if name not in TRIALS]:
        parser.error(f"there is no trial {unknown[0]!r}; choose from {', '.join(TRIALS)}")
    return options


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
