"""One source's angle and rate, from noisy angles. See docs/methods/tracking.md.

An interacting multiple model filter: a few constant-rate Kalman filters that differ only in how much
acceleration they expect, mixed by how well each has been predicting. So a fixed source is averaged for
long and a manoeuvring one is followed closely, with nothing to tune. The matrices are 2 x 2, where plain
floats are several times faster than NumPy.
"""

import math
from typing import NamedTuple

# White acceleration in deg^2/s^3: the rate wanders by 0.01, 0.3, 2 or 15 deg/s in a second.
_AGILITIES = (1e-4, 0.1, 4.0, 225.0)
# How much of its time a source is expected to spend under each, and how long before it changes.
_SHARES = (0.5, 0.3, 0.18, 0.02)
_DWELL_S = 20.0
_FIRST_RATE_STD_DEG_S = 20.0
# An angle this many standard deviations from every filter is a jump, and says nothing about the rate.
_JUMP = 6.0


class Belief(NamedTuple):
    angle_deg: float
    rate_deg_s: float
    angle_var: float
    cross: float
    rate_var: float


class Motion:
    """Angles are unwrapped here: the caller gives each one as an offset from `belief.angle_deg`."""

    def __init__(self, angle_deg: float, variance: float) -> None:
        self.belief = Belief(angle_deg, 0.0, variance, 0.0, _FIRST_RATE_STD_DEG_S**2)
        self._filters = [self.belief] * len(_AGILITIES)
        self._weights = list(_SHARES)

    def predict(self, step_s: float) -> None:
        # A source that changes its ways draws the new ones by _SHARES, whatever the old ones were.
        change = -math.expm1(-step_s / _DWELL_S)
        for k, agility in enumerate(_AGILITIES):
            stayed, came = (1 - change) * self._weights[k], change * _SHARES[k]
            weight = self._weights[k] = stayed + came
            mixed = _blend([self._filters[k], self.belief], [stayed / weight, came / weight])
            self._filters[k] = _advanced(mixed, step_s, agility)
        self.belief = _blend(self._filters, self._weights)

    def move(self, shift_deg: float, variance: float, *, reverse: bool = False) -> None:
        """The frame has turned, by an amount with this `variance`. In a mirror the rate is `reverse`d."""
        origin, sign = self.belief.angle_deg, -1 if reverse else 1
        self.belief, *self._filters = (
            Belief(origin + shift_deg + sign * (angle - origin), sign * rate, a + variance, b, c)
            for angle, rate, a, b, c in (self.belief, *self._filters)
        )

    def correct(self, offset_deg: float, variance: float, fresh: float) -> None:
        """`fresh` is the share of the window that no earlier angle has seen, from above 0 to 1.

        Dividing the variance by it makes a run of overlapping windows count as the data behind it.
        """
        angle_deg, filters = self.belief.angle_deg + offset_deg, self._filters
        if all((angle_deg - f.angle_deg) ** 2 > _JUMP**2 * (f.angle_var + variance) for f in filters):
            filters = [f._replace(angle_var=f.angle_var + offset_deg**2 / fresh) for f in filters]
        variance /= fresh
        surprises = [surprise(angle_deg - f.angle_deg, f.angle_var + variance) for f in filters]
        least = min(surprises)
        weights = [
            w * math.exp((least - s) / 2) + 1e-12 for w, s in zip(self._weights, surprises, strict=True)
        ]
        total = sum(weights)
        self._weights = [weight / total for weight in weights]
        self._filters = [_corrected(f, angle_deg, variance) for f in filters]
        self.belief = _blend(self._filters, self._weights)


def surprise(offset: float, variance: float) -> float:
    """Twice the Gaussian's negative log density, up to a constant."""
    return offset * offset / variance + math.log(variance)


def _advanced(belief: Belief, t: float, q: float) -> Belief:
    angle, rate, a, b, c = belief
    return Belief(
        angle + rate * t, rate, a + t * (2 * b + t * (c + q * t / 3)), b + t * (c + q * t / 2), c + q * t
    )


def _corrected(belief: Belief, measured: float, r: float) -> Belief:
    angle, rate, a, b, c = belief
    s = a + r
    pull = (measured - angle) / s
    return Belief(angle + a * pull, rate + b * pull, a * r / s, b * r / s, max(c - b * b / s, 0.0))


def _blend(beliefs: list[Belief], weights: list[float]) -> Belief:
    """The mean and covariance of a mixture, summed about its first member to keep the digits."""
    origin, origin_rate = beliefs[0][:2]
    x = v = xx = xv = vv = 0.0
    for (angle, rate, a, b, c), w in zip(beliefs, weights, strict=True):
        dx, dv = angle - origin, rate - origin_rate
        x += w * dx
        v += w * dv
        xx += w * (a + dx * dx)
        xv += w * (b + dx * dv)
        vv += w * (c + dv * dv)
    return Belief(origin + x, origin_rate + v, max(xx - x * x, 0.0), xv - x * v, max(vv - v * v, 0.0))
