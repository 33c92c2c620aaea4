"""What a stream has shown of its array, kept across the estimators that come and go with the settings."""

import logging

from doastream.estimation.auto.learning import ArrayPosterior
from doastream.estimation.result import Learnt
from doastream.settings.processing import Settings

# A posterior describes one array, on one wiring, on top of one response and calibration.
_BASIS = ("array", "channels", "swap_iq", "response", "body", "calibration", "learn_array")

_log = logging.getLogger(__name__)


class Learning:
    """Owns the posterior. Only the thread that solves may touch that; any thread may read `learnt`."""

    def __init__(self, settings: Settings) -> None:
        self.posterior = ArrayPosterior()
        self.learnt: Learnt | None = None
        """As of the last `refresh`."""
        self._settings, self._retunes, self._changes = settings, 0, 0

    def under(self, settings: Settings) -> "Learning":
        """Itself if it still holds with these settings, and otherwise one that knows nothing."""
        holds = all(getattr(settings, name) == getattr(self._settings, name) for name in _BASIS)
        return self if holds else Learning(settings)

    def follow(self, retunes: int) -> None:
        """A receiver takes new phases when it is retuned or restarts."""
        if retunes != self._retunes:
            self._retunes = retunes
            self.forget()

    def forget(self) -> None:
        self.posterior.reset()
        self.learnt = None

    def refresh(self) -> Learnt | None:
        """Summarise the posterior, which is too slow to do for each window."""
        self.learnt = learnt = self.posterior.learnt
        if learnt and learnt.changes > self._changes:
            _log.warning("the array has changed, and is being learnt again; if unexpected, check the cables")
        self._changes = learnt.changes if learnt else self._changes
        return learnt
