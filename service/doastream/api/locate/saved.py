"""Fixes from saved results, which run through the locator on their own clock."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from doastream.api.locate.picture import Picture, why_no_fix
from doastream.api.locate.skips import Skips
from doastream.api.locate.stations import Station, distance_m
from doastream.errors import InputError
from doastream.formats.bearings.message import Skipped
from doastream.formats.bearings.saved import read_reports
from doastream.locating import Fix, Report
from doastream.settings.locate import LocateSettings

_STEP_S = 0.5
_ENOUGH_SOLVES = 400
_SAME_SIGNAL_HZ = 1000.0


class Saved:
    link = None
    failures, solve_s = 0, None

    def __init__(self, names: Sequence[str], settings: LocateSettings) -> None:
        """Reads the files. Raises InputError if they hold nothing to go by."""
        self._settings, self.skips = settings, Skips()
        self.reports = read_reports(names, self._skipped)
        self.messages = len(self.reports) + sum(self.skips.counts.values())
        if not self.reports:
            cause = max(self.skips.reasons, key=self.skips.counts.__getitem__, default=None)
            why = self.skips.reasons[cause] if cause else "the files are empty"
            raise InputError(
                f"there is no usable result ({why}); "
                "locate reads one /doa object a line, or what `doastream estimate --output` wrote"
            )
        if (count := len({report.station for report in self.reports})) > settings.max_stations:
            raise InputError(f"the files name {count} stations; raise --max-stations")
        self.solves, self.picture = 0, Picture("waiting", "the files have not been gone through")

    def locate(self, progress: Callable[[int], object]) -> None:
        """`progress` is told how many more reports are done."""
        reports, end_s = self.reports, self.reports[-1].time
        locator = self._settings.locator(history_s=2 * (end_s - reports[0].time) + 1)
        best: dict[int, Fix] = {}
        seen: Counter[int] = Counter()
        fixes: list[Fix] = []
        for step in self._steps():
            for report in step:
                locator.add(report)
            fixes = locator.fixes(step[-1].time)
            seen.update(fix.id for fix in fixes)
            best |= {fix.id: fix for fix in fixes if not _is_fading(fix, best.get(fix.id))}
            self.solves += 1
            progress(len(step))
        found = [best.pop(fix.id) for fix in fixes]
        # A moving station forgets nothing here, so a fix that it gave up was wrong. One seen once was chance.
        lasting = (fix for fix in best.values() if len(fix.stations) > 1 and seen[fix.id] > 1)
        for fix in sorted(lasting, key=lambda fix: -seen[fix.id]):
            if not any(_may_be_one(fix, other) for other in found):
                found.append(fix)
        stations = [station.seen(station.heard_at, math.inf) for station in _stations(reports)]
        detail = None if found else why_no_fix(stations)
        self.picture = Picture("ok", detail, end_s, sorted(found), stations)

    def start(self, on_picture: Callable[[], None]) -> None:
        on_picture()

    def stop(self) -> None:
        """Nothing runs."""

    def _skipped(self, skipped: Skipped, place: str) -> None:
        self.skips.add(skipped, place)

    def _steps(self) -> Iterator[list[Report]]:
        """Long files take longer steps, but never so long that a bearing expires unseen."""
        times = [report.time for report in self.reports]
        step_s = min(max(_STEP_S, (times[-1] - times[0]) / _ENOUGH_SOLVES), self._settings.max_age / 2)
        start = 0
        while start < len(times):
            end = bisect_right(times, times[start] + step_s, start)
            yield self.reports[start:end]
            start = end


def _stations(reports: Sequence[Report]) -> list[Station]:
    """Each as it was when it last heard something."""
    stations: dict[str, Station] = {}
    for report in reports:
        station = stations.get(report.station)
        if station is None:
            station = stations[report.station] = Station(report.station, report.time)
        if report.bearings or not (station.last and station.last.bearings):
            station.heard_at = report.time
            station.accept(report, math.inf)
    return list(stations.values())


def _is_fading(fix: Fix, before: Fix | None) -> bool:
    """Files seldom end together, and the last two stations know less than all did."""
    return (
        before is not None
        and len(fix.stations) < len(before.stations)
        and fix.semi_major_m > before.semi_major_m
    )


def _may_be_one(fix: Fix, other: Fix) -> bool:
    """An emitter that falls silent for long comes back under a new id."""
    if (
        fix.frequency_hz
        and other.frequency_hz
        and abs(fix.frequency_hz - other.frequency_hz) > _SAME_SIGNAL_HZ
    ):
        return False
    gap_m = distance_m((fix.latitude_deg, fix.longitude_deg), (other.latitude_deg, other.longitude_deg))
    return gap_m <= 1.5 * (fix.semi_major_m + other.semi_major_m)
