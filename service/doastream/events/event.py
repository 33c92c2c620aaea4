"""An event, and its row in a CSV file. docs/reference/api.md lists the fields."""

import csv
import io
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

from doastream.formats.text.cells import inert

VERSION = 1
"""Of the CSV file and the MQTT message."""


class Event(NamedTuple):
    """One transmission or utterance. From `time` on, the fields are those of one window: its clearest."""

    id: int
    start: float
    end: float
    """Unix seconds; or seconds into an input that does not tell the time."""
    open: bool
    """It is still being heard, and `end` is when it was heard last."""
    time: float
    angle_deg: float
    bearing_deg: float | None = None
    std_deg: float | None = None
    frequency_hz: float | None = None
    bandwidth_hz: float | None = None
    snr_db: float | None = None
    power_db: float | None = None
    elevation_deg: float | None = None
    mirror_bearing_deg: float | None = None
    track_id: int | None = None
    station: str | None = None
    latitude: float | None = None
    longitude: float | None = None
    heading_deg: float | None = None
    heading_std_deg: float | None = None


CSV_HEADER = (",".join(("version", "start_utc", *Event._fields)) + "\r\n").encode()


def csv_rows(events: Iterable[Event]) -> bytes:
    rows = ((VERSION, _utc(each.start), *each._replace(station=inert(each.station))) for each in events)
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue().encode(errors="replace")


def _utc(time_s: float) -> str | None:
    """None for a time that is no date: one before 1971, or past the year 9999."""
    with suppress(ValueError, OverflowError, OSError):
        if (date := datetime.fromtimestamp(time_s, UTC)).year > 1970:
            return date.isoformat(timespec="milliseconds").replace("+00:00", "Z")
    return None
