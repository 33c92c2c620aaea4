"""Element positions from a table or acoular's XML. See docs/reference/files.md."""

import logging
from collections.abc import Sequence
from os import PathLike
from string import ascii_lowercase

import numpy as np

from doastream.errors import InputError
from doastream.formats.arrays.acoular import is_xml, xml_table
from doastream.formats.arrays.coordinates import positions_of
from doastream.formats.arrays.position_columns import names_channels
from doastream.formats.arrays.position_table import Table, split_table
from doastream.formats.text.cells import cell_at, is_number, read_table
from doastream.formats.text.numbering import counts_rows, label_numbers
from doastream.model.array import Array

# Height differences below this share of the aperture are survey scatter.
_FLAT_TOLERANCE = 0.01

_log = logging.getLogger(__name__)


def read_positions(path: str | PathLike[str]) -> Array:
    """One element per row, in channel order: x, y and optionally z, in metres.

    A header may name other coordinates and units, and a column that numbers the rows. Whatever had to be
    assumed is logged as a warning.
    """
    array, notes = read_table(path, _parse)
    for note in notes:
        _log.warning("%s: %s", path, note)
    return array


def _parse(text: str) -> tuple[Array, list[str]]:
    table = xml_table(text) if is_xml(text) else split_table(text)
    with np.errstate(over="ignore", invalid="ignore"):  # Array refuses what is not finite.
        positions = positions_of(table)[_order(table)].tolist()
    array = surveyed_array(positions)
    if not table.is_named and not table.header.labels and not array.level:
        _refuse_numbering(positions)
    for column in table.header.others:
        cells = {cell_at(row, column.place) for row in table.rows}
        if len(cells) > 1 and all(
            is_number(cell) or cell in ("yes", "no", "true", "false") for cell in cells
        ):
            table.notes.append(f"the column {column.name!r} is not used")
    return array, table.notes


def _order(table: Table) -> list[int]:
    """The rows in channel order, by the most telling column that numbers them."""
    rows = list(range(len(table.rows)))
    for column in table.header.labels:
        numbers = label_numbers([cell_at(row, column.place) for row in table.rows])
        if numbers == sorted(set(numbers or ())):
            break
        if numbers and counts_rows(numbers):
            table.notes.append(f"the rows are put in the order of the column {column.name!r}")
            return sorted(rows, key=numbers.__getitem__)
        cells = [cell_at(row, column.place) for row in table.rows]
        if names_channels(column) and (numbers or any(map(is_number, cells)) or _are_shuffled_letters(cells)):
            raise InputError(
                f"the column {column.name!r} has a gap or a repeat, or no numbers; number the rows "
                "0, 1, 2, ..., and choose among the input's channels with --channels"
            )
        if numbers:
            table.notes.append(f"the column {column.name!r} is out of order; the rows are used as they stand")
    return rows


def _are_shuffled_letters(cells: list[str]) -> bool:
    return sorted(cells) == list(ascii_lowercase[: len(cells)]) != cells


def surveyed_array(positions: Sequence[Sequence[float]]) -> Array:
    """From rows of x, y and optionally z. Heights that hardly differ are dropped."""
    array = Array(positions)
    width_m = np.linalg.norm(array.baselines_m[..., :2], axis=-1).max()
    is_flat = np.ptp(array.xyz_m[:, 2]) <= _FLAT_TOLERANCE * width_m
    return Array(array.xyz_m[:, :2]) if is_flat else array


def _refuse_numbering(positions: list[list[float]]) -> None:
    """Read as x, y and z, the columns id,x,y or x,y,id would make another array without a word."""
    for place, column, rest in (("first", 0, slice(1, 3)), ("last", 2, slice(2))):
        numbers = {row[column] for row in positions if row[column] >= 0 and row[column].is_integer()}
        if len(numbers) == len({tuple(row[rest]) for row in positions}) == len(positions):
            raise InputError(
                f"the {place} column could be a position or the element's number; "
                "add a header, such as x,y,z or id,x,y"
            )
