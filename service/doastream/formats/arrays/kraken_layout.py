"""Arrays cabled the Kraken way, in its own frame: +x forward, +y to the left."""

import re

import numpy as np

from doastream.errors import SetupError
from doastream.model.array import Array

_ELEMENTS = 5


def is_kraken_array(spec: str) -> bool:
    return re.match(r"\s*kraken(-ula)?\s*(:|$)", spec, re.IGNORECASE) is not None


def parse_kraken_array(spec: str) -> Array:
    """From `kraken:[M:]RADIUS` or `kraken-ula:[M:]SPACING`, with five elements unless M is given.

    The circle has channel 0 forward and runs clockwise; `uca` on the same cables would mirror every angle.
    The line has channel 0 leftmost and spans -90 to 90 degrees, with broadside, forward, at 0.
    """
    try:
        shape, *count, size = spec.lower().split(":")
        (elements,), size_m = map(int, count or [str(_ELEMENTS)]), float(size)
        is_circle = {"kraken": True, "kraken-ula": False}[shape.strip()]
    except (ValueError, KeyError):
        raise SetupError(
            f"array {spec[:60]!r} is not understood; write kraken:RADIUS, kraken:M:RADIUS or "
            "kraken-ula:M:SPACING, in metres, such as kraken:0.21"
        ) from None
    if is_circle:
        x, y = Array.uca(elements, size_m).positions_m.T
    else:
        y, x = Array.ula(elements, size_m).positions_m.T
    return Array(np.column_stack([x, 0.0 - y]))
