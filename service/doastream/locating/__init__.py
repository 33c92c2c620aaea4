"""Bearings in, positions out. See docs/methods/locating.md."""

from doastream.locating.geodesy import destination, ellipse_ring
from doastream.locating.locator import Locator
from doastream.locating.values import Bearing, Fix, Report

__all__ = ["Bearing", "Fix", "Locator", "Report", "destination", "ellipse_ring"]
