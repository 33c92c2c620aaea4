"""Score tests: how far the deviance would fall with a freedom that a fit lacks, without fitting it."""

from typing import NamedTuple

import numpy as np

from doastream.estimation.auto.fitting import scan
from doastream.estimation.auto.fitting.compiled_fit import CompiledPoint
from doastream.estimation.auto.fitting.evidence import extension
from doastream.estimation.auto.fitting.likelihood import Point
from doastream.estimation.auto.fitting.model import source_basis
from doastream.estimation.auto.fitting.slopes import solve
from doastream.estimation.auto.fitting.spread import Shape
from doastream.model.fisher import HermitianBasis
from doastream.model.types import Floats


class Heights(NamedTuple):
    score: float
    step: list[float]
    variance: list[float]


def further_source(point: Point) -> scan.Candidate:
    if isinstance(point, CompiledPoint):
        index, power, gain = point.scores[:3]
        return scan.Candidate(point.fit.places[:, int(index)], power, gain)
    return scan.independent_source(point)


def correlation(point: Point) -> float:
    if isinstance(point, CompiledPoint):
        return point.scores[3]
    K = point.model.sources
    basis = source_basis(K, True)
    F, g = extension(point, point.A @ basis.U[:, K:], point.A @ basis.V[:, K:])
    return float(g @ solve(F, g))


def heights(point: Point) -> Heights:
    """For sources that are held on the horizon, and can only rise."""
    K = point.model.sources
    if isinstance(point, CompiledPoint):
        return Heights(point.scores[4], point.scores[6 : 6 + K], point.scores[6 + K : 6 + 2 * K])
    F, g = extension(point, point.H, point.AP)
    inverse = solve(F, np.eye(K))
    step = inverse @ g
    return Heights(_rising(F, g), step.tolist(), inverse.diagonal().tolist())


def widths(point: Point, shape: Shape) -> tuple[float, list[float]]:
    """The score, and the variance that each source would take."""
    if isinstance(point, CompiledPoint):
        return point.scores[5], point.scores[6 + 2 * point.model.sources :]
    slopes = shape.at(point.places, point.powers, point.variances, point.gains).slopes[3]
    F, g = extension(point, 0 * point.A, 0 * point.A, slopes)
    return _rising(F, g), solve(F, g).tolist()


def wider_noise(point: Point, wider: HermitianBasis) -> float:
    new = (np.abs(wider.U.T @ point.model.noise.mask * wider.V.T).sum(axis=1) == 0).nonzero()[0]
    F, g = extension(point, wider.U[:, new], wider.V[:, new])
    return float(g @ solve(F, g))


def _rising(F: Floats, g: Floats) -> float:
    """The score of parameters that cannot fall: each that would is held at zero."""
    while len(g) and ((step := solve(F, g)) < 0).any():
        F, g = F[np.ix_(step >= 0, step >= 0)], g[step >= 0]
    return float(g @ step) if len(g) else 0.0
