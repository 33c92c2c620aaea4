"""Sums up the fixes of a run that is over: one for each emitter, also if it fell silent on the way."""

import math
from collections import Counter
from collections.abc import Sequence

from doastream.locating.geodesy import place, point_of
from doastream.locating.values import Fix, Report

_SAME_SIGNAL_HZ = 1000.0
_POINTING_STDS, _LEAST_STD_DEG = 3.0, 1.0


class FixSummary:
    def __init__(self, max_age_s: float) -> None:
        self._max_age_s = max_age_s
        self._newest: dict[str, Report] = {}
        self._best: dict[int, Fix] = {}
        self._present: set[int] = set()
        # A solve that gives the fix counts for it, and one that could have but does not, against.
        self._votes: Counter[int] = Counter()

    def add_reports(self, reports: Sequence[Report]) -> None:
        self._newest |= {report.station: report for report in reports}

    def add(self, fixes: Sequence[Fix], now_s: float) -> None:
        """What one solve gave."""
        self._present = {fix.id for fix in fixes}
        self._votes.update(self._present)
        self._best |= {fix.id: fix for fix in fixes if not _is_degraded(fix, self._best.get(fix.id))}
        for id in self._best.keys() - self._present:
            self._votes[id] -= self._is_refuted(self._best[id], now_s)
            if self._votes[id] <= 1:
                del self._best[id], self._votes[id]

    def emitters(self) -> list[Fix]:
        found = [self._best[id] for id in self._present]
        for id, _ in self._votes.most_common():
            if not any(may_be_same(self._best[id], other) for other in found):
                found.append(self._best[id])
        return sorted(found, key=lambda fix: fix.id)

    def _is_refuted(self, fix: Fix, now_s: float) -> bool:
        """Whether the locator dropped the fix while it still had its bearings. Trails never expire here."""
        reports = [self._newest[name] for name in fix.stations]
        current = [report for report in reports if now_s - report.time <= self._max_age_s]
        return (
            bool(current) if len(reports) == 1 else all(r in current and _points_at(r, fix) for r in reports)
        )


def _points_at(report: Report, fix: Fix) -> bool:
    start, axes = place(report.latitude_deg, report.longitude_deg)
    east, north = axes @ (place(fix.latitude_deg, fix.longitude_deg)[0] - start)
    true_deg = math.degrees(math.atan2(east, north))
    return any(
        abs(math.remainder(degrees - true_deg, 360)) < _POINTING_STDS * max(each.std_deg or 0, _LEAST_STD_DEG)
        for each in report.bearings
        for degrees in (each.bearing_deg, each.mirror_bearing_deg)
        if degrees is not None and is_same_signal(each.frequency_hz, fix.frequency_hz)
    )


def _is_degraded(fix: Fix, before: Fix | None) -> bool:
    """Whether the fix is worse only because some stations' files ended before the others."""
    if before is None or len(fix.stations) >= len(before.stations):
        return False
    return fix.semi_major_m > before.semi_major_m and may_be_same(fix, before)


def may_be_same(fix: Fix, other: Fix) -> bool:
    """An emitter that falls silent for long comes back under a new id."""
    gap_m = math.dist(point_of(*fix[2:4]), point_of(*other[2:4]))
    is_near = gap_m <= 1.5 * (fix.semi_major_m + other.semi_major_m)
    return is_near and is_same_signal(fix.frequency_hz, other.frequency_hz)


def is_same_signal(one_hz: float | None, other_hz: float | None) -> bool:
    return one_hz is None or other_hz is None or abs(one_hz - other_hz) <= _SAME_SIGNAL_HZ
