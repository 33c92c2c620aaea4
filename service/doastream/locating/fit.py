"""The maximum-likelihood position of one emitter from its lines, and its 95% error ellipse.

Fixed stations' errors are Gaussian, under one of a few models of how much goes unstated. Each model is a
least-squares problem, ranked by its posterior. Each trail adds a Gaussian of its own.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from doastream.locating.geodesy import on_surface
from doastream.locating.lines import Flags, Indices, Lines
from doastream.locating.measurement import ASSUMED_STD_DEG
from doastream.locating.trail_fit import trail_fit
from doastream.model.types import Floats

CHI2_95 = 5.991
"""A 95% ellipse's squared radius, in standard deviations."""

_UNSTATED = np.radians([0.0, 0.5, 1.0, 2.0, 4.0, 8.0])
_UNSTATED_PRIOR = np.log([0.8, 0.05, 0.06, 0.05, 0.03, 0.01])
# In their place, for bearings that state no error: the whole error, from an array's to a hand antenna's.
_ASSUMED = np.radians([1.0, 2.0, ASSUMED_STD_DEG, 5.0, 9.0, 16.0])
_ASSUMED_PRIOR = np.log([0.05, 0.1, 0.45, 0.2, 0.13, 0.07])
# With the models ordered from the smallest ellipse up, the one at this quantile of the posterior is used.
_MODEL_QUANTILE = 0.78
_STEPS = 20
# An ellipse longer than this share of the range means that the lines may as well be parallel.
_LONGEST = 0.8
# A trail's bearings must vary more than their residuals, by an F statistic of this.
_PARALLAX = 30.0


class Position(NamedTuple):
    point: Floats
    axes: Floats
    """East and north there."""
    covariance: Floats
    """In square metres, east and north."""
    range_m: float
    """To the nearest station."""
    assumed_std_deg: float = ASSUMED_STD_DEG
    """What the residuals make of the bearings that state no error."""


def fit(
    lines: Lines, is_member: Flags, point: Floats, alternatives: Sequence[Floats], max_range_m: float
) -> Position | None:
    """Start from `point`. None if the range is unobservable. The ellipse covers the `alternatives` too.

    Lines that are no members are a trail's further ones, which count as far as they agree.
    """
    position = _fit(lines, is_member, point, alternatives, max_range_m)
    if position is None and len(lines) > 2:
        # Right beside a station every direction fits, and the likelihood has no proper peak.
        distance_m = np.linalg.norm(lines.origin - point, axis=1)
        others = distance_m > 2 * distance_m.min()
        if np.count_nonzero(others & is_member) >= 2:
            return _fit(lines[others], is_member[others], point, alternatives, max_range_m)
    return position


def _fit(
    lines: Lines, is_member: Flags, point: Floats, alternatives: Sequence[Floats], max_range_m: float
) -> Position | None:
    fixed = ~lines.on_trail
    trails = [lines.station == n for n in np.unique(lines.station[lines.on_trail & is_member])]
    # With no fixed station, the models do not differ.
    models = np.arange(len(_UNSTATED) if fixed.any() else 1)
    for _ in range(_STEPS):
        residual, east, north, range_m2, axes = (value[0] for value in lines.linearise(point[None]))
        rows = np.stack([east, north, residual], axis=1)
        gram, log_determinant, prior = _normal_equations(lines, fixed, rows, models)
        parts = [trail_fit(lines[own], is_member[own], rows[own], range_m2[own]) for own in trails]
        for part in parts:
            gram[:, :2, :2] += part.information
            gram[:, :2, 2] += part.gradient
        information, gradient = gram[:, :2, :2], gram[:, :2, 2]
        determinant = np.linalg.det(information)
        if not (determinant > 1e-12 * np.trace(information, axis1=1, axis2=2) ** 2).all():
            return None
        covariances = np.linalg.inv(information)
        moves = -np.einsum("mij,mj->mi", covariances, gradient)
        misfit = gram[:, 2, 2] + (moves * gradient).sum(axis=1)
        n = _model_at_quantile(prior - 0.5 * (misfit + log_determinant + np.log(determinant)), determinant)
        models = models[[n]]
        covariance, move, range_m = covariances[n], moves[n], float(np.sqrt(range_m2.min()))
        point = on_surface(point + move @ axes * min(1, 0.7 * range_m / (np.hypot(*move) + 1e-9)))
        if move @ information[n] @ move < 1e-2:
            break
    else:
        return None
    if np.sqrt(range_m2[is_member].max()) > max_range_m:
        return None
    # A point on a straight road fits bearings along it, but no better than parallel lines do.
    gain = lines.ahead[is_member].var(axis=0).sum() / (residual[is_member].var() + 1e-12) - 1
    if not fixed.any() and gain * is_member.sum() < _PARALLAX:
        return None

    # Bearings are linear in the inverse of range, so the truth may lie further out than a Gaussian allows,
    # where a bearing's cross-range error is also larger.
    # An axis's range is that of the lines which determine it.
    variances, directions = np.linalg.eigh(covariance)
    variance = lines.variance + lines.position_variance_m2 / range_m2
    leverage = (rows[:, :2] @ directions) ** 2 * (is_member / variance)[:, None]
    across, along = np.sqrt(CHI2_95 * variances[1]) * (range_m2**-0.5 @ leverage) / leverage.sum(axis=0)
    if along > _LONGEST:
        return None
    stretch = 1 / (1 - along * min(2 * along, 1))  # Exact for a long ellipse, and fading for a short one.
    variances *= [1 + (stretch * across / 2) ** 2, stretch**2]
    covariance = (directions * variances) @ directions.T
    for alternative in alternatives:
        offset = axes @ (alternative - point)
        if offset @ np.linalg.solve(covariance, offset) > CHI2_95 / 2:
            covariance = covariance + np.outer(offset, offset) / (CHI2_95 / 1.5)
    assumed = [ASSUMED_STD_DEG * part.scale**0.5 for part in parts] + [np.degrees(_ASSUMED[models[0]])]
    return Position(point, axes, covariance, range_m, float(max(assumed)))


def _model_at_quantile(log_probability: Floats, determinant: Floats) -> int:
    order = np.argsort(-determinant)
    total = np.cumsum(np.exp(log_probability[order] - log_probability.max()))
    return int(order[np.searchsorted(total, _MODEL_QUANTILE * total[-1])])


def _normal_equations(
    lines: Lines, fixed: Flags, rows: Floats, models: Indices
) -> tuple[Floats, Floats, Floats]:
    """Of the fixed stations' lines, for each model: rows' C^-1 rows, log det C and the log prior."""
    is_assumed = lines.is_assumed[fixed]
    assumed = _ASSUMED[models, None] ** 2 - np.radians(ASSUMED_STD_DEG) ** 2
    variance = lines.variance[fixed] + np.where(is_assumed, assumed, _UNSTATED[models, None] ** 2)
    share = is_assumed.sum() / max(len(is_assumed), 1)
    prior = share * _ASSUMED_PRIOR[models] + (1 - share) * _UNSTATED_PRIOR[models]
    return (rows[fixed].T / variance[:, None]) @ rows[fixed], np.log(variance).sum(axis=1), prior
