"""Where a wave may come from: one kind of space for each shape of array."""

from doastream.estimation.wideband.band import Band
from doastream.estimation.wideband.manifold import Space
from doastream.estimation.wideband.spaces.level import Level
from doastream.estimation.wideband.spaces.line import Line
from doastream.estimation.wideband.spaces.slanted import Slanted
from doastream.estimation.wideband.spaces.solid import Solid

__all__ = ["Space", "space_of"]


def space_of(band: Band) -> Space:
    array = band.array
    if array.axis_deg is not None:
        return Line(band, array.axis_deg)
    if array.normal is None:
        return Solid(band)
    front = band.sector.front(array)
    return Level(band) if front is None else Slanted(band, front)
