"""Files of bearings, told apart by their content: JSON, tables, and other programs' logs."""

import csv
import json
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple, TextIO
from unicodedata import normalize
from urllib.parse import unquote

from doastream.errors import InputError
from doastream.formats.bearings.columns import header_of
from doastream.formats.bearings.message import MAX_MESSAGE_BYTES, MAX_NAME, Skipped, decode, report_of
from doastream.formats.bearings.other_programs import (
    KRAKEN_LINE,
    SQLITE,
    aggregator_messages,
    kraken_messages,
)
from doastream.formats.bearings.table import Message, Numbered, row_messages, table_messages
from doastream.formats.text.decoding import open_text, read_start
from doastream.formats.tracks.placing import MessagePlacer
from doastream.formats.tracks.reading import Track
from doastream.locating import Report
from doastream.locating.leaps import WILD, wild_positions

MAX_REPORTS = 2_000_000
_MAX_DOCUMENT = 256 * 2**20
_TIMELINE_VERSION = 1
_TOPIC = re.compile(r"(?:^|/)(?P<station>[^/]+)/(?P<kind>doa|status) (?=\{|\(null\))")
_JSON_LINE = re.compile(r"\s*(?:\{|.*/(?:doa|status) [{(])")
_DOCUMENT = re.compile(r'\s*(?:\[\s*[{\]]|\{\s*\n|\{\s*"events")')

OnSkipped = Callable[[Skipped, str], None]
"""It also gets the file and line."""


class Saved(NamedTuple):
    targets: dict[str | None, list[Report]]
    """In order of time, by the name of what they point at. A report with no time has 0."""
    notes: list[str]
    """What had to be assumed."""


def read_reports(names: Sequence[str], on_skipped: OnSkipped) -> list[Report]:
    """Those of all targets, in order of time."""
    return sorted(chain(*read_saved(names, on_skipped).targets.values()), key=lambda report: report.time)


def read_saved(
    names: Sequence[str], on_skipped: OnSkipped, declination_deg: float = 0.0, track: Track | None = None
) -> Saved:
    """A file that names no station is one station. Raises InputError for one that cannot be read."""
    paths = list({Path(name).absolute(): Path(name) for name in names}.values())
    stems = [path.stem[: MAX_NAME - 8].encode(errors="replace").decode() for path in paths]
    read: list[tuple[Report, str | None, Path, int]] = []
    notes: list[str] = []
    placer = MessagePlacer(track) if track else None
    for k, (path, stem) in enumerate(zip(paths, stems, strict=True)):
        station, own, is_magnetic = stem if stems.count(stem) == 1 else f"{stem} {k + 1}", list[str](), False
        for number, message in _messages(path, own):
            try:
                if isinstance(message, Skipped):
                    raise message
                message = placer.placed(message) if placer else message
                report, north = report_of(_completed(message, path), station), message.get("north")
            except Skipped as skipped:
                on_skipped(skipped, f"{path}, line {number}")
                continue
            is_magnetic |= north == "magnetic"
            target = None if message.get("target") is None else str(message["target"])[:MAX_NAME]
            read.append((report if north == "true" else report.turned(declination_deg), target, path, number))
            if len(read) > MAX_REPORTS:
                raise InputError(f"there are over {MAX_REPORTS:,} results by {path}; give a part at a time")
        if is_magnetic and not declination_deg:
            own.append("the bearings are magnetic and are used as true ones; give --declination")
        notes += [f"{path}: {note}" for note in own]
    if placer:
        placer.check_overlap()
    read.sort(key=lambda each: each[0].time)
    wild, saved = wild_positions([each[0] for each in read]), Saved({}, notes)
    spellings: dict[str, str] = {}
    for n, (report, target, path, number) in enumerate(read):
        if n in wild:
            on_skipped(Skipped("wild_position", WILD, report.station), f"{path}, line {number}")
        else:
            name = target and spellings.setdefault(
                "".join(normalize("NFKC", target).casefold().split()), target
            )
            saved.targets.setdefault(name, []).append(report)
    return saved


