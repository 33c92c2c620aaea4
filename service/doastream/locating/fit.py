"""The maximum-likelihood position of one emitter from its lines, and its 95% error ellipse.

The errors are Gaussian, with a covariance that is one of a few models: how much error goes unstated, and how
a trail's errors are shared. Each model is a generalised least-squares problem, ranked by its posterior.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from doastream.locating.geodesy import on_surface
from doastream.locating.lines import Lines
from doastream.model.types import Floats

CHI2_95 = 5.991
"""A 95% ellipse's squared radius, in standard deviations."""

_UNSTATED = np.radians([0.0, 0.5, 1.0, 2.0, 4.0, 8.0])
_UNSTATED_PRIOR = np.log([0.8, 0.05, 0.06, 0.05, 0.03, 0.01])
# Along a trail, this share of the variance is correlated, and fades over this many metres. What lasts
# longer acts as a heading error.
_CORRELATIONS = np.array([(0.1, 300), (0.5, 100), (0.5, 1000), (0.95, 100), (0.95, 300), (0.95, 800)])
# With the models ordered from the smallest ellipse up, the one at this quantile of the posterior is used.
_MODEL_QUANTILE = 0.78
# Trails are averaged into this many segments in all.
_SEGMENTS = 40
_STEPS = 6
# An ellipse longer than this share of the range means that the lines may as well be parallel.
_LONGEST = 0.8


class Position(NamedTuple):
    point: Floats
    axes: Floats
    """East and north there."""
    covariance: Floats
    """In square metres, east and north."""
    range_m: float
    """To the nearest station."""


def fit(lines: Lines, point: Floats, alternatives: Sequence[Floats], max_range_m: float) -> Position | None:
    """Start from `point`. None if the range is unobservable. The ellipse covers the `alternatives` too."""
    position = _fit(lines, point, alternatives, max_range_m)
    if position is None and len(lines) > 2:
        # Right beside a station every direction fits, and the likelihood has no proper peak.
        distance_m = np.linalg.norm(lines.origin - point, axis=1)
        others = distance_m > 2 * distance_m.min()
        if np.count_nonzero(others) >= 2:
            return _fit(lines[others], point, alternatives, max_range_m)
    return position


def _fit(lines: Lines, point: Floats, alternatives: Sequence[Floats], max_range_m: float) -> Position | None:
    model = None
    for _ in range(_STEPS):
        residual, east, north, range_m2, axes = (value[0] for value in lines.linearise(point[None]))
        rows = np.stack([east, north, residual], axis=1)
        gram, log_determinant, prior = _normal_equations(lines, rows, range_m2, model)
        information, gradient = gram[:, :2, :2], gram[:, :2, 2]
        determinant = np.linalg.det(information)
        if not (determinant > 1e-12 * np.trace(information, axis1=1, axis2=2) ** 2).all():
            return None
        covariances = np.linalg.inv(information)
        moves = -np.einsum("mij,mj->mi", covariances, gradient)
        misfit = gram[:, 2, 2] + (moves * gradient).sum(axis=1)
        n = _model_at_quantile(prior - 0.5 * (misfit + log_determinant + np.log(determinant)), determinant)
        model = n if model is None else model
        covariance, move, range_m = covariances[n], moves[n], float(np.sqrt(range_m2.min()))
        point = on_surface(point + move @ axes * min(1, 0.7 * range_m / (np.hypot(*move) + 1e-9)))
        if move @ information[n] @ move < 1e-2:
            break
    else:
        return None
    if np.sqrt(range_m2.max()) > max_range_m:
        return None

    # Bearings are linear in the inverse of range, so the truth may lie further out than a Gaussian allows,
    # where a bearing's cross-range error is also larger.
    # An axis's range is that of the lines which determine it.
    variances, directions = np.linalg.eigh(covariance)
    leverage = (rows[:, :2] @ directions) ** 2 / (lines.variance + lines.position_variance_m2 / range_m2)[
        :, None
    ]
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
    return Position(point, axes, covariance, range_m)


def _model_at_quantile(log_probability: Floats, determinant: Floats) -> int:
    order = np.argsort(-determinant)
    total = np.cumsum(np.exp(log_probability[order] - log_probability.max()))
    return int(order[np.searchsorted(total, _MODEL_QUANTILE * total[-1])])


def _normal_equations(
    lines: Lines, rows: Floats, range_m2: Floats, model: int | None
) -> tuple[Floats, Floats, Floats]:
    """For each model, or the one given: rows' C^-1 rows, log det C and the log prior."""
    trail = lines.on_trail
    shapes = len(_CORRELATIONS) if trail.any() else 1
    level, shape = np.divmod(
        np.arange(len(_UNSTATED) * shapes) if model is None else np.array([model]), shapes
    )
    unstated = _UNSTATED[level, None] ** 2
    variance = lines.variance[~trail] + unstated
    gram = (rows[~trail].T / variance[:, None]) @ rows[~trail]
    log_determinant = np.log(variance).sum(axis=1)
    if trail.any():
        means, C = _segments(lines[trail], rows[trail], range_m2[trail], unstated, _CORRELATIONS[shape])
        gram += means.T @ np.linalg.solve(C, means[None])
        log_determinant += np.linalg.slogdet(C)[1]
    return gram, log_determinant, _UNSTATED_PRIOR[level]


def _segments(
    lines: Lines, rows: Floats, range_m2: Floats, unstated: Floats, shapes: Floats
) -> tuple[Floats, Floats]:
    """The mean row of each segment of trail, and the segments' covariance under each model."""
    variance = lines.own_variance + lines.position_variance_m2 / range_m2
    # Segments are short near the emitter, where the bearing turns quickly.
    turned = np.cumsum(range_m2**-0.5)
    is_first = np.diff(np.floor(_SEGMENTS * turned / turned[-1]), prepend=-1) + np.diff(
        lines.station, prepend=-1
    )
    starts, segment = np.flatnonzero(is_first), np.cumsum(is_first > 0) - 1
    mean = np.zeros((len(starts), len(lines)))
    mean[segment, np.arange(len(lines))] = 1 / (variance + np.median(variance))
    mean /= mean.sum(axis=1, keepdims=True)

    centre = mean @ lines.origin
    apart = np.linalg.norm(centre[:, None] - centre, axis=2)
    same = lines.station[starts, None] == lines.station[starts]
    share, length = shapes.T[:, :, None, None]
    std = np.sqrt((mean @ np.sqrt(variance)) ** 2 + unstated)
    heading = np.sqrt(mean @ lines.heading_variance + unstated / 2)
    white = mean**2 @ variance + unstated * (mean**2).sum(axis=1)
    C = (
        share * np.exp(-apart / length) * std[:, None] * std[..., None]
        + heading[:, None] * heading[..., None]
    )
    return mean @ rows, same * C + (1 - share) * white[:, None] * np.eye(len(starts))
