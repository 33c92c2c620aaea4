"""What the header of a table of bearings says: which column holds what, and in which unit."""

import re

from doastream.errors import InputError
from doastream.formats.text.table import Column, ColumnMap, words_of

# Of several columns with one meaning, that with the earliest name is used. A dot joins words in any order.
_NAMES = {
    "latitude": "latitude lat breite breitengrad latitud latitude.y lat.y",
    "longitude": "longitude lon long lng länge laenge längengrad longitud longitude.x lon.x long.x",
    "position": "lat.lon lat.long lat.lng latitude.longitude latlon latlng coordinates coords position gps",
    "ns": "n.s ns lat.dir lat.ref lat.hemisphere latitude.ref latitude.hemisphere",
    "ew": "e.w ew lon.dir lon.ref lon.hemisphere longitude.ref longitude.hemisphere",
    "bearing": "bearing bearings lob line.bearing brg azimuth az azi azimut bearing.compass bearing.signal "
    "bearing.target peilung qte direction dir richtung",
    "relative": "bearing.relative bearing.rel azimuth.relative",
    "doa": "doa aoa angle.doa",
    "angle": "angle",
    "heading": "heading hdg compass compass.heading course",
    "declination": "declination variation decl",
    "std_deg": "std sd sigma stdev stddev std.dev standard.deviation error.standard error err uncertainty "
    "pm rms fehler accuracy",
    "frequency_hz": "frequency freq frequenz f qrg",
    "time": "time timestamp datetime date.time start start.time zeit uhrzeit t when",
    "date": "date datum day",
    "station": "station receiver rx observer operator hunter team car vehicle site spot place stop point "
    "waypoint location standort",
    "target": "target fox emitter transmitter tx beacon animal tag collar bird individual source sender ziel",
    "name": "name callsign call label id",
    # The rest of what `estimate --output` writes.
    "version": "version",
    "elapsed_s": "elapsed",
    "mirror_bearing_deg": "bearing.mirror",
    "heading_std_deg": "heading.std",
    "bandwidth_hz": "bandwidth",
    "track_id": "track",
    "echo_of": "echo",
    "guess": "guess",
}
_MEANINGS = {
    frozenset(name.split(".")): (meaning, rank)
    for meaning, names in _NAMES.items()
    for rank, name in enumerate(names.split())
}
_UNITS = re.compile(
    r"deg(?:rees?)?|grad|rad(?:ians?)?|mils?|gon|[kmg]?hz|m?s|min(?:utes)?|sec(?:onds)?|[nsew]"
)
_TRUE, _MAGNETIC = {"true", "tn", "t"}, {"magnetic", "mag", "mn", "m"}
_FILLERS = {
    *("in", "of", "to", "from", "the", "my", "no", "nr", "number", "id", "name", "north", "east", "gps"),
    *("wgs", "decimal", "dd", "dm", "ddm", "dms", "utc", "gmt", "local", "unix", "epoch", "iso", "cw"),
    *("measured", "observed", "obs", "observer", "station", "receiver", "rx", "site", "angular"),
}
_BEARINGS = ("bearing", "relative", "doa", "heading")
HEADER = "head the columns latitude, longitude and bearing"


def header_of(number: int, cells: list[str], is_comment: bool = False) -> ColumnMap | None:
    """None unless the cells name a position and a direction.

    A coordinate's further parts have the meanings `latitude min` and the like. `north` is present if the
    bearing's name says `true` or `magnetic`, which is then its unit.
    """
    found: dict[str, list[tuple[int, Column, str]]] = {}
    for place, cell in enumerate(cells):
        if named := _meaning(cell):
            meaning, rank, unit, north = named
            rank += {"true": -100, "magnetic": 100}.get(north, 0)
            found.setdefault(meaning, []).append((rank, Column(place, cell[:30], unit), north))
    used = next((meaning for meaning in _BEARINGS if meaning in found), None)
    if not used or not (found.keys() >= {"latitude", "longitude"} or found.keys() & {"position", "time"}):
        return None
    best = {meaning: sorted(each, key=lambda ranked: ranked[0]) for meaning, each in found.items()}
    for meaning in {"latitude", "longitude", used} & best.keys():
        (rank, first, _), *rest = best[meaning]
        if rest and rest[0][0] == rank:
            raise InputError(f"line {number} has both {first.name!r} and {rest[0][1].name!r}; keep one")
    columns = {meaning: each[0][1] for meaning, each in best.items()}
    if used == "relative" and "heading" not in columns:
        raise InputError(f"line {number}: {columns[used].name!r} needs a column named heading")
    if used in ("doa", "heading") and len(unclear := columns.keys() & {"doa", "angle", "heading"}) > 1:
        raise InputError(
            f"line {number}: cannot tell how {' and '.join(sorted(unclear))} combine; head the direction "
            "bearing if it is from north, or relative_bearing if it is clockwise from the heading"
        )
    columns["bearing"] = columns[used]
    if used != "relative":
        columns.pop("heading", None)
    if north := best["heading" if used == "relative" else used][0][2]:
        columns["north"] = Column(len(cells), columns["bearing"].name, north)
    return ColumnMap(("longitude", "latitude"), columns, len(cells))


def _meaning(cell: str) -> tuple[str, int, str, str] | None:
    """`Bearing (deg true)` gives its meaning, the name's rank, the unit and the kind of north."""
    words = words_of(cell.replace("±", " pm ").replace("+/-", " pm "))
    if len(words) == 1:  # from headers such as StationID and FreqMHz
        words = re.split(r"(?<=\w\w)(?=(?:id|name|deg|mhz|khz|(?<![mk])hz|error)$)", words[0], maxsplit=1)
    if (whole := _MEANINGS.get(frozenset(words))) and words != ["accuracy"]:
        return *whole, "", ""
    units = [word for word in words if _UNITS.fullmatch(word)]
    north = "true" if _TRUE & set(words) else "magnetic" if _MAGNETIC & set(words) else ""
    bare = frozenset(words) - {*units, *_TRUE, *_MAGNETIC}
    if not bare and units and units[0].endswith("hz"):
        bare = frozenset(["frequency"])
    tried = (bare, bare - {"id", "name", "no", "nr", "number"}, bare - _FILLERS)
    named = next((_MEANINGS[each] for each in tried if each in _MEANINGS), None)
    if named is None and (named := _MEANINGS.get(bare - _FILLERS - {"bearing", "azimuth", "lob"})):
        named = named if named[0] == "std_deg" else None
    elif named and named[0] == "std_deg" and not units and {"m", "gps", "accuracy"} & set(words):
        return None  # of the position
    if named is None:
        return None
    meaning, unit = named[0], units[-1] if units else ""
    if meaning in ("latitude", "longitude") and len(units) == 1 and unit[:3] in ("min", "sec"):
        return f"{meaning} {unit[:3]}", 0, "", ""
    return meaning, named[1], unit, north
