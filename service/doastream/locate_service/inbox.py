"""Between the broker's thread and the locator's: validates each message, and keeps each station's newest."""

import logging
import math
import threading
from contextlib import suppress
from typing import Any, NamedTuple

from doastream.formats.bearings.message import Cause, Skipped, Unoriented, decode, presence_of, report_of
from doastream.locate_service.skips import FAULTS, Skips
from doastream.locate_service.stations import StationRecord, Stations, StationStatus, distance_m
from doastream.locating import Report
from doastream.locating.leaps import BELIEVED_S, WILD, is_leap
from doastream.mqtt.topics import station_of
from doastream.settings.locate import LocateSettings

_LOG_INTERVAL_S = 60.0
_TOPIC_SHOWN = 100
_DRIVE_M = 100.0
_CLOCK_REMEDY = "set both clocks by NTP or GPS, or raise --max-age, or give --ignore-clocks"

_log = logging.getLogger(__name__)


class InboxBatch(NamedTuple):
    withdrawn: list[str]
    """Stations that went offline or were forgotten. Any reports from them came later."""
    reports: list[Report]
    stations: list[StationStatus]
    fault: str | None
    """Why a message was lately skipped, if no station's state shows it."""


class Inbox:
    def __init__(self, settings: LocateSettings, *, is_logged: bool = True) -> None:
        self._is_logged = is_logged
        self.messages, self.skips = 0, Skips()
        self._settings, self._stations = settings, Stations(settings.max_stations)
        self._withdrawn: set[str] = set()
        self._lock = threading.Lock()
        self._logged_at: dict[Cause, float] = {}
        self._taken_at = -math.inf
        self._fault = (-math.inf, "")

    def receive(self, topic: str, payload: bytes, retained: bool, now_s: float) -> None:
        with self._lock:
            is_status = topic.endswith("/status")
            self.messages += not is_status
            try:
                if is_status:
                    self._status(topic, payload, now_s)
                else:
                    self._result(topic, payload, retained, now_s)
            except Skipped as skipped:
                self._skip(skipped, topic, now_s)

    def restore(self, reports: list[Report]) -> None:
        """From before a restart, for the map. The locator has them already."""
        with self._lock:
            for report in reports:
                with suppress(Skipped):
                    station = self._stations.heard(report.station, report.time)
                    station.accept(report, self._settings.history)
                    station.take()

    def take(self, now_s: float) -> InboxBatch:
        settings = self._settings
        with self._lock:
            if now_s < self._taken_at - settings.max_age:  # our clock was set back: all times lie ahead
                self._withdrawn.update(self._stations.forget(math.inf, 0))
            self._taken_at = now_s
            gone = self._stations.forget(now_s, max(settings.history, settings.max_age))
            withdrawn, self._withdrawn = [*self._withdrawn, *gone], set()
            reports: list[Report] = []
            for station in self._stations.by_name.values():
                reports += station.take()
            statuses = [
                station.status(now_s, settings.max_age) for station in self._stations.by_name.values()
            ]
            fault = self._fault[1] if abs(now_s - self._fault[0]) <= settings.max_age else None
        return InboxBatch(withdrawn, reports, statuses, fault)

    def _decode(self, topic: str, payload: bytes) -> dict[str, Any]:
        """A broker's access rules cover only topics, so check the station named in the payload against it."""
        message = decode(payload)
        name = message.get("station")
        station = self._stations.by_name.get(name) if isinstance(name, str) else None
        if station and station.has_own_topic and name != station_of(topic):
            raise Skipped("invalid", f"station {name!r} has a topic of its own; give this one another name")
        return message

    def _status(self, topic: str, payload: bytes, now_s: float) -> None:
        if not payload:  # how a retained one is deleted
            return
        name, online = presence_of(self._decode(topic, payload), station_of(topic))
        station = self._stations.heard(name, now_s)
        station.online, station.has_own_topic = online, name == station_of(topic)
        if not online:
            station.take()
            self._withdrawn.add(name)

    def _result(self, topic: str, payload: bytes, retained: bool, now_s: float) -> None:
        if retained:
            raise Skipped("retained", "the broker kept it from before; publish results without retain")
        try:
            report = report_of(self._decode(topic, payload), station_of(topic))
        except Unoriented as skipped:  # a vehicle that has stopped is still there, and so is its trail
            with suppress(Skipped):
                self._report(skipped.report, topic, now_s)
            raise
        self._report(report.turned(self._settings.declination), topic, now_s)

    def _report(self, report: Report, topic: str, now_s: float) -> None:
        station = self._stations.heard(report.station, now_s)
        station.online, station.clock_offset_s = True, round(report.time - now_s, 3)
        station.has_own_topic = report.station == station_of(topic)
        if station.last and report.time > station.last.time and not self._settings.ignore_clocks:
            _refuse_wild_position(report, station.last, station)
        if self._settings.ignore_clocks:
            self._accept(report.at_time(now_s), station, topic, now_s)
        elif now_s - report.time > self._settings.max_age:
            self._late(report, station, topic, now_s)
        elif report.time - now_s > self._settings.max_age:
            problem = f"its clock is {_span(report.time - now_s)} ahead of this machine's; {_CLOCK_REMEDY}"
            raise Skipped("future", problem, station.name)
        elif station.last and report.time < station.last.time <= now_s:
            raise Skipped("old", "a newer one came before it; give each station its own name")
        else:
            self._accept(report.at_time(min(report.time, now_s)), station, topic, now_s)

    def _accept(self, report: Report, station: StationRecord, topic: str, now_s: float) -> None:
        # Of a drive that is sent late, one report from each place is all that is wanted.
        oldest = station.waiting[0] if station.waiting else report
        is_wanted = now_s - oldest.time <= self._settings.max_age or station.is_full
        if not station.make_room() and is_wanted:
            problem = "newer ones came before its turn; lower the station's --update-rate"
            self._skip(Skipped("overload", problem), topic, now_s)
        station.accept(report, self._settings.history)

    def _late(self, report: Report, station: StationRecord, topic: str, now_s: float) -> None:
        """It is no current bearing, but keeps its own time and may add to a moving station's trail."""
        late_s = now_s - report.time
        problem = f"its clock is {_span(late_s)} behind this machine's, or its messages are that late"
        skipped = Skipped("old", f"{problem}; {_CLOCK_REMEDY}", station.name)
        if late_s > self._settings.history:
            raise skipped
        if station.last and report.time < station.last.time:
            # A stray message must not cost the trail. A run of them along a road is a drive sent anew.
            first = station.first_out_of_order = station.first_out_of_order or report
            if report.time <= first.time or distance_m(first[2:4], report[2:4]) < _DRIVE_M:
                raise skipped
            self._accept(first, station, topic, now_s)
        has_moved = station.last is not None and station.last[2:4] != report[2:4]
        self._accept(report, station, topic, now_s)
        if not has_moved:
            raise skipped
        station.skip_reason = (skipped.cause, skipped.detail)

    def _skip(self, skipped: Skipped, topic: str, now_s: float) -> None:
        cause = skipped.cause
        self.skips.add(skipped, topic[:_TOPIC_SHOWN])
        if skipped.station is None and cause in FAULTS:
            self._fault = (now_s, self.skips.reasons[cause])
        elif skipped.station is not None:
            with suppress(Skipped):
                station = self._stations.heard(skipped.station, now_s)
                station.online, station.skip_reason = True, (cause, skipped.detail)
        is_due = abs(now_s - self._logged_at.get(cause, -math.inf)) >= _LOG_INTERVAL_S
        if self._is_logged and cause in FAULTS and is_due:
            self._logged_at[cause] = now_s
            _log.warning("skipped a message on %s", self.skips.reasons[cause])


def _refuse_wild_position(report: Report, last: Report, station: StationRecord) -> None:
    """A station that stays where it leapt to is believed."""
    if is_leap(last, report):
        if station.first_leap is None or is_leap(station.first_leap, report):
            station.first_leap = report
        if report.time - station.first_leap.time < BELIEVED_S:
            raise Skipped("wild_position", WILD)
    station.first_leap = None


def _span(seconds: float) -> str:
    for size_s, unit in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:,.1f} {unit}"
    return f"{seconds:.1f} s"
