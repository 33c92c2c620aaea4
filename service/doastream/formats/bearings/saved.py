"""Results in files: JSON Lines of /doa objects, as `mosquitto_sub` saves them, and `estimate --output`."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from doastream.errors import InputError
from doastream.formats.bearings.message import MAX_MESSAGE_BYTES, MAX_NAME, Skipped, decode, report_of
from doastream.locating import Report

MAX_REPORTS = 2_000_000
_TIMELINE_VERSION = 1
_TOPIC = re.compile(r"(?:^|/)(?P<station>[^/]+)/(?P<kind>doa|status) (?=\{|\(null\))")
_OF_ROW = ("version", "time", "elapsed_s", "latitude_deg", "longitude_deg", "heading_std_deg")
_OF_SOURCE = (
    *("bearing_deg", "std_deg", "mirror_bearing_deg"),
    *("frequency_hz", "bandwidth_hz", "track_id", "echo_of", "guess"),
)
_UNNAMED = "\0"

OnSkipped = Callable[[Skipped, str], None]
"""It also gets the file and line."""


class _ResultsFile(NamedTuple):
    path: Path
    named: list[Report]
    unnamed: list[Report]
    """In order of time."""
    has_clock: bool


def read_reports(names: Sequence[str], on_skipped: OnSkipped) -> list[Report]:
    """In order of time. Raises InputError for a file that cannot be read as a whole."""
    files: list[_ResultsFile] = []
    for path in {Path(name).absolute(): Path(name) for name in names}.values():
        room = MAX_REPORTS - sum(len(file.named) + len(file.unnamed) for file in files)
        try:
            files.append(_read(path, room, on_skipped))
        except (OSError, csv.Error) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"cannot read {path}: {reason}; check the path and the file") from None
    files = [file for file in files if file.named or file.unnamed]
    if len({file.has_clock for file in files}) > 1:
        path = next(file.path for file in files if not file.has_clock)
        raise InputError(f"{path} has no times but another file has; give files that all have them, or none")
    reports = chain(*(file.named for file in files), _given_names([file for file in files if file.unnamed]))
    return sorted(reports, key=lambda report: report.time)


def _given_names(files: list[_ResultsFile]) -> Iterator[Report]:
    """Each file is a station. If one array was carried about to make them, they count as made at once."""
    files.sort(key=lambda file: file.unnamed[0].time)
    in_turn = all(a.unnamed[-1].time < b.unnamed[0].time for a, b in pairwise(files))
    stems = [file.path.stem[: MAX_NAME - 8].encode(errors="replace").decode() for file in files]
    for k, file in enumerate(files):
        name = stems[k] if stems.count(stems[k]) == 1 else f"{stems[k]} {k + 1}"
        shift_s = _last_heard_s(files[-1]) - _last_heard_s(file) if in_turn else 0.0
        yield from (report.at_time(report.time + shift_s)._replace(station=name) for report in file.unnamed)


def _last_heard_s(file: _ResultsFile) -> float:
    return next((report for report in reversed(file.unnamed) if report.bearings), file.unnamed[-1]).time


def _read(path: Path, room: int, on_skipped: OnSkipped) -> _ResultsFile:
    reports: list[Report] = []
    has_clock = True
    with path.open("rb") as raw:
        text = io.TextIOWrapper(raw, json.detect_encoding(raw.peek(4)[:4]), errors="replace")
        for number, message in _messages(text):
            try:
                if isinstance(message, Skipped):
                    raise message
                if "elapsed_s" in message:
                    has_clock &= message.get("time") is not None
                    message = _from_timeline(message, path)
                reports.append(report_of(message, _UNNAMED))
            except Skipped as skipped:
                skipped.station = None if skipped.station == _UNNAMED else skipped.station
                on_skipped(skipped, f"{path}, line {number}")
            if len(reports) > room:
                raise InputError(f"there are over {MAX_REPORTS:,} results by {path}; give a part at a time")
    unnamed = sorted((each for each in reports if each.station == _UNNAMED), key=lambda each: each.time)
    return _ResultsFile(path, [each for each in reports if each.station != _UNNAMED], unnamed, has_clock)


def _from_timeline(record: dict[str, Any], path: Path) -> dict[str, Any]:
    if (version := record.get("version")) != _TIMELINE_VERSION:
        raise InputError(f"{path} has version {version!r:.20}; this release reads {_TIMELINE_VERSION}")
    time = record["elapsed_s"] if record.get("time") is None else record["time"]
    return record | {"state": "ok", "time": time}


def _messages(text: io.TextIOWrapper) -> Iterator[tuple[int, dict[str, Any] | Skipped]]:
    lines = ((number, line) for number, line in enumerate(_lines(text), 1) if line.strip(" \t\n,;"))
    for number, line in lines:
        if "{" not in line and "elapsed_s" in line.lower() and "bearing_deg" in line.lower():
            yield from _rows(line, lines)
            return
        topic = None if line.lstrip().startswith("{") else _TOPIC.search(line[:1024])
        if topic and topic["kind"] == "status":
            continue
        try:
            message = decode(line[topic.end() :] if topic else line.lstrip("\ufeff"))
        except Skipped as skipped:
            yield number, skipped
            continue
        if topic and message.get("station") is None:
            message["station"] = unquote(topic["station"])
        if "online" not in message or "sources" in message:  # a status, saved without its topic
            yield number, message


def _lines(text: io.TextIOWrapper) -> Iterator[str]:
    """Of a line that is too long, only enough to show that."""
    most = 2 * MAX_MESSAGE_BYTES
    while line := text.readline(most):
        yield line
        while len(line) == most and not line.endswith("\n"):
            line = text.readline(most)


def _rows(header: str, lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, dict[str, Any] | Skipped]]:
    """A CSV file has a row for each source, or one without any."""
    delimiter = max(",;\t", key=header.count)

    def cells(line: str) -> list[str]:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]

    columns = cells(header.lower())
    # A header comes again where files were joined.
    split = ((number, cells(line)) for number, line in lines if line != header)
    rows = ((number, dict(zip(columns, row, strict=False)), len(row)) for number, row in split)
    for _, group in groupby(rows, lambda each: [each[1].get(key) for key in _OF_ROW]):
        numbers, moment, lengths = zip(*group, strict=True)
        if any(length != len(columns) for length in lengths):
            yield numbers[0], Skipped("malformed", f"a row does not have the header's {len(columns)} cells")
            continue
        heard = [row for row in moment if row.get("angle_deg") or row.get("bearing_deg")]
        sources = [{key: _cell(row.get(key)) for key in _OF_SOURCE} for row in heard]
        yield numbers[0], {key: _cell(moment[0].get(key)) for key in _OF_ROW} | {"sources": sources}


def _cell(text: str | None) -> float | str | None:
    try:
        return float(text.replace(",", ".")) if text else None
    except ValueError:
        return {"true": True, "false": False}.get(str(text).lower(), text)
