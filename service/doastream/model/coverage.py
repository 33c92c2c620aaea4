"""Which directions can be searched with a response table."""

from doastream.errors import SetupError
from doastream.model.array import Array
from doastream.model.grid import checked_sector
from doastream.model.response import Response


def checked_response(response: object) -> Response | None:
    if response is None or isinstance(response, Response):
        return response
    raise SetupError(
        f"response is of type {type(response).__name__}; give a Response(azimuth_deg, values), "
        "or read one from a file with doastream.formats.arrays.response.read_response"
    )


def covered(
    array: Array, sector_deg: tuple[float, float] | None, table_deg: tuple[float, float] | None
) -> tuple[float, float] | None:
    """The sector to search with a response that is known over `table_deg` only (None: everywhere)."""
    if table_deg is None:
        return sector_deg
    first, last = table_deg
    known = f"the response covers only {first:g} to {last:g} degrees"
    if sector_deg is not None:
        low, high = checked_sector(array, sector_deg)
        if (low - first + 1e-6) % 360 + high - low > last - first + 2e-6:
            raise SetupError(
                f"{known}, not all of the sector {low:g}:{high:g}; narrow the sector or leave it unset"
            )
        return sector_deg
    if array.mirror_deg is None:
        return table_deg
    # The most that the table holds of one side; the array's own side if it holds as much of both.
    sides = [0] if array.axis_deg == 0 else [0, 180]
    starts = [array.mirror_deg + side + turn for side in sides for turn in (0, -360, 360)]
    overlaps = [(max(first, start), min(last, start + 180)) for start in starts]
    low, high = max(overlaps, key=lambda overlap: round(overlap[1] - overlap[0], 6))
    if high <= low:
        raise SetupError(
            f"{known}, and this line reports 0 to 180; give the response for that side, "
            "or turn the positions and the response by half a turn"
        )
    return (low + 360, high + 360) if low < -180 and high <= 0 else (low, high)
