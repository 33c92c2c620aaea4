"""A report's bearings, checked, as rows of numbers."""

import math
from typing import NamedTuple

from doastream.errors import InputError
from doastream.locating.channels import tolerance_hz
from doastream.locating.values import Origin, Report

MAX_BEARINGS = 256
"""In one report, and for one station at one place."""
ASSUMED_STD_DEG = 3.0
"""Stands in for a `std_deg` of None, until the residuals correct it."""


class Measurement(NamedTuple):
    """One bearing with its report's particulars, as a row of numbers. NaN is a value not stated."""

    time: float
    latitude_deg: float
    longitude_deg: float
    bearing_deg: float
    mirror_deg: float
    std_deg: float
    heading_std_deg: float
    frequency_hz: float
    bandwidth_hz: float
    tolerance_hz: float
    track_id: float
    is_assumed: bool
    """Whether no `std_deg` was stated."""
    position_in_report: int
    """With the station and the time, that identifies it."""
    pooled: int = 1
    """How many bearings it is the mean of."""


def measurements(report: Report, heading_std_deg: float | None) -> list[Measurement]:
    """The report's bearings, checked. `heading_std_deg` applies if it states none."""
    name, time, latitude, longitude, bearings, heading = report
    if len(bearings) > MAX_BEARINGS:
        raise InputError(f"station {name!r} needs to give at most {MAX_BEARINGS} bearings in a report")
    shared = _checked(name, Origin(time, latitude, longitude, heading))
    nan, rows = math.nan, list[Measurement]()
    for bearing, std, mirror, frequency, bandwidth, track, origin in bearings:
        time, latitude, longitude, heading = _checked(name, origin) if origin else shared
        if heading is None:
            heading = heading_std_deg
        total = bearing + (std or 0) + (mirror or 0) + (frequency or 0) + (bandwidth or 0)
        if not math.isfinite(total) or (std or 0) < 0 or (bandwidth or 0) < 0:
            raise InputError(
                f"station {name!r} needs finite bearings and frequencies, "
                "and a std_deg and bandwidth_hz of 0 or more"
            )
        rows.append(
            Measurement(
                time,
                latitude,
                longitude,
                bearing % 360,
                nan if mirror is None else mirror % 360,
                ASSUMED_STD_DEG if std is None else min(std, 180),
                nan if heading is None else min(heading, 180),
                nan if frequency is None else frequency,
                bandwidth or nan,
                nan if frequency is None else tolerance_hz(frequency, bandwidth),
                nan if track is None else track % 2**53,
                std is None,
                len(rows),
            )
        )
    return rows


def _checked(name: str, origin: Origin) -> Origin:
    time, latitude, longitude, heading = origin
    if not (abs(latitude) <= 90 and math.isfinite(time + longitude) and 0 <= (heading or 0) < math.inf):
        raise InputError(
            f"station {name!r} needs a finite time and longitude, a latitude from -90 to 90, "
            "and a heading_std_deg of 0 or more"
        )
    return origin
