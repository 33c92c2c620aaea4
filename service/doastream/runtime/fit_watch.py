"""A steady verdict on the fit, from windows whose own verdicts may differ."""

from typing import Any

# The share of bad windows is averaged over this long, and over at least a few windows on a slow feed.
_MEMORY_S = 2.0
_MOST_WEIGHT = 0.25
_TURNS_BAD, _TURNS_GOOD = 0.6, 0.2
# The causes quote figures that move with every window, so they are renewed only this often.
_RENEW_S = 10.0


class FitWatch:
    def __init__(self) -> None:
        self.fit: dict[str, Any] | None = None
        """A recent window's fit that agrees with the verdict, as served."""
        self._bad_share = 0.0
        self._seen_at = self._chosen_at = 0.0

    def see(self, fit: dict[str, Any], now_s: float) -> None:
        weight = 1.0 if self.fit is None else min((now_s - self._seen_at) / _MEMORY_S, _MOST_WEIGHT)
        self._bad_share += weight * ((not fit["good"]) - self._bad_share)
        self._seen_at = now_s
        was_good = self.fit is None or self.fit["good"]
        good = self._bad_share < (_TURNS_BAD if was_good else _TURNS_GOOD)
        if fit["good"] == good and (good or was_good or now_s - self._chosen_at >= _RENEW_S):
            self.fit, self._chosen_at = fit, now_s
