"""Fixes from files of bearings."""

import math
from collections.abc import Callable, Sequence
from itertools import chain

from doastream.errors import InputError
from doastream.formats.bearings.saved import read_saved
from doastream.formats.tracks.reading import Track
from doastream.locate_service.situation import Situation, too_many_bearings, why_no_fix
from doastream.locate_service.skips import Skips
from doastream.locate_service.stations import StationRecord
from doastream.locating import Report
from doastream.locating.saved import locate_saved
from doastream.settings.locate import LocateSettings


class SavedSource:
    link = None
    failures, backlogs_dropped, solve_s = 0, 0, None

    def __init__(self, names: Sequence[str], settings: LocateSettings, track: Track | None = None) -> None:
        """Reads the files. Raises InputError if they hold nothing to go by."""
        self._settings, self.skips = settings, Skips()
        self._targets, self.notes = read_saved(names, self.skips.add, settings.declination, track)
        self.reports = sorted(chain(*self._targets.values()), key=lambda report: report.time)
        self.messages = len(self.reports) + sum(self.skips.counts.values())
        if not self.reports:
            cause = max(self.skips.reasons, key=self.skips.counts.__getitem__, default=None)
            why = self.skips.reasons[cause] if cause else "the files are empty"
            raise InputError(
                f"there is no usable result ({why}); "
                "locate reads a table of latitude, longitude and bearing, or one /doa object a line"
            )
        if (count := len({report.station for report in self.reports})) > settings.max_stations:
            raise InputError(f"the files name {count} stations; raise --max-stations")
        self.solves, self.situation = 0, Situation("waiting", "the files have not been gone through")

    def locate(self, progress: Callable[[int], object]) -> None:
        """`progress` is told how many more reports are done."""
        found = locate_saved(self._targets, lambda: self._settings.locator(history_s=0.0), progress)
        self.solves, self.notes = found.solves, self.notes + found.notes
        stations = [station.status(station.heard_at, math.inf) for station in _stations(self.reports)]
        detail = found.obstacle or (None if found.fixes else why_no_fix(stations))
        detail = too_many_bearings(found.left_out) if found.left_out else detail
        self.situation = Situation("ok", detail, self.reports[-1].time, found.fixes, stations)

    def start(self, on_update: Callable[[], None]) -> None:
        on_update()

    def stop(self) -> None:
        """Nothing runs."""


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
