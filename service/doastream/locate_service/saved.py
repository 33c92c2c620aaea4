"""Fixes from saved results, which run through the locator on their own clock."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence

from doastream.errors import InputError
from doastream.formats.bearings.message import Skipped
from doastream.formats.bearings.saved import read_reports
from doastream.locate_service.situation import Situation, too_many_bearings, why_no_fix
from doastream.locate_service.skips import Skips
from doastream.locate_service.stations import StationRecord
from doastream.locate_service.summary import FixSummary
from doastream.locating import Report
from doastream.settings.locate import LocateSettings

_STEP_S = 0.5
_ENOUGH_SOLVES = 400


class SavedSource:
    link = None
    failures, backlogs_dropped, solve_s = 0, 0, None

    def __init__(self, names: Sequence[str], settings: LocateSettings) -> None:
        """Reads the files. Raises InputError if they hold nothing to go by."""
        self._settings, self.skips = settings, Skips()
        self.reports = [each.turned(settings.declination) for each in read_reports(names, self._skipped)]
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
        self.solves, self.situation = 0, Situation("waiting", "the files have not been gone through")

    def locate(self, progress: Callable[[int], object]) -> None:
        """`progress` is told how many more reports are done."""
        reports, end_s = self.reports, self.reports[-1].time
        locator = self._settings.locator(history_s=math.inf)
        summary = FixSummary(self._settings.max_age)
        steps = list(self._steps())
        left_out: list[str] = []
        heard = [{report.station for report in step} for step in steps]
        for k, step in enumerate(steps):
            for report in step:
                locator.add(report)
            summary.add_reports(step)
            # While one station is alone, only its trail can give a fix, and that is best at its end.
            if k + 2 >= len(steps) or len(set().union(*heard[max(0, k - 2) : k + 3])) > 1:
                summary.add(locator.fixes(step[-1].time), step[-1].time)
                self.solves, left_out = self.solves + 1, locator.left_out or left_out
            progress(len(step))
        found = summary.emitters()
        stations = [station.status(station.heard_at, math.inf) for station in _stations(reports)]
        detail = too_many_bearings(left_out) if left_out else None if found else why_no_fix(stations)
        self.situation = Situation("ok", detail, end_s, found, stations)

    def start(self, on_update: Callable[[], None]) -> None:
        on_update()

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


def _stations(reports: Sequence[Report]) -> list[StationRecord]:
    """Each as it was when it last heard something."""
    stations: dict[str, StationRecord] = {}
    for report in reports:
        station = stations.get(report.station)
        if station is None:
            station = stations[report.station] = StationRecord(report.station, report.time)
        if report.bearings or not (station.last and station.last.bearings):
            station.heard_at = report.time
            station.accept(report, math.inf)
        else:
            station.route.add(report, math.inf)
    return list(stations.values())
