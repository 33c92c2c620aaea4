"""Bearings that repeat at one place, averaged. Fading scatters single ones far more than their mean."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from doastream.locating.measurement import MAX_BEARINGS, Measurement

# A bearing joins a pool within this many standard deviations, and none is taken to be finer than this.
_GATE, _FINEST_DEG = 3.0, 1.0
# Of the pools on one signal, this many are kept. Those heard under this share as often as the commonest are
# passing echoes, and are not used.
_MOST_POOLS, _LEAST_SHARE = 8, 0.3


class Pool(NamedTuple):
    mean: Measurement
    """Weighted by the inverse variances. What cannot be averaged is the newest bearing's."""
    weight: float
    scatter_deg2: float

    @property
    def variance_deg2(self) -> float:
        """It does not shrink with the size, since bearings from one place share their errors."""
        return max(self.mean.pooled / self.weight, self.scatter_deg2)


def pool_of(measurement: Measurement) -> Pool:
    return Pool(measurement, 1 / max(measurement.std_deg, _FINEST_DEG) ** 2, 0.0)


def pooled(old: Sequence[Pool], new: Sequence[Pool]) -> list[Pool]:
    """The newest first. Those of `new` were told apart, so no two of them join the same pool."""
    rest, joined = list(old), []
    for pool in new:
        distances = [(_distance2(pool, each), n) for n, each in enumerate(rest) if _same_signal(pool, each)]
        distance2, n = min(distances, default=(math.inf, 0))
        if distance2 <= _GATE**2:
            pool = _merged(rest.pop(n), pool)
        elif len(distances) >= _MOST_POOLS:
            del rest[min((rest[n].mean.pooled, -n, n) for _, n in distances)[2]]
        joined.append(pool)
    return (joined + rest)[:MAX_BEARINGS]


def means(pools: Sequence[Pool]) -> list[Measurement]:
    """One bearing for each direction that was heard often."""
    found = []
    for pool in pools:
        if pool.mean.pooled >= _LEAST_SHARE * max(
            each.mean.pooled for each in pools if _same_signal(pool, each)
        ):
            is_scattered = pool.scatter_deg2 > pool.mean.std_deg**2
            found.append(pool.mean._replace(std_deg=pool.scatter_deg2**0.5) if is_scattered else pool.mean)
    return found


def _same_signal(one: Pool, other: Pool) -> bool:
    """True if either has no frequency."""
    return not abs(one.mean.frequency_hz - other.mean.frequency_hz) > one.mean.tolerance_hz


def _distance2(one: Pool, other: Pool) -> float:
    apart_deg = abs(math.remainder(one.mean.bearing_deg - other.mean.bearing_deg, 360))
    mirrors_deg = abs(math.remainder(one.mean.mirror_deg - other.mean.mirror_deg, 360))
    return max(apart_deg, mirrors_deg) ** 2 / (one.variance_deg2 + other.variance_deg2)  # max skips a NaN


def _merged(old: Pool, new: Pool) -> Pool:
    a, b, weight = new.mean, old.mean, new.weight + old.weight
    share, apart_deg = old.weight / weight, math.remainder(b.bearing_deg - a.bearing_deg, 360)
    mean = Measurement(
        a.time,
        a.latitude_deg + share * (b.latitude_deg - a.latitude_deg),
        a.longitude_deg + share * math.remainder(b.longitude_deg - a.longitude_deg, 360),
        a.bearing_deg + share * apart_deg,
        a.mirror_deg + share * math.remainder(b.mirror_deg - a.mirror_deg, 360),
        math.sqrt(a.std_deg**2 + share * (b.std_deg**2 - a.std_deg**2)),
        *a[6:-1],
        a.pooled + b.pooled,
    )
    scatter = share * old.scatter_deg2 + (1 - share) * (new.scatter_deg2 + share * apart_deg**2)
    return Pool(mean, weight, scatter)
