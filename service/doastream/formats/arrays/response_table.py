"""A response as text: named facts, a header, then rows by direction. See docs/reference/files.md."""

import re

import numpy as np

from doastream.errors import InputError
from doastream.formats.arrays.response_columns import HEADER, Columns, is_header, parse_header
from doastream.formats.text.cells import (
    COMMENT,
    MAX_LINES,
    Row,
    is_number,
    number_at,
    split_cells,
    split_lines,
    with_units,
)
from doastream.formats.text.numbering import counts_rows
from doastream.model.response import Response

VERSION = 1

_AXES = ("x_m", "y_m", "z_m")
_FACTS = ("version", "wavelength_m", "error_db", *_AXES)
_FACT = re.compile(rf"\W*({'|'.join(_FACTS)})\b[\s\"':=,;|)\]]*(.*)".replace("_", r"[\W_]{1,3}"))
# Skipped as a title, such a line would lose the wavelength or leave the angles misread.
_NEAR_MISS = re.compile(
    r"\W*(?:freq|wavel)\D*\d|.*\b(?:radians?|compass|(?<![a-z]-)(?<!counter )clockwise)\b"
)

_TURNED = re.compile(r".*\b(?:compass|(?<![a-z]-)(?<!counter )(?<!anti )clockwise)\b")

_Facts = dict[str, list[float]]


def check_version(version: float | None) -> None:
    if version not in (None, VERSION):
        raise InputError(
            f"it is a response of version {version:g}, and this release reads version {VERSION}; "
            "upgrade doastream, or make the file again with this release"
        )


def format_response(response: Response) -> str:
    """The wide form."""
    lines = ["# doastream response: what each element receives from each direction", f"version,{VERSION}"]
    facts = {"wavelength_m": response.wavelength_m, "error_db": response.error_db}
    lines += [f"{name},{value!r}" for name, value in facts.items() if value is not None]
    if response.positions_m is not None:
        for name, axis in zip(_AXES, response.positions_m.T, strict=False):
            lines.append(",".join([name, *map(repr, axis.tolist())]))
    heights = [[]] if response.elevation_deg is None else response.elevation_deg[:, None].tolist()
    names = [f"{part}_{k}" for k in range(response.size) for part in ("re", "im")]
    lines += ["", ",".join(["azimuth_deg", *["elevation_deg"] * len(heights[0]), *names])]
    table = response.values.reshape(len(response.azimuth_deg), len(heights), -1)
    for azimuth, rows in zip(response.azimuth_deg, table, strict=True):
        for height, row in zip(heights, rows, strict=True):
            parts = (f"{part:.7g}" for value in row for part in (value.real, value.imag))
            lines.append(",".join([*(f"{angle:.12g}" for angle in (azimuth, *height)), *parts]))
    return "\n".join(lines) + "\n"


def parse_response(text: str) -> Response:
    if text.count("\n") > MAX_LINES:
        raise InputError(f"it has over {MAX_LINES} lines; give one row per direction, or save an .npz")
    facts, columns, rows = _split(text)
    directions = _by_direction(columns, rows)
    azimuths, heights = (list(dict.fromkeys(angles)) for angles in zip(*directions, strict=True))
    elements = sorted({k for values in directions.values() for k in values})
    if not counts_rows(elements):
        raise InputError("the elements are not numbered 0, 1, 2, ...; check for a missing or mistyped one")
    table = [_complete(directions, azimuth, height, elements) for azimuth in azimuths for height in heights]
    level = heights == [None]
    return Response(
        azimuths,
        np.reshape(table, (len(azimuths), -1) if level else (len(azimuths), len(heights), -1)),
        None if level else heights,
        wavelength_m=facts["wavelength_m"][0] if "wavelength_m" in facts else None,
        positions_m=_positions(facts),
        error_db=facts["error_db"][0] if "error_db" in facts else None,
    )


