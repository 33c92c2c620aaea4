"""Counts the messages that give no bearings, and keeps the last reason for each cause."""

from typing import get_args

from doastream.formats.bearings.message import Cause, Skipped

CAUSES: tuple[Cause, ...] = get_args(Cause)
FAULTS: tuple[Cause, ...] = tuple(cause for cause in CAUSES if cause not in ("not_ok", "retained"))
"""Those that a sound network never shows."""


class Skips:
    def __init__(self) -> None:
        self.counts = dict.fromkeys(CAUSES, 0)
        self.reasons: dict[Cause, str] = {}

    def add(self, skipped: Skipped, place: str) -> None:
        """`place` is the topic, or the file and line."""
        self.counts[skipped.cause] += 1
        self.reasons[skipped.cause] = f"{place}: {skipped.detail}"
