"""The bearings that the Kraken app logs, and those in DF-Aggregator's database."""

import math
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from doastream.errors import InputError
from doastream.formats.bearings.message import Skipped
from doastream.formats.bearings.table import Message, Numbered

KRAKEN_LINE = re.compile(
    r'"?\d[^,;\t]*([,;\t])(?:[^;\t]*?\1){4}[ "]*(?:UCA|ULA|Custom)[ "]*\1', re.IGNORECASE
)
SQLITE = b"SQLite format 3\0"

_SPECTRUM = 17


def kraken_messages(lines: Iterator[str], delimiter: str) -> Iterator[Numbered]:
    for number, line in enumerate(lines, 1):
        cells = line.replace('"', "").replace(",", "," if delimiter == "," else ".").split(delimiter)
        if cells[0].strip()[:1].isdigit():  # which a header is not
            try:
                yield number, _kraken_message(cells)
            except (ValueError, IndexError):
                yield number, Skipped("malformed", "it is not a whole line of the Kraken app's log")


def _kraken_message(cells: list[str]) -> Message:
    """Field 2 is clockwise from the array's nose. The spectrum runs the other way, and so did field 2 in
    versions of early 2024, which the spectrum's peak gives away."""
    angle, is_compass = float(cells[1]), "compass" in cells[12].lower()
    heading = float(cells[11 if is_compass else 10])
    if (
        len(spectrum := cells[_SPECTRUM : _SPECTRUM + 360]) == 360
        and spectrum[-1].strip()
        and math.isfinite(angle)
    ):
        clockwise, counter = (float(spectrum[round(each) % 360]) for each in (-angle, angle))
        angle = -angle if counter > clockwise and counter == max(map(float, spectrum)) else angle
    source = {"bearing_deg": (heading + angle) % 360, "frequency_hz": float(cells[4])}
    if cells[5].strip().upper() == "ULA":  # which lies across the vehicle
        source["mirror_bearing_deg"] = (heading + 180 - angle) % 360
    return {
        "station": None if (name := cells[7].strip()) in ("", "NOCALL") else name,
        "time": float(cells[0]) / 1000,
        "latitude_deg": float(cells[8]),
        "longitude_deg": float(cells[9]),
        "sources": [source],
    }


def aggregator_messages(path: Path) -> Iterator[Numbered]:
    """Its `lob` is from north. Older databases have no `frequency`, which is in MHz."""
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
            database.row_factory = sqlite3.Row
            for number, stored in enumerate(database.execute("SELECT * FROM lobs"), 1):
                row = dict(stored)
                time, megahertz = (
                    each if isinstance(each, int | float) else None
                    for each in (row["time"], row.get("frequency"))
                )
                source = {"bearing_deg": row["lob"], "frequency_hz": megahertz and round(megahertz * 1e6, 3)}
                yield (
                    number,
                    {
                        "station": row["station_id"],
                        "time": time and time / 1000,
                        "latitude_deg": row["latitude"],
                        "longitude_deg": row["longitude"],
                        # It stores what a receiver answers, also while that hears nothing.
                        "sources": [] if row.get("confidence") == 0 else [source],
                    },
                )
    except (sqlite3.Error, KeyError) as error:
        raise InputError(f"it is no database of DF-Aggregator's with bearings in it ({error})") from None
