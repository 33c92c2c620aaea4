"""Acoular's microphone geometry: an XML file with one <pos x= y= z=/> for each channel."""

from xml.parsers import expat

from doastream.errors import InputError
from doastream.formats.arrays.position_table import Table
from doastream.formats.text.cells import Row
from doastream.formats.text.numbering import label_numbers
from doastream.formats.text.table import Column, ColumnMap


def is_xml(text: str) -> bool:
    return text.lstrip().startswith("<")


def xml_table(text: str) -> Table:
    parser, unit = expat.ParserCreate(), ""
    rows: list[Row] = []
    names: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal unit
        given = {key.lower(): value.strip().lower() for key, value in attributes.items()}
        stated = given.get("unit") or given.get("units")
        if tag.lower() == "pos":
            cells = [given.get("x", ""), given.get("y", ""), given.get("z", "0"), stated or unit]
            rows.append((parser.CurrentLineNumber, cells))
            names.append(given.get("name", ""))
        else:
            unit = stated or unit

    def refuse(*_: object) -> None:
        # Only a DOCTYPE can declare the entities that expand without bound or name other files.
        raise InputError("it has a DOCTYPE, which is not read; delete that declaration")

    parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, refuse
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"it is not valid XML ({error}); mend it, or write x,y rows") from None
    if not rows:
        raise InputError('found no positions; write one <pos x="0" y="0" z="0"/> per element, in metres')
    numbers = label_numbers(names) or []
    notes = ["the names are out of order; as in acoular, the file's order is the channels'"]
    columns = {name: Column(place, name) for place, name in enumerate(("x", "y", "z", "unit"))}
    return Table(ColumnMap(("x", "y"), columns, 4), rows, True, "m", notes * (numbers != sorted(numbers)))
