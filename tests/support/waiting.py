"""Polling with a deadline that a loaded machine can meet."""

import time

import psutil

DEADLINE_S = 30.0
# A probe of the API or the browser takes milliseconds of CPU from what it is waiting for.
_LONGEST_PAUSE_S = 0.08


def wait_for(probe, accept=bool, *, deadline_s=DEADLINE_S):
    """The first value of `probe()` that `accept` likes."""
    give_up_at, pause_s = time.monotonic() + deadline_s, 0.005
    while not accept(value := probe()):
        assert time.monotonic() < give_up_at, f"gave up waiting; last saw {value!r}"
        time.sleep(pause_s := min(1.5 * pause_s, _LONGEST_PAUSE_S))
    return value


def is_gone(process):
    """Whether a psutil process has ended. In a container, nobody may reap an orphan's zombie."""
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