def _completed(message: Message, path: Path) -> Message:
    """In a file, a result needs no state and no time."""
    if "elapsed_s" in message and (version := message.get("version", _TIMELINE_VERSION)) != _TIMELINE_VERSION:
        raise InputError(f"{path} has version {version!r:.20}; this release reads {_TIMELINE_VERSION}")
    time = message.get("elapsed_s") or 0 if message.get("time") is None else message["time"]
    return message | {"state": "ok" if "elapsed_s" in message else message.get("state", "ok"), "time": time}


def _messages(path: Path, notes: list[str]) -> Iterator[Numbered]:
    is_database = path.is_file() and read_start(path, len(SQLITE)) == SQLITE
    messages = aggregator_messages(path) if is_database else _text_messages(open_text(path), notes)
    try:
        yield from messages
    except (OSError, csv.Error, InputError) as error:
        raise InputError(f"{path}: {error}") from None


def _text_messages(text: TextIO, notes: list[str]) -> Iterator[Numbered]:
    with text:
        start = text.read(4096)
        if _DOCUMENT.match(start):
            yield from _flattened(_document(start + text.read(_MAX_DOCUMENT)), notes)
            return
        rest = _lines(text)
        head = [*(start + next(rest, "")).removesuffix("\n").split("\n"), *islice(rest, 20)]
        lines = chain(head, rest)
        if any(map(_JSON_LINE.match, head)):
            yield from _flattened(_json_lines(lines), notes)
        elif kraken := next(filter(None, (KRAKEN_LINE.match(line[:200]) for line in head)), None):
            yield from kraken_messages(lines, kraken[1])
        elif any(map(str.strip, head)):
            yield from table_messages(lines, notes)


def _lines(text: TextIO) -> Iterator[str]:
    """Of a line that is too long, only enough to show that."""
    most = 2 * MAX_MESSAGE_BYTES
    while line := text.readline(most):
        yield line
        while len(line) == most and not line.endswith("\n"):
            line = text.readline(most)


def _json_lines(lines: Iterator[str]) -> Iterator[Numbered]:
    """With or without the topic that `mosquitto_sub -v` puts in front."""
    for number, line in enumerate(lines, 1):
        topic = None if line.lstrip().startswith("{") else _TOPIC.search(line[:1024])
        if not line.strip(" \t\n,;") or (topic and topic["kind"] == "status"):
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


def _document(text: str) -> Iterator[Numbered]:
    """A list of objects, or objects that take several lines each, as `jq` prints them."""
    decoder, gap, end, number = json.JSONDecoder(), re.compile(r"[\s,\[\]]*"), 0, 1
    while (match := gap.match(text, end)) and (start := match.end()) < len(text):
        number += text.count("\n", end, start)
        try:
            value, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            raise InputError(f"it is not JSON ({error}); mend it, or write one object a line") from None
        events: Any = value.get("events") if isinstance(value, dict) else None
        for each in events if isinstance(events, list) else [value]:
            yield number, each if isinstance(each, dict) else Skipped("malformed", "it is not a JSON object")
        number += text.count("\n", start, end)


def _flattened(messages: Iterator[Numbered], notes: list[str]) -> Iterator[Numbered]:
    """Objects that hold one bearing each, and no `sources`, are the rows of a table."""
    flat: list[tuple[int, Message]] = []
    for number, message in messages:
        if isinstance(message, Skipped) or "sources" in message or "state" in message:
            yield number, message
        elif len(flat) <= MAX_REPORTS:
            flat.append((number, message))
    keys = list(islice(dict.fromkeys(key for _, message in flat for key in message), 100))
    if not (header := header_of(1, [key.lower() for key in keys])):
        yield from flat
        return
    rows = ((number, [str(message.get(key)) for key in keys]) for number, message in flat)
    yield from row_messages(header, rows, notes)
