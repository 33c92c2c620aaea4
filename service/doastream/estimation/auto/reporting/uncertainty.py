"""Error bars in degrees."""

import math

import numpy as np

from doastream.estimation.auto.fitting.evidence import chance
from doastream.estimation.auto.fitting.fitter import Fitter
from doastream.estimation.auto.fitting.likelihood import Point
from doastream.estimation.auto.manifold import Manifold
from doastream.estimation.auto.twins import twins
from doastream.model.types import Floats

Z = 1.96
_MOST_RIVALS = 4


def error_bars_deg(manifold: Manifold, t: Floats, std: Floats) -> Floats:
    """Standard errors such that 1.96 of them reach both ends of the coordinate's 95% interval.

    Near endfire that interval is lopsided in angle and, at half-wavelength spacing, may come back in at
    the other end of the line.
    """
    if not manifold.line:
        return np.minimum(np.degrees(std), 180 / Z)
    wraps, bars = manifold.period is not None and manifold.sector.cyclic, []
    for here, reach in zip(t.tolist(), (Z * std).tolist(), strict=True):
        ends = (-end if wraps and abs(end) > 1 else end for end in (here - reach, here + reach))
        centre, low, high = (math.acos(min(max(cosine, -1), 1)) for cosine in (here, *ends))
        beyond = math.sqrt(2 * reach) * (abs(here) >= 1)  # a fit that settled past endfire
        bars.append(math.degrees(max(abs(low - centre), abs(high - centre), beyond)) / Z)
    return np.array(bars)


def elevations_deg(manifold: Manifold, h: Floats, lean: Floats, std: Floats) -> tuple[Floats, Floats]:
    """Elevations, and standard errors that reach both ends of the height's 95% interval likewise."""
    ends = np.clip([h - Z * std, h + lean + Z * std], *manifold.heights)
    elevations = manifold.elevations(h)
    return np.degrees(elevations), np.degrees(np.abs(manifold.elevations(ends) - elevations).max(axis=0)) / Z


def guess_bar_deg(manifold: Manifold, places: Floats, k: int) -> float:
    """The least error bar of a source that the data did not ask for.

    It is the highest ripple of the noise, so its sharpness says nothing, and the bar reaches across the
    sector. Within half a beam of another source it is rather that one's other half, and reaches to it.
    """
    angles, sector = manifold.angles_deg(places[0]), manifold.sector
    apart = np.abs(manifold.offset(places[0], places[0, k]))
    apart[k] = np.inf
    if apart.min() < manifold.beam / 2:
        return abs(float(angles[apart.argmin()] - angles[k] + 180) % 360 - 180) / Z
    return min(float(max(angles[k] - sector.low_deg, sector.high_deg - angles[k])), 180) / Z


def spread_rival(fitter: Fitter, point: Point, k: int) -> float | None:
    """The centre of a spread source that would stand in for source k and its neighbour, and fits better."""
    manifold = point.model.manifold
    for other, _ in fitter.history:
        fewer = other.model.shape is not None and 0 < other.model.sources < point.model.sources
        if fewer and other.deviance < point.deviance - chance(1) / 3:
            apart = manifold.apart(other.places, point.places[:, k : k + 1])[:, 0]
            if manifold.beam / 20 < apart.min() < manifold.beam / 2:
                return float(other.places[0, apart.argmin()])
    return None


def rival_turn(fitter: Fitter, point: Point, k: int, dispersion: float) -> float | None:
    """The farthest grating lobe of source k that explains the data about as well, if there is one."""
    a = point.whitener @ point.A[:, k]
    share = min(point.powers[k] * np.vdot(a, a).real, 1 - 1e-9)  # of the power in its own beam
    strength = 2 * point.sample.snapshots * share**2 / (1 - share)
    manifold, here = point.model.manifold, point.places[:, k : k + 1]
    lobes, likeness = twins(manifold, point.model.noise.mask, here[:, 0])
    close = dispersion * chance(1) / 2
    lobes = lobes[:, strength * (1 - likeness) < 20 * close][:, :_MOST_RIVALS]
    turn_deg = manifold.angles_deg(lobes[0]) - manifold.angles_deg(here[0])
    for lobe in lobes.T[np.argsort(np.cos(np.radians(turn_deg)))]:
        places = point.places.copy()
        places[:, k] = lobe
        other = fitter.fit(point.model, places, point.strengths, point).point
        moved = manifold.apart(other.places, here)[k, 0]
        if other.deviance < point.deviance + close and moved > manifold.beam / 4:
            return float(other.places[0, k])
    return None
