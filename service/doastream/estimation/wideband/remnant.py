"""What can still be said when dead channels leave an array of fewer dimensions."""

from dataclasses import replace

from doastream.estimation.result import Result, Source
from doastream.estimation.wideband.manifold import BARS
from doastream.model.array import Array


def keeps_angles(whole: Array, rest: Array) -> bool:
    """False if the rest is a sloping line or a tilted plane, whose mirror images have other azimuths.

    Those of a level line or an upright plane do too, but a sector can rule them out, and is checked for it.
    """
    if _dimensions(rest) >= _dimensions(whole):
        return True
    return rest.level or (_dimensions(rest) == 2 and rest.mirror_deg is not None)


def with_lost_shape(result: Result, whole: Array, rest: Array) -> Result:
    """The result from `rest`, with what it can no longer tell."""
    if _dimensions(rest) >= _dimensions(whole):
        return result
    sources = result.sources
    if rest.axis_deg is not None:
        note = "lie in a line, so there is no elevation, and a raised source reads nearer to broadside"
    elif rest.level:
        note = "lie at one height, so a source reported above them may be as far below"
        sources = tuple(map(_above_or_below, sources))
    else:
        note = "lie in an upright plane, so a source behind it reads as its mirror image in the sector"
    return replace(result, sources=sources, notes=(f"the live elements {note}", *result.notes))


def _above_or_below(source: Source) -> Source:
    if source.elevation_deg is None or source.elevation_std_deg is None:
        return source
    return replace(source, elevation_std_deg=source.elevation_std_deg + 2 * source.elevation_deg / BARS)


def _dimensions(array: Array) -> int:
    return 1 if array.axis_deg is not None else 3 if array.normal is None else 2
