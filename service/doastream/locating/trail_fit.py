"""What one station's trail says of a position: a robust regression, with a sandwich covariance.

Echoes give the errors heavy tails, so they are taken as Student's t, about one heading error. They also stay
alike along the road. The weights ignore that, which is safer than trusting a model of it, and the covariance
allows for it, as in Liang and Zeger's estimating equations.
"""

from typing import NamedTuple

import numpy as np

from doastream.locating.lines import DECORRELATION_M, Flags, Lines
from doastream.model.types import Floats

_DEGREES_OF_FREEDOM = 2.0
# No error bar covers the wander of a course, or what a car's body does to each direction.
_UNSTATED = np.radians(2.0)
_MEDIAN_CHI2 = 0.455
# A bearing beyond this many standard deviations is of something else.
_GATE = 8.0
# The fit absorbs errors that last, so their variance has a prior: the stated variance, plus this multiple of
# the residuals' covariance between neighbouring stretches. It is worth this many independent stretches.
# The benchmarks set both.
_SEEN_MULTIPLE, _PRIOR_STRETCHES = 2.25, 3.0
# Within this many of the position's standard errors, those errors would pass for parallax.
_NEAREST = 10.0
# The correlation of neighbouring stretches lies between these: errors last for 200 to 1,000 m.
_CORRELATIONS = 0.6, 0.9


class TrailFit(NamedTuple):
    information: Floats
    gradient: Floats
    """Of a Gaussian, east and north, with the same peak and covariance."""
    scale: float
    """The errors' variance over the stated one."""


def trail_fit(lines: Lines, is_member: Flags, rows: Floats, range_m2: Floats) -> TrailFit:
    """`rows` hold each line's derivatives east and north, and its residual. Members set the errors' scale."""
    is_assumed = lines.is_assumed > 0
    variance = lines.own_variance + _UNSTATED**2 * ~is_assumed + lines.position_variance_m2 / range_m2
    heading_variance = lines.heading_variance.mean() + 1e-12
    J, residual = rows[:, :2], rows[:, 2]
    heading = np.median(residual[is_member])
    scale = np.median(((residual - heading) ** 2 / variance)[is_member]) / _MEDIAN_CHI2
    scale = max(scale, 1 / 9 if is_assumed.all() else 1)
    std = np.sqrt(scale * variance)
    e2 = ((residual - heading) / std) ** 2
    # A pool counts by its size, up to that of a place passed at the usual speed.
    size = np.minimum(lines.pooled / np.quantile(lines.pooled[is_member], 0.75), 1)
    size *= range_m2 / (range_m2 + _NEAREST**2 * lines.position_variance_m2)
    q = size * (e2 < _GATE**2) * (_DEGREES_OF_FREEDOM + 1) / (_DEGREES_OF_FREEDOM + e2)
    w = q / std**2

    # The heading error is eliminated, with its prior.
    total = w.sum() + 1 / heading_variance
    centred = J - w @ J / total
    A, gradient = (centred.T * w) @ J, (centred.T * w) @ residual
    e = (residual - w @ residual / total) / std

    cells = np.unique(lines.origin // DECORRELATION_M, axis=0, return_inverse=True)[1].ravel()
    weight, east, north, error, x, y, z = (
        np.bincount(cells, (q + 1e-9) * each) for each in (1, *(centred.T / std), e, *lines.origin.T)
    )
    centre = np.stack([x, y, z], axis=1) / weight[:, None]
    centre -= centre[0]
    apart = np.sqrt(
        np.maximum((squares := (centre**2).sum(axis=1)) + squares[:, None] - 2 * centre @ centre.T, 0)
    )
    apart /= DECORRELATION_M
    near = (apart < 1.5) & ~np.eye(len(apart), dtype=bool)
    seen = error @ near @ error / (np.abs(error) @ near @ np.abs(error) + 1e-9)
    K = np.clip(seen, *_CORRELATIONS) ** apart
    # The fit has absorbed three of the independent stretches.
    stretches = weight.sum() ** 2 / (weight @ K @ weight)
    prior = q @ (lines.own_variance / variance + _SEEN_MULTIPLE * max(seen, 0) * e**2) / q.sum()
    squared = error @ error / (weight @ weight) * stretches
    lasting = (squared + prior * _PRIOR_STRETCHES) / (max(stretches - 3, 0) + _PRIOR_STRETCHES)
    b, shared = np.stack([east, north]), w @ centred
    B = lasting * b @ K @ b.T + heading_variance * np.outer(shared, shared)
    gain = A @ np.linalg.pinv(B, hermitian=True)
    return TrailFit(gain @ A, gain @ gradient, float(scale))
