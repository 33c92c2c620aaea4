"""Grating lobes: other places that look much like a given one."""

import numpy as np

from doastream.estimation.auto.manifold import Manifold, flat
from doastream.model.types import Bools, Complexes, Floats

TWIN_LIKENESS = 0.7
_MOST_IN_SKY = 4


def has_twins(manifold: Manifold, support: Bools) -> bool:
    """Whether any direction in the sector has a grating lobe in it, as widely spaced subarrays do."""
    scan = manifold.horizon if manifold.line or manifold.level else manifold.sky
    inside = scan.places[:, scan.inside].T
    return any(len(twins(manifold, support, place)[1]) for place in inside[:: max(len(inside) // 24, 1)])


def twins(manifold: Manifold, support: Bools, place: Floats) -> tuple[Floats, Floats]:
    """The other lobes of a beam pointed at `place`, highest first, and their heights."""
    a, scan = manifold.steer(place[:, None])[0], manifold.horizon
    if place[1]:
        return _in_sky(manifold, a, place)
    here = _likeness(a, scan.steering, support)
    before, after = np.roll(here, 1), np.roll(here, -1)
    away = np.abs(manifold.offset(scan.places[0], place[0])) > manifold.beam / 2
    peak = (here > TWIN_LIKENESS) & (here > before) & (here >= after)
    at = (peak & away & scan.inside).nonzero()[0]
    shift = (after[at] - before[at]) / (2 * (2 * here[at] - before[at] - after[at]))
    lobes = flat(scan.places[0, at] + shift * (scan.places[0, 1] - scan.places[0, 0]))
    heights = _likeness(a, manifold.steer(lobes)[0], support)
    order = np.argsort(-heights)
    return lobes[:, order], np.where(heights[order] > 0.99, 1, heights[order])


def _in_sky(manifold: Manifold, a: Complexes, place: Floats) -> tuple[Floats, Floats]:
    """The sky's scan is too coarse to measure a lobe, so each counts as a full one."""
    sky = manifold.sky
    here = np.abs(a[:, 0].conj() @ sky.steering / len(a)) ** 2
    high = np.flatnonzero((here > TWIN_LIKENESS) & sky.inside)
    left, lobes = sky.places[:, high[np.argsort(-here[high])]], place[:, None]
    while lobes.shape[1] <= _MOST_IN_SKY:
        left = left[:, manifold.apart(left, lobes[:, -1:])[:, 0] > manifold.beam * 0.75]
        if not left.size:
            break
        lobes = np.column_stack([lobes, left[:, 0]])
    return lobes[:, 1:], np.ones(lobes.shape[1] - 1)


def _likeness(a: Complexes, others: Complexes, support: Bools) -> Floats:
    """1 for a direction that looks like `a`, to the whole array or to the pairs that noise leaves alone."""
    ratio, clean = a.conj() * others, ~support
    one, other = np.abs(a) ** 2, np.abs(others) ** 2
    whole = np.abs(ratio.sum(axis=0)) ** 2 / (one.sum() * other.sum(axis=0))
    norms = np.sqrt((one * (clean @ one)).sum() * (other * (clean @ other)).sum(axis=0))
    return np.asarray(np.maximum(whole, (ratio.conj() * (clean @ ratio)).real.sum(axis=0) / norms))
