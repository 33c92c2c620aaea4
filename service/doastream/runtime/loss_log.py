"""Counts lost frames, and logs why without flooding the log."""

import logging
from typing import get_args

from doastream.formats.events import Loss, LossKind

LOSS_KINDS: tuple[str, ...] = get_args(LossKind)
LOG_INTERVAL_S = 10.0

_log = logging.getLogger(__name__)


class LossLog:
    def __init__(self) -> None:
        self.counts = dict.fromkeys(LOSS_KINDS, 0)
        self.last: str | None = None
        self._quiet_until: dict[str, float] = {}

    def record(self, loss: Loss, now_s: float) -> None:
        self.counts[loss.kind] += loss.frames
        self.last = loss.detail
        if now_s >= self._quiet_until.get(loss.kind, now_s):
            self._quiet_until[loss.kind] = now_s + LOG_INTERVAL_S
            _log.warning("frames lost (%s, %d so far): %s", loss.kind, self.counts[loss.kind], loss.detail)
