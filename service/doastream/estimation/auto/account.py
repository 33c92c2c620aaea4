"""One form for what either kind of fit found, from which the report is made."""

from typing import NamedTuple

import numpy as np

from doastream.estimation.auto.evidence import chance, extension
from doastream.estimation.auto.likelihood import Point
from doastream.estimation.auto.slopes import solve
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
    C = point.inverse * (dispersion / point.sample.snapshots)
    variance = lean = np.zeros(K)
    if model.raised:
        variance = C.diagonal()[model.heights_at : model.widths_at]
    elif K and not model.manifold.line:
        F, g = extension(point, point.H, point.AP)
        inverse = solve(F, np.eye(K))
        variance = np.where(inverse.diagonal() > 0, inverse.diagonal() * dispersion, np.inf)
        lean = np.maximum(inverse @ g, 0)
    spread = np.zeros(K)
    if model.shape is not None:
        spread = np.sqrt(point.variances) * (point.variances**2 > chance(1) * C.diagonal()[model.widths_at :])
    if point.sample.own_share < 1:
        C = _less_reference_error(point, C)
    scale = np.repeat([1, point.gain_power], K)
    C = C[: 2 * K, : 2 * K] * scale * scale[:, None]
    W = point.W - np.diag(point.sample.loading)
    return Account(point.places, point.P * point.gain_power, W, C, np.sqrt(np.abs(variance)), lean, spread)


def _less_reference_error(point: Point, C: Floats) -> Floats:
    """The reference's sampling error was counted in full, but a strong source's angle feels little of it."""
    own, K = point.sample.own_share, point.model.sources
    noise_share = np.maximum(1 - point.powers * (np.abs(point.whitener @ point.A) ** 2).sum(axis=0), 0)
    scale = np.ones(len(C))
    scale[:K] = np.sqrt(own + (1 - own) * noise_share)
    return C * scale * scale[:, None]
