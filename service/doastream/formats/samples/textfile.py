"""Samples as text: a row for each snapshot, and a column for each channel or for its I and its Q."""

import re
from pathlib import Path

import numpy as np

from doastream.errors import InputError
from doastream.formats.address import Options
from doastream.formats.feed import Recording
from doastream.formats.samples.joined import IqPairs
from doastream.formats.samples.reading import check_loadable, check_shape, oriented, reading
from doastream.formats.text.cells import COMMENT, split_cells, split_lines
from doastream.formats.text.decoding import decode_text

SUFFIXES = (".csv", ".tsv", ".txt")

_STARTS_AS_NUMBER = re.compile(r"\(?[+-]?[.,]?\d")
_NO_ROW = re.compile(rf'[\s,;|"]*$|\s*(?:{COMMENT.pattern}|"?sep=)')
# NumPy brackets a complex number, which this leaves alone; a spreadsheet brackets a negative one.
_BRACKETED = re.compile(r"\(([\d.]+)\)")
_NO_CHANNEL = re.compile(r"(?:t|n|time(?:stamp)?|index|sample|)(?:[ _]*\(?[mun]?s\)?)?")
_I, _Q = (re.compile(rf"(?<![a-z])(?:{words})(?![a-z])") for words in ("i|re|real", "q|im|imag"))


def open_text(path: Path, channels: int | None, options: Options) -> Recording:
    with reading(path):
        check_loadable(
            path, 8 * path.stat().st_size
        )  # as strings and numbers, it takes several times its size
        text = decode_text(path.read_bytes(), path).lower()
    lines = [line for line in text.replace("\u2212", "-").split("\n") if not _NO_ROW.match(line)]
    if len(lines) < 2:
        raise InputError(f"{path} holds no samples; give a row for each snapshot")
    delimiter = split_lines("\n".join(lines[:20]), _STARTS_AS_NUMBER.match)[1]
    names = split_cells(lines[0], delimiter)
    has_header = not all(map(_STARTS_AS_NUMBER.match, names))
    kept = [k for k, name in enumerate(names) if not _NO_CHANNEL.fullmatch(name)]
    kept = _in_order(kept, names) if has_header else kept
    i, q = ([k for k in kept if part.search(names[k])] for part in (_I, _Q))
    if has_pairs := len(i) == len(q) > 0:
        kept = [k for pair in zip(i, q, strict=True) for k in pair]
    rows = (line.replace("i", "j") for line in lines[has_header:])  # MATLAB writes 1+2i
    rows = rows if delimiter == "," else (row.replace(",", ".") for row in rows)
    rows = (_BRACKETED.sub(r"-\1", row) for row in rows)
    try:
        values = np.loadtxt(
            rows, complex, comments=None, delimiter=delimiter, usecols=kept, ndmin=2, quotechar='"'
        )
    except ValueError as error:
        raise InputError(
            f"{path} is no table of samples ({error!s:.100}); give a number in each cell"
        ) from None
    values = values if values.imag.any() else values.real
    if has_pairs and "iq" not in options.values:
        check_shape(path, values.shape, channels and 2 * channels)
        return IqPairs(oriented(values, len(kept)))
    if channels and len(kept) == 2 * channels != len(values) and values.dtype.kind != "c":
        raise InputError(
            f"{path} has two columns for each element; add ?iq=1 if they are I and Q, or check --array"
        )
    check_shape(path, values.shape, channels)
    return oriented(values, channels)


def _in_order(columns: list[int], names: list[str]) -> list[int]:
    """By the channel numbers in their names, if each has one."""
    numbers = {k: re.findall(r"\d+", names[k]) for k in columns}
    is_numbered = all(len(found) == 1 for found in numbers.values())
    return sorted(columns, key=lambda k: int(numbers[k][0][:9])) if is_numbered else columns
