"""Keeps the trails, as the reports that made them, and the emitters' ids and last fixes, in the store."""

import logging
import math
import time
from collections.abc import Sequence

import orjson

from doastream.locate_service.stations import StationStatus, distance_m
from doastream.locating import Fix, Locator
from doastream.locating.values import Bearing, Origin, Report
from doastream.state.store import Store

MOST_RESTORED = 20_000
"""Reports: 200 km of road, which take a few seconds to read."""
_STEP_M = 10.0  # well under the size of a place on a trail
_RENEW_S = 10.0

_log = logging.getLogger("doastream.state")


class Journal:
    def __init__(self, store: Store, history_s: float) -> None:
        self.store, self._history_s = store, history_s
        self._written: dict[str, Report] = {}
        self._ids: list[int] = []
        self._renewed_at = -math.inf

    async def restore(self, locator: Locator) -> tuple[list[Report], list[Fix]]:
        """Gives the locator its trails and ids. Returns the reports, oldest first, and the last fixes."""
        now_s = time.time()
        query = "SELECT body FROM reports WHERE time BETWEEN ? AND ? ORDER BY time DESC LIMIT ?"
        values = now_s - self._history_s, now_s, MOST_RESTORED
        rows = await self.store.read(lambda db: db.execute(query, values).fetchall())
        try:
            reports, fixes = [_report(body) for (body,) in reversed(rows)], list[Fix]()
            for report in reports:
                locator.add(report)
            if emitters := orjson.loads(self.store.document("emitters") or "null"):
                is_recent = now_s - emitters["time"] <= self._history_s
                locator.identities.restore(emitters["issued"], emitters["known"] * is_recent, now_s)
                fixes = [Fix(**each | {"stations": tuple(each["stations"])}) for each in emitters["fixes"]]
        except (ValueError, LookupError, TypeError) as error:
            _log.warning("the stored trails are set aside, since they are damaged (%.80r)", error)
            return [], []
        if reports or fixes:
            _log.info("restored %d reports along the trails, and %d emitters", len(reports), len(fixes))
        return reports, fixes

    def add(self, reports: Sequence[Report], stations: Sequence[StationStatus]) -> None:
        """Keeps one from each place, and there the first that has bearings."""
        self._written = {
            each.name: self._written[each.name] for each in stations if each.name in self._written
        }
        for report in reports:
            last = self._written.get(report.station)
            if (
                not last
                or distance_m(last[2:4], report[2:4]) >= _STEP_M
                or (report.bearings and not last.bearings)
            ):
                self._written[report.station] = report
                body = orjson.dumps(report, default=list)
                self.store.write("REPLACE INTO reports VALUES (?, ?, ?)", (report.time, report.station, body))

    def keep_emitters(self, locator: Locator, fixes: Sequence[Fix], now_s: float) -> None:
        """At once if there is a new one, and otherwise now and then."""
        ids = sorted(fix.id for fix in fixes)
        if ids == self._ids and abs(now_s - self._renewed_at) < _RENEW_S:
            return
        self.store.write("DELETE FROM reports WHERE time < ?", (now_s - self._history_s,), "old reports")
        if ids or self._ids:
            issued, known = locator.identities.export()
            emitters = {
                "time": now_s,
                "issued": issued,
                "known": known,
                "fixes": [f._asdict() for f in fixes],
            }
            self.store.keep({"emitters": orjson.dumps(emitters, option=orjson.OPT_SERIALIZE_NUMPY)})
        self._ids, self._renewed_at = ids, now_s


def _report(body: bytes) -> Report:
    report = Report(*orjson.loads(body))
    bearings = (Bearing(*each) for each in report.bearings)
    return report._replace(
        bearings=tuple(b._replace(origin=b.origin and Origin(*b.origin)) for b in bearings)
    )
