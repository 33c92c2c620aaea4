"""Choosing between fitted models by likelihood-ratio tests.

Extra parameters (a "freedom") must lower the deviance D by a chi-squared threshold (their "price"). A real
array never fits, and a ghost source could always win by absorbing some of the misfit. So where D far exceeds
its d degrees of freedom, the dispersion D / d is estimated too, as in quasi-likelihood. Models then compare
by d log(D / d), so a parameter has to explain a share of the misfit, as in an F-test.
"""

import math
from functools import cache

import numpy as np
from scipy.special import chdtri

from doastream.estimation.auto.fitting.likelihood import Point
from doastream.estimation.auto.fitting.slopes import Slopes
from doastream.model.types import Complexes, Floats

FALSE_ALARM = 0.002
"""The chance, per estimate, of accepting any one freedom that is not there."""
CONVINCING = 5
"""With less freedom than this left, a model may fit by accident."""


@cache
def chance(parameters: int) -> float:
    """The fall in deviance that so many needless parameters bring only with a false alarm's chance."""
    return float(chdtri(parameters, FALSE_ALARM)) if parameters else 0.0


def source_price(path_length: float, area: float = 0.0) -> float:
    """The same for a source, which may sit anywhere on a path or a surface of unit atoms (Davies, 1977)."""
    tries = 0.1 + path_length / (2 * math.pi) + 4 * area / (2 * math.pi) ** 1.5
    return max(2 * math.log(tries / FALSE_ALARM), chance(2))


def misfit_cost(deviance: float, freedom: int) -> float:
    """The deviance itself, or what it costs at the dispersion that suits it best."""
    d = max(freedom, 1)
    return deviance if deviance <= d else min(deviance, chance(1) + d + d * math.log(deviance / d))


def overdispersion(deviance: float, freedom: int) -> float:
    """How many times larger the squared errors are than sampling explains; 1 unless clearly more."""
    return deviance / max(freedom, 1) if misfit_cost(deviance, freedom) < deviance else 1.0


def dispersion(point: Point) -> float:
    return 1.0 if point.sample.scarce else overdispersion(point.deviance, point.model.freedom)


def doubtful(point: Point, sigmas: float = 1.5) -> bool:
    """Whether the deviance is this many standard deviations above its mean."""
    d = max(point.model.freedom, 1)
    return point.deviance > d + sigmas * math.sqrt(2 * d)


def extension(
    point: Point, U: Complexes, V: Complexes, dense: Complexes | None = None
) -> tuple[Floats, Floats]:
    """(F, g) for new parameters with these derivatives, once the present ones have adapted."""
    n = len(point.x)
    new = Slopes(U, V) if dense is None else Slopes(U, V, np.arange(len(dense)), dense)
    F, g = point.directions.extended(new.whitened(point.whitener)).normal_equations(point.residual)
    adapt = F[n:, :n] @ point.inverse
    N = point.sample.snapshots
    return N * (F[n:, n:] - adapt @ F[:n, n:]), N * (g[n:] - adapt @ point.slope[1])
