"""Keeps an emitter's last fix while it is silent."""

from collections.abc import Sequence

from doastream.locate_service.stations import StationStatus
from doastream.locating import Fix
from doastream.locating.channels import tolerance_hz

MAX_HELD = 256


def still_held(
    earlier: Sequence[Fix], present: Sequence[Fix], stations: Sequence[StationStatus], since_s: float
) -> list[Fix]:
    """Those earlier fixes that are missing only because nothing is heard.

    Once enough of its stations have bearings on its frequency, the locator's answer stands, even if that
    is no fix.
    """
    ids = {fix.id for fix in present}
    reports = {each.name: each.last for each in stations if each.last and each.state == "ok"}

    def is_heard(fix: Fix, station: str) -> bool:
        return station in reports and any(
            not (fix.frequency_hz and each.frequency_hz)
            or abs(fix.frequency_hz - each.frequency_hz) <= tolerance_hz(each.frequency_hz, each.bandwidth_hz)
            for each in reports[station].bearings
        )

    return [
        fix
        for fix in earlier
        if fix.id not in ids
        and fix.time >= since_s
        and sum(is_heard(fix, station) for station in fix.stations) < min(len(fix.stations), 2)
    ][:MAX_HELD]