def _split(text: str) -> tuple[_Facts, Columns, list[Row]]:
    lines, delimiter = split_lines(text)
    facts: _Facts = {}
    header: list[str] | None = None
    rows: list[Row] = []
    for number, line in enumerate(lines, start=1):
        # NumPy's savetxt writes its header, and any facts, as comments.
        comment = COMMENT.match(line.lstrip('"')) is not None
        cells = split_cells(line.lstrip("# ") if comment else line, delimiter)
        if (fact := _FACT.fullmatch(line)) and (not comment or re.match(r"[-+.\d]", fact[2])):
            _add_fact(facts, number, fact, delimiter)
        elif header is None and is_header(cells):
            header = cells
        elif header and not rows and (united := with_units(header, cells)):
            header = united
        elif _TURNED.match(line) if comment else header is None and _NEAR_MISS.match(line):
            raise InputError(
                f"line {number} is not understood; the facts are {', '.join(_FACTS)}, units go in the "
                "header, and azimuths run counter-clockwise from +x"
            )
        elif any(cells) and not comment and cells != header:
            if header is not None:
                rows.append((number, cells))
            elif sum(map(is_number, cells)) > 2:
                break
    if header is None:
        raise InputError(f"it has no header; put one such as {HEADER} above the rows")
    columns = parse_header(header)
    if not rows:
        raise InputError("it has no rows under its header; give one for each direction")
    place = columns.keys.get("azimuth_deg")
    is_bare = place is not None and not re.search("deg|°", header[place])
    if is_bare and 0 < max(abs(columns.angle_deg(row, "azimuth") or 0) for row in rows) < 6.3:
        raise InputError("the azimuths could be degrees or radians; head them azimuth_deg or azimuth_rad")
    return facts, columns, rows


def _add_fact(facts: _Facts, number: int, fact: re.Match[str], delimiter: str | None) -> None:
    name = re.sub(r"[\W_]+", "_", fact[1])
    cells = [cell for cell in (cell.strip("\"'") for cell in split_cells(fact[2], delimiter)) if cell]
    if name in facts or (len(cells) > 1 and name not in _AXES):
        raise InputError(
            f"line {number} gives {name} a second value; keep one (with decimal commas, separate by ';')"
        )
    facts[name] = [number_at((number, cells), column, name) for column in range(max(len(cells), 1))]
    if name == "version":  # at once, since a later version's other lines may make no sense here
        check_version(facts[name][0])


def _by_direction(columns: Columns, rows: list[Row]) -> dict[tuple[float | None, ...], dict[float, complex]]:
    directions: dict[tuple[float | None, ...], dict[float, complex]] = {}
    for row in rows:
        values = columns.values(row)
        known = directions.setdefault(tuple(columns.angle_deg(row, a) for a in ("azimuth", "elevation")), {})
        if known.keys() & values.keys():
            raise InputError(
                f"line {row[0]} repeats the direction of an earlier line; keep one, and give one frequency "
                "and polarisation to a file"
            )
        known |= values
    return directions


def _complete(
    directions: dict[tuple[float | None, ...], dict[float, complex]],
    azimuth: float,
    height: float | None,
    elements: list[float],
) -> list[complex]:
    values = directions.get((azimuth, height), {})
    if missing := [k for k in elements if k not in values]:
        where = f"azimuth {azimuth:g}" + ("" if height is None else f", elevation {height:g}")
        raise InputError(
            f"element {missing[0]:g} has no value at {where}; give every element in every direction"
        )
    return [values[k] for k in elements]


def _positions(facts: _Facts) -> list[tuple[float, ...]] | None:
    axes = [facts[name] for name in _AXES if name in facts]
    if axes and (not facts.keys() >= {"x_m", "y_m"} or len(set(map(len, axes))) > 1):
        raise InputError("x_m and y_m must both be given, with one value for each element; or give neither")
    return list(zip(*axes, strict=True)) or None
