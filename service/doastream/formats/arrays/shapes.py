"""Arrays given by shape and size, such as ula:4:21cm or kraken:0.21."""

import re

from doastream.errors import SetupError
from doastream.formats.arrays.kraken_layout import is_kraken_array, parse_kraken_array
from doastream.formats.text.units import UnitError, quantity
from doastream.model.array import Array


def is_shape(spec: str) -> bool:
    return is_kraken_array(spec) or re.match(r"\s*(ula|uca)\s*(:|$)", spec, re.IGNORECASE) is not None


def parse_shape(spec: str) -> Array:
    """The last part is a length, in metres unless it names its unit."""
    shape, _, size = spec.rpartition(":")
    if is_shape(shape) and re.match(r"\s*[\d.]+\s*[^\d\s.,]", size):
        try:
            spec = f"{shape}:{quantity(size, 'm')!r}"
        except UnitError as error:
            raise SetupError(f"array {spec[:60]!r} is not understood; {error}") from None
    return parse_kraken_array(spec) if is_kraken_array(spec) else Array.parse(spec)
