"""Positions that a station cannot have reached, as a GPS receiver gives now and then."""

import math
from collections.abc import Sequence

from doastream.locating.geodesy import point_of
from doastream.locating.values import Report

MOVED_M = 120.0
"""Further than a GPS position wanders."""
BELIEVED_S = 3.0
"""A station that stays this long where it leapt to has been set up anew. A wild report, and the positions
interpolated on either side of it, last two periods of a 1 Hz receiver."""
WILD = "its position is further from the one before than it can have gone; check the GPS receiver's view"

_FASTEST_M_S = 350.0  # an aircraft
# Fewer reports than this may be spots that were typed in, whose times mean little.
_STEADY_REPORTS = 5


def is_leap(before: Report, after: Report, least_m: float = MOVED_M) -> bool:
    if before[2:4] == after[2:4]:
        return False
    gone_m = math.dist(point_of(*before[2:4]), point_of(*after[2:4]))
    return gone_m > least_m + _FASTEST_M_S * abs(after.time - before.time)


def wild_positions(reports: Sequence[Report]) -> set[int]:
    """Of reports in order of time, the indices of those in a brief excursion from a station's steady run."""
    runs: dict[str, list[list[int]]] = {}
    for n, report in enumerate(reports):
        own = runs.setdefault(report.station, [])
        if not own or is_leap(reports[own[-1][-1]], report):
            own.append([])
        own[-1].append(n)

    def is_steady(run: list[int]) -> bool:
        return len(run) >= _STEADY_REPORTS and lasts(run)

    def lasts(run: list[int]) -> bool:
        return reports[run[-1]].time - reports[run[0]].time >= BELIEVED_S

    return {
        n for own in runs.values() if any(map(is_steady, own)) for run in own if not lasts(run) for n in run
    }
