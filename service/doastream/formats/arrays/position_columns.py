"""What the header of a positions file says: which column holds what, and in which unit."""

import re

from doastream.errors import InputError
from doastream.formats.text.table import Column, ColumnMap, words_of

_WORDS = {
    "x": "x",
    "y": "y",
    "z": "z",
    "east": "east easting eastings e ost est este rechtswert",
    "north": "north northing northings n nord norte hochwert",
    "west": "west westing",
    "south": "south southing",
    "forward": "forward fwd",
    "left": "left",
    "right": "right",
    "up": "up u height h alt altitude höhe hoehe hauteur",
    "down": "down depth",
    "elevation": "elevation elev el ele",
    "latitude": "latitude lat",
    "longitude": "longitude lon long lng",
    "radius": "radius r rho range distance dist",
    "angle": "angle theta phi θ φ azimuth az",
    "bearing": "bearing compass",
    "unit": "unit units",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
_LABELS = (
    "channel chan ch kanal canal input port rx adc",
    "element elem antenna ant mic microphone sensor hydrophone receiver",
    "id index idx number num no nr order",
    "name label point station",
)
"""Columns that can number the rows, the most telling first."""
_FILLERS = {
    *" ".join(_LABELS).split(),
    *("pos", "position", "positions", "coord", "coords", "coordinate", "coordinates", "axis", "offset"),
    *("local", "rel", "relative", "loc", "location", "columns", "is", "gps", "utm", "wgs", "decimal", "ccw"),
}
_SCATTER = {"std", "sd", "sigma", "err", "error", "rms", "accuracy"}
_JOINED = re.compile(r"(?:pos|position|coord|mic)?([xyz])(?:pos|position|coord)?(m|cm|mm)?")
_USUAL = {"x": {"east", "forward", "right", "longitude"}, "y": {"north", "left", "latitude"}, "z": {"up"}}
FRAMES = (
    ("x", "y"),
    *((x, y) for x in ("east", "west") for y in ("north", "south")),
    ("forward", "left"),
    ("forward", "right"),
    ("longitude", "latitude"),
    ("radius", "angle"),
    ("radius", "bearing"),
)
"""The pairs of columns that place an element in the plane. Of several, the first is used."""
HEIGHTS = ("z", "up", "down", "elevation")


def meaning_of(word: str) -> str | None:
    return _MEANINGS.get(word)


def names_channels(column: Column) -> bool:
    return _label_rank(column.name) == 0


def parse_header(number: int, cells: list[str]) -> ColumnMap | None:
    """None unless the cells name a frame. Its columns are the frame's two, one of HEIGHTS, and `unit`."""
    found: dict[str, list[Column]] = {}
    for place, cell in enumerate(cells):
        if named := _meaning(cell):
            found.setdefault(named[0], []).append(Column(place, cell[:30], named[1]))
    if not (frame := next((pair for pair in FRAMES if found.keys() >= set(pair)), None)):
        return None
    heights = [meaning for meaning in HEIGHTS if meaning in found][:1]
    if frame[1] == "north" and not heights and "d" in cells:  # north, east, down
        found["down"], heights = [Column(cells.index("d"), "d")], ["down"]
    columns = {}
    for meaning in (*frame, *heights, *found.keys() & {"unit"}):
        first, *rest = found[meaning]
        if rest:
            raise InputError(
                f"line {number} names an axis twice, as {first.name!r} and {rest[0].name!r}; keep one"
            )
        columns[meaning] = first
    for meaning in frame:
        if meaning_of(columns[meaning].unit) and columns[meaning].unit not in ("ft", "m"):
            raise InputError(
                f"line {number}: {columns[meaning].name!r} would turn or mirror the array, whose x is east "
                "when y is north; head the columns by direction alone, such as north,east"
            )
    used = {column.place for column in columns.values()}
    rest = [
        Column(place, cell[:30])
        for place, cell in enumerate(cells)
        if place not in used and (cell or not place)
    ]
    ranks = {column: rank for column in rest if (rank := _label_rank(column.name)) is not None}
    labels = sorted(ranks, key=ranks.__getitem__)
    return ColumnMap(frame, columns, len(cells), labels, [column for column in rest if column not in ranks])


def _meaning(cell: str) -> tuple[str, str] | None:
    """`Mic X (in mm)` is x in mm. Whatever one word is left beside the meaning has to be a unit."""
    words = [word for word in words_of(cell) if word not in _FILLERS]
    if words and (joined := _JOINED.fullmatch(words[0])):
        words[:1] = filter(None, joined.groups())
    words = [word for word in words[:-1] if word != "in"] + words[-1:]
    if not words or _SCATTER.intersection(words) or not (meaning := meaning_of(words[0])):
        return None
    same = {
        meaning,
        *_USUAL.get(meaning, ()),
        *{"latitude": ["north"], "longitude": ["east"]}.get(meaning, ()),
    }
    rest = [word for word in words[1:] if meaning_of(word) not in same]
    if meaning in _USUAL and (axis := next((w for w in words[1:] if w[:3] in ("lat", "lon")), None)):
        meaning = meaning_of(axis) or meaning  # GIS tools call the longitude x.
    if len(rest) > 1 and meaning in _USUAL:
        rest = [word for word in rest if meaning_of(word)][:1] or rest
    return (meaning, "".join(rest)) if len(rest) <= 1 else None


def _label_rank(name: str) -> int | None:
    if name in ("", "#", "n"):  # pandas leaves its index unnamed
        return len(_LABELS)
    words = {re.sub(r"(?<=\w\w)(?:id|no|nr|num|number|index|idx)$", "", word) for word in words_of(name)}
    return next((rank for rank, labels in enumerate(_LABELS) if words & set(labels.split())), None)
