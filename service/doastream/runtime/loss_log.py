"""Logs why frames are lost, without flooding the log."""

import logging

from doastream.formats.events import Loss

LOG_INTERVAL_S = 10.0

_log = logging.getLogger(__name__)


class LossLog:
    def __init__(self) -> None:
        self._quiet_until: dict[str, float] = {}

    def record(self, loss: Loss, so_far: int, now_s: float) -> None:
        if now_s >= self._quiet_until.get(loss.kind, now_s):
            self._quiet_until[loss.kind] = now_s + LOG_INTERVAL_S
            _log.warning("frames lost (%s, %d so far): %s", loss.kind, so_far, loss.detail)
