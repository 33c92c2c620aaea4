"""Positions from one set of bearings."""

import math
from collections.abc import Iterable, Sequence

from doastream.errors import InputError
from doastream.locating import Bearing, Fix, Report
from doastream.locating.locator import Locator


def locate(
    bearings: Iterable[Sequence[float] | Report], *, heading_std_deg: float = 0.0, max_range_m: float = 1e6
) -> list[Fix]:
    """The emitters that the bearings establish, however far apart in time they were taken.

    Each is (latitude_deg, longitude_deg, bearing_deg), with an optional std_deg and frequency_hz after it,
    or a whole `Report`. Rows from one place count as one station's. For a live network, use `Locator`.
    """
    reports: list[Report] = []
    stations: dict[tuple[float, float], list[Bearing]] = {}
    for row in bearings:
        if isinstance(row, Report):
            reports.append(row)
            continue
        try:
            latitude_deg, longitude_deg, bearing_deg = map(float, row[:3])
            std_deg, frequency_hz = (each and float(each) for each in [*row[3:], *[None] * (5 - len(row))])
        except (TypeError, ValueError, KeyError):
            raise InputError(
                f"a bearing is {row!r:.80}; "
                "give (latitude_deg, longitude_deg, bearing_deg[, std_deg[, frequency_hz]])"
            ) from None
        bearing = Bearing(bearing_deg, std_deg, frequency_hz=frequency_hz)
        stations.setdefault((latitude_deg, longitude_deg), []).append(bearing)
    now_s = max((report.time for report in reports), default=0.0)
    reports += [Report(f"{at[0]}, {at[1]}", now_s, *at, tuple(heard)) for at, heard in stations.items()]
    locator = Locator(
        heading_std_deg=heading_std_deg, max_age_s=math.inf, history_s=math.inf, max_range_m=max_range_m
    )
    for report in sorted(reports, key=lambda report: report.time):
        locator.add(report)
    return locator.fixes(now_s)
