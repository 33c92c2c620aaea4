"""Error bars: each direction's posterior, mixed over the likely models, as a standard error in degrees."""

import math
from collections.abc import Callable
from math import erf

from doastream.estimation.auto.fitted import Fitted
from doastream.estimation.auto.manifold import Manifold

Z = 1.96
Component = tuple[float, float, float]
"""A Gaussian's weight, its distance from the reported value, and its standard deviation."""


class Posterior:
    """Where each likely model puts the best one's source k. A model that lacks it has no say."""

    def __init__(self, fits: list[Fitted], k: int, inside: Callable[[Fitted], list[bool]]) -> None:
        best = fits[0]
        self._manifold = manifold = best.model.family.manifold
        self._t, self._h = here = best.directions[k]
        self._azimuths, self._heights, far_weight = list[Component](), list[Component](), 0.0
        self.elsewhere: list[float] = []
        """Where it is in the models that have it over half a beam away, likeliest first."""
        # On the horizon a fit has no elevation, which is then known as well as the array's depth allows.
        along, up = (0.0, 1.0) if manifold.line else (best.squared_norms[1][k], best.squared_norms[2][k])
        for fitted in (fitted for fitted in fits if fitted.model.sources):
            K, weight, n, far = fitted.model.sources, math.exp(best.cost - fitted.cost), k, False
            if fitted is not best:
                gap, n = min((manifold.distance(here, there), n) for n, there in enumerate(fitted.directions))
                far = gap > manifold.beam / 2
            if far and (best.model.sources > K or not inside(fitted)[n]):
                continue
            (t, h), variance = fitted.directions[n], abs(fitted.uncertainty[n])
            self.elsewhere += [t] * far
            far_weight += weight * far
            # A line's ends may meet, but the angles between two of its lobes do not.
            gap = t - self._t if manifold.line and far else manifold.offset(t, self._t)
            self._azimuths.append((weight, gap, math.sqrt(variance)))
            variance = (
                abs(fitted.uncertainty[K + n]) if fitted.model.angles > K else variance * along / (up + 1e-30)
            )
            self._heights.append((weight, h - self._h, math.sqrt(variance)))
        self._weight = sum(weight for weight, _, _ in self._azimuths)
        self.elsewhere_share = far_weight / self._weight

    def azimuth_bar_deg(self, anywhere: float) -> float:
        """With these odds that it is not known at all."""
        unknown = [(anywhere * self._weight, 0.0, self._manifold.span / math.sqrt(12))] * (anywhere > 1e-3)
        return azimuth_bar_deg(self._manifold, self._t, reach(self._azimuths + unknown))

    def elevation_bar_deg(self, unknown: bool) -> float:
        """Such that 1.96 of them reach both ends of the 95% interval."""
        far, (low, high) = math.inf if unknown else reach(self._heights), self._manifold.heights
        centre, *ends = map(
            self._manifold.elevation, (self._h, max(self._h - far, low), min(self._h + far, high))
        )
        return math.degrees(max(abs(end - centre) for end in ends)) / Z


def reach(components: list[Component]) -> float:
    """The distance from the reported value within which the mixture has 95% of its weight."""
    if len(components) == 1:
        return Z * components[0][2]
    parts = [(weight, abs(shift), math.sqrt(2) * max(std, 1e-12)) for weight, shift, std in components]
    low, high = min(width for _, _, width in parts), max(shift + Z * width for _, shift, width in parts)
    wanted = 2 * 0.95 * sum(weight for weight, _, _ in parts)
    while high > 1.01 * low:
        middle, within = math.sqrt(low * high), 0.0
        for weight, shift, width in parts:
            within += weight * (erf((middle - shift) / width) + erf((middle + shift) / width))
        low, high = (middle, high) if within < wanted else (low, middle)
    return math.sqrt(low * high)


def azimuth_bar_deg(manifold: Manifold, t: float, reach: float) -> float:
    """A standard error such that 1.96 of them span the interval t +- reach, on either side.

    Near endfire that interval is lopsided in angle and, at half-wavelength spacing, may come back in at
    the other end of the line.
    """
    if not manifold.line:
        return min(math.degrees(reach), 180) / Z
    wraps = manifold.period is not None and manifold.sector.cyclic
    ends = (-end if wraps and abs(end) > 1 else end for end in (t - reach, t + reach))
    centre, low, high = (math.acos(min(max(cosine, -1), 1)) for cosine in (t, *ends))
    beyond = math.sqrt(2 * reach) * (abs(t) >= 1)  # a fit that settled past endfire
    return math.degrees(max(abs(low - centre), abs(high - centre), beyond)) / Z


def guess_bar_deg(manifold: Manifold, t: list[float], k: int) -> float:
    """The least error bar of a source that the data did not ask for.

    It is the highest ripple of the noise, so its sharpness says nothing, and the bar reaches across the
    sector. Within half a beam of another source it is rather that one's other half, and reaches to it.
    """
    angle, sector = manifold.angle_deg(t[k]), manifold.sector
    gap, near = min(((abs(manifold.offset(u, t[k])), u) for u in t[:k] + t[k + 1 :]), default=(math.inf, 0.0))
    if gap < manifold.beam / 2:
        return abs((manifold.angle_deg(near) - angle + 180) % 360 - 180) / Z
    return min(max(angle - sector.low_deg, sector.high_deg - angle), 180) / Z
