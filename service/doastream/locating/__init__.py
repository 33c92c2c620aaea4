"""Bearings in, positions out. See docs/methods/locating.md."""

from typing import TYPE_CHECKING, Any

from doastream.locating.geodesy import destination, ellipse_ring
from doastream.locating.values import Bearing, Fix, Origin, Report

if TYPE_CHECKING:
    from doastream.locating.locator import Locator

__all__ = ["Bearing", "Fix", "Locator", "Origin", "Report", "destination", "ellipse_ring"]


def __getattr__(name: str) -> Any:
    """The locator loads SciPy, which the settings and the formats of bearings can do without."""
    if name != "Locator":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from doastream.locating.locator import Locator

    return Locator
