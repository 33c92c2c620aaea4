"""Positions from one set of bearings."""

import logging
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from doastream.errors import InputError
from doastream.formats.bearings.message import Cause, Skipped
from doastream.formats.bearings.saved import read_saved
from doastream.locating import Bearing, Fix, Report
from doastream.locating.locator import Locator
from doastream.locating.saved import locate_saved

Name = str | os.PathLike[str]

_log = logging.getLogger(__name__)


def locate(
    bearings: Iterable[Sequence[float] | Report] | Name | Iterable[Name],
    *,
    heading_std_deg: float = 0.0,
    max_range_m: float = 1e6,
    declination_deg: float = 0.0,
) -> list[Fix]:
    """The emitters that the bearings establish, however far apart in time they were taken.

    Each is (latitude_deg, longitude_deg, bearing_deg), with an optional std_deg and frequency_hz after it,
    or a whole `Report`. Rows from one place count as one station's. Paths are read as `doastream locate`
    reads them, and its warnings are logged. For a live network, use `Locator`.
    """
    rows = [bearings] if isinstance(bearings, str | os.PathLike) else list(bearings)
    paths = [os.fspath(row) for row in rows if isinstance(row, str | os.PathLike)]
    if paths and len(paths) == len(rows):
        targets = _read(paths, declination_deg)
    else:
        targets = {None: [report.turned(declination_deg) for report in _reports(rows)]}
    found = locate_saved(
        {target: reports for target, reports in targets.items() if reports},
        lambda: Locator(heading_std_deg=heading_std_deg, history_s=0.0, max_range_m=max_range_m),
    )
    for note in filter(None, [*found.notes, found.obstacle] if paths else ()):
        _log.warning("%s", note)
    return found.fixes


def _read(paths: list[str], declination_deg: float) -> dict[str | None, list[Report]]:
    counts, examples = Counter[Cause](), dict[Cause, str]()

    def count(skipped: Skipped, place: str) -> None:
        counts[skipped.cause] += 1
        examples[skipped.cause] = f"{place}: {skipped.detail}"

    targets, notes = read_saved(paths, count, declination_deg)
    notes += [f"skipped {counts[cause]:,} results, such as {example}" for cause, example in examples.items()]
    if not targets:
        raise InputError(f"there is no usable bearing; {notes[-1] if notes else 'the files are empty'}")
    for note in notes:
        _log.warning("%s", note)
    return targets


def _reports(bearings: Iterable[Any]) -> list[Report]:
    """In order of time. Rows have none."""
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
    reports += [Report(f"{at[0]}, {at[1]}", 0.0, *at, tuple(heard)) for at, heard in stations.items()]
    return sorted(reports, key=lambda report: report.time)
