"""Why bearings from several places give no fix."""

import numpy as np

from doastream.locating.association import emitters
from doastream.locating.candidates import candidates
from doastream.locating.channels import channels
from doastream.locating.fit import fit
from doastream.locating.lines import Lines, StationScan
from doastream.locating.values import FURTHEST_M

# Lines agree in direction within this many standard deviations. This share of them has to agree.
_AGREEING_STDS, _MOST = 3.0, 0.8


def obstacle(scans: list[StationScan], max_range_m: float) -> str | None:
    """None if there are not two places to compare."""
    if len(scans := [scan for scan in scans if scan.measurements]) < 2:
        return None
    lines = Lines.of(scans)
    signals = channels(lines.frequency_hz, lines.tolerance_hz, lines.bandwidth_hz, lines.scan)
    unstated = np.flatnonzero(np.isnan(lines.frequency_hz))
    shared = (np.union1d(signal, unstated) for signal in signals or [unstated])
    lines = lines[max(shared, key=lambda chosen: len(np.unique(lines.scan[chosen])))]
    places = len(np.unique(lines.scan))
    if places < 2:
        return "no frequency is heard from two places; check the tuning, and the frequencies' unit"
    if np.ptp(lines.origin, axis=0).max() < 1:
        return "all bearings are from one place; check the stations' positions"
    if cause := _parallel(lines, places):
        return cause
    if max_range_m < FURTHEST_M and _has_fix(lines, FURTHEST_M):
        return f"the bearings meet over {max_range_m / 1000:g} km away; raise --max-range"
    found = candidates(lines, np.ones(len(lines), dtype=bool), max_range_m)
    if found and found[0].evidence > 0 and len(found[0].members) >= _MOST * places:
        if len(np.unique(lines.bearing)) < len(lines):
            return "a line array cannot tell left from right; turn a corner, or add a station"
        if len(lines) > places:
            return "the bearings cross in several places that are as likely; add one from another side"
        return "the bearings cross too narrowly for their errors; add one from another side"
    turned = [
        s._replace(measurements=[m._replace(bearing_deg=m.bearing_deg + 180) for m in s.measurements])
        for s in scans
    ]
    if _has_fix(Lines.of(turned), max_range_m):
        return "the bearings meet only behind the stations; check for back bearings, and the positions' signs"
    return "the bearings do not meet in one place; check the stations' headings and frequencies"


def _parallel(lines: Lines, places: int) -> str | None:
    """Their common axis is the principal one of the lines."""
    axis = np.linalg.eigh(lines.ahead.T @ lines.ahead)[1][:, -1]
    limit = _AGREEING_STDS**2 * lines.variance
    agrees = 1 - (lines.ahead @ axis) ** 2 < limit
    if len(np.unique(lines.scan[agrees])) < _MOST * places:
        return None
    offsets = lines.origin - lines.origin.mean(axis=0)
    if ((offsets @ axis) ** 2).sum() > 0.9 * (offsets**2).sum():
        return "the bearings were taken in line with the emitter, which shows no range; move sideways"
    return "the bearings are nearly parallel; take them further apart, or nearer to the emitter"


def _has_fix(lines: Lines, max_range_m: float) -> bool:
    found = emitters(lines, max_range_m)
    return any(fit(lines[members], members >= 0, point, (), max_range_m) for members, point, _ in found)
