"""Runs a feed into a recording, and decides when that ends."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from doastream.errors import InputError
from doastream.formats.feed import Block, Feed, Loss, Notice
from doastream.formats.sigmf.output import Output
from doastream.formats.sigmf.writer import Writer
from doastream.model.trail import Placed, Trail

PATIENCE_S = 10.0
"""A timed recording waits at least this long for its first samples."""

# The last frame of a timed recording arrives after its samples were taken.
_GRACE_S = 2.0
_POLL_S = 0.1
_LOOK_INTERVAL_S = 2.0

_log = logging.getLogger(__name__)


class Recorder:
    """`frequency_hz` replaces the feed's own, as it does for the service. `seconds` may be infinite."""

    def __init__(self, writer: Writer, output: Output, seconds: float, frequency_hz: float | None) -> None:
        self._writer, self._output = writer, output
        self._seconds, self._frequency_hz = seconds, frequency_hz
        self._ends_at = time.monotonic() + max(seconds, PATIENCE_S)
        self._problem: str | None = None
        self._warned: set[str] = set()
        self._is_calibrating = False
        self._placed_s = -math.inf
        self._look_at = time.monotonic() + _LOOK_INTERVAL_S

    def run(self, feed: Feed, is_stopped: Callable[[], bool], advance: Callable[[int], object]) -> None:
        """Whatever goes wrong, what was written stays a whole recording, and the InputError says so."""
        try:
            with closing(self._output):
                try:
                    while not is_stopped() and not self._is_over():
                        advance(self._step(feed))
                except BaseException:
                    with suppress(OSError):
                        self._writer.save(now=True)
                    raise
                self._writer.save(now=True)
        except OSError as error:
            cause = f"cannot write {self._output.data_path}: {error.strerror}; make room, or record elsewhere"
            raise InputError(cause + self._kept()) from None
        except InputError as error:
            raise InputError(f"{error}{self._kept()}") from None
        if not self._writer.snapshots:
            cause = self._problem or "no samples came; check --input, and that the sender is running"
            raise InputError(f"nothing was recorded: {cause}")

    def _kept(self) -> str:
        count = self._writer.snapshots
        return f" ({count} snapshots are kept in {self._output.meta_path})" if count else ""

    def _is_over(self) -> bool:
        if self._is_calibrating and not self._writer.snapshots:
            return False
        return time.monotonic() >= self._ends_at or self._room(self._writer.sample_rate_hz) <= 0

    def _room(self, rate_hz: float | None) -> float:
        """How many more snapshots are wanted."""
        total = self._seconds * (rate_hz or math.inf)
        return max(1, round(total)) - self._writer.snapshots if total < math.inf else math.inf

    def _step(self, feed: Feed) -> int:
        before, item = self._writer.snapshots, feed.read(_POLL_S)
        if isinstance(item, Block):
            self._add(item)
        elif item is not None:
            self._interrupt(item)
        self._writer.save(now=False)
        return self._writer.snapshots - before

    def _add(self, block: Block) -> None:
        if not np.isfinite(block.data).all():  # The service drops such a frame too.
            return self._interrupt(Loss("non_finite", "a frame holds NaN or infinity; check the sender"))
        if not len(block.data):
            return None
        self._watch_pose(block.placed)
        rate_hz = self._writer.sample_rate_hz or block.sample_rate_hz
        if not self._writer.snapshots:
            self._ends_at = time.monotonic() + self._seconds + (_GRACE_S if rate_hz else 0.0)
        if rate_hz and (room := max(1, self._room(rate_hz))) < len(block.data):
            cut_s = (len(block.data) - room) / rate_hz
            placed = block.placed and block.placed._replace(
                at_s=max(block.placed.at_s - cut_s, self._placed_s)
            )
            ended_at = block.time and block.time - cut_s
            block = replace(block, data=block.data[: int(room)], time=ended_at, placed=placed)
        self._placed_s = block.placed.at_s if block.placed else -math.inf
        return self._writer.add(replace(block, frequency_hz=self._frequency_hz or block.frequency_hz))

    def _watch_pose(self, placed: Placed | None) -> None:
        """A drive that turns out to have no positions cannot be made again."""
        if placed is None or not isinstance(placed.along, Trail) or time.monotonic() < self._look_at:
            return
        self._look_at = time.monotonic() + _LOOK_INTERVAL_S
        if (detail := placed.along.pose(placed.at_s, placed.at_s).detail) and detail not in self._warned:
            self._warned.add(detail)
            _log.warning("%s", detail)

    def _interrupt(self, item: Loss | Notice) -> None:
        self._writer.interrupt(item)
        self._problem, self._is_calibrating = item.detail, item.kind == "calibrating"
        if item.kind == "ended":
            self._ends_at = -math.inf
        elif item.kind not in self._warned:
            self._warned.add(item.kind)
            _log.warning("%s", item.detail)
