"""One form for what either kind of fit found, from which the report is made."""

import math
from typing import NamedTuple

import numpy as np

from doastream.estimation.auto.fitting import scores
from doastream.estimation.auto.fitting.evidence import chance
from doastream.estimation.auto.fitting.likelihood import Point
from doastream.model.types import Complexes, Floats


class Account(NamedTuple):
    places: Floats
    P: Complexes
    W: Complexes
    C: Floats
    """The covariance of the turns, then the powers."""
    height_std: Floats
    height_lean: Floats
    """How far the data would raise each source that is held on the horizon."""
    spread: Floats
    """The standard deviation of each source's spread, in radians; zero for a point."""
    independent: bool = False
    """Whether the sources are known to be separate signals, whatever P says of close ones."""

    @property
    def powers(self) -> Floats:
        return self.P.diagonal().real


def of_point(point: Point, dispersion: float) -> Account:
    """`dispersion` scales the variances that sampling alone would give."""
    model, K = point.model, point.model.sources
    scale, inverse, P = dispersion / point.sample.snapshots, point.inverse, point.P
    std = lean = spread = np.zeros(K)
    if model.raised:
        std = np.sqrt(np.abs(scale * inverse.diagonal()[model.heights_at : model.widths_at]))
    elif K and not model.manifold.line:
        _, step, variance = scores.heights(point)
        std = np.array([math.sqrt(v * dispersion) if v > 0 else math.inf for v in variance])
        lean = np.maximum(step, 0)
    if model.shape is not None:
        shown = point.variances**2 > chance(1) * scale * inverse.diagonal()[model.widths_at :]
        spread = np.sqrt(point.variances) * shown
    C = inverse[: 2 * K, : 2 * K] * scale
    if point.sample.own_share < 1:
        C = _less_reference_error(point, C)
    if point.gains is not None:
        units = np.repeat([1, point.gain_power], K)
        C, P = C * units * units[:, None], P * point.gain_power
    W = point.W.copy()
    W.ravel()[:: len(W) + 1] -= point.sample.loading
    return Account(point.places, P, W, C, std, lean, spread)


def _less_reference_error(point: Point, C: Floats) -> Floats:
    """The reference's sampling error was counted in full, but a strong source's angle feels little of it."""
    own, K = point.sample.own_share, point.model.sources
    noise_share = np.maximum(1 - point.powers * (np.abs(point.whitener @ point.A) ** 2).sum(axis=0), 0)
    scale = np.ones(len(C))
    scale[:K] = np.sqrt(own + (1 - own) * noise_share)
    return C * scale * scale[:, None]
