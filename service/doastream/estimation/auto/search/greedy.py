"""From a convex program's peaks to the simplest model that the data supports."""

import numpy as np

from doastream.estimation.auto.fitting import scan, scores
from doastream.estimation.auto.fitting.evidence import dispersion, doubtful
from doastream.estimation.auto.fitting.fitter import Fitter, Priced
from doastream.estimation.auto.fitting.likelihood import Point
from doastream.estimation.auto.fitting.model import Model
from doastream.estimation.auto.search.moves import CERTAIN, changes, with_echo
from doastream.estimation.auto.search.noises import in_doubt, other_noises
from doastream.estimation.auto.twins import twins
from doastream.model.types import Floats

# Bounds the time spent on data that no model fits. Sound data needs from one to about twenty.
_MAX_FITS = 60
_MAX_HOPS = 24


def search(fitter: Fitter, places: Floats, powers: Floats, levelled: bool) -> Priced:
    """Starts again, from correlated sources, if the first try leaves a misfit."""
    manifold, K = fitter.rules.manifold, len(powers)
    raised = not manifold.line and (not manifold.level or bool(places[1].any()))
    model = fitter.rules.empty.but(sources=K, raised=raised, levelled=levelled)
    first = _first(fitter, model, places, powers)
    if in_doubt(fitter, first.point):
        best = _on_best_noise(fitter, first)
    else:
        best = _improved(fitter, first, len(fitter.history) + _MAX_FITS)
    limit = len(fitter.history) + _MAX_FITS // 2
    for count in (K, 1) if K else ():
        if dispersion(best.point) == 1 or fitter.exhausted(limit):
            break
        start = _first(fitter, model.but(sources=count, correlated=True), places, powers)
        grown = _grown(fitter, start, K + 2)
        # A model that fits, and needs each of its sources, beats one that does not fit.
        if dispersion(grown.point) == 1 and dispersion((rival := _improved(fitter, grown, limit)).point) == 1:
            best = rival
    return _on_best_lobes(fitter, best) if fitter.rules.has_twins else best


def held(fitter: Fitter, model: Model, x: Floats) -> Point | None:
    """An earlier window's model, refitted, if it still fits and the search would change nothing in it."""
    best = fitter.resume(model, x)
    if not best.point.settled or doubtful(best.point, 3):
        return None
    return best.point if _improved(fitter, best, _MAX_FITS) is best else None


def _on_best_noise(fitter: Fitter, first: Priced) -> Priced:
    """Improves the likeliest few of the noises, the declared one among them, until one fits."""
    starts = other_noises(fitter, first)[:2]
    place = sum(fitter.advantage(start, first) > 0 for start in starts)
    best, tried = first, False
    for start in [*starts[:place], first, *starts[place:]]:
        rival = _improved(fitter, start, len(fitter.history) + _MAX_FITS // 2)
        tried |= start is first
        best = rival if fitter.advantage(rival, best) > 0 else best
        if not doubtful(best.point) and best is rival:
            break
    if not tried and _may_be_spread(fitter, first.point):
        rival = _improved(fitter, first, len(fitter.history) + _MAX_FITS // 6)
        best = rival if fitter.advantage(rival, best) > 0 else best
    return best


def _may_be_spread(fitter: Fitter, point: Point) -> bool:
    """Another noise can draw what points leave of a spread source, but a width is the simpler account."""
    model = point.model
    if not 0 < model.sources <= 3:
        return False
    near = model.manifold.apart(point.places, point.places) < model.manifold.beam / 2
    return (
        bool(near.sum() > model.sources)
        or scores.widths(point, fitter.rules.shapes[0])[0] > point.deviance / 2
    )


def _on_best_lobes(fitter: Fitter, best: Priced) -> Priced:
    """Try each source on its grating lobes, which no step of a fit can reach.

    Correlation misleads the SOCP, so that a coherent source may start on the wrong lobe.
    """
    hops, moved = 0, True
    while moved:
        point, moved = best.point, False
        model = point.model
        if model.sources < 2 or not (model.correlated or dispersion(point) > 1):
            break
        model = model.but(correlated=True, noise=fitter.rules.supports[0])
        if not fitter.allowed(model):
            break
        for k in np.argsort(point.powers).tolist():
            for lobe in twins(model.manifold, model.noise.mask, point.places[:, k])[0].T[:4]:
                if (hops := hops + 1) > _MAX_HOPS or fitter.sample.late():
                    return best
                places = point.places.copy()
                places[:, k] = lobe
                rival = _pruned(fitter, fitter.fit(model, places, point.strengths, point))
                if dispersion(rival.point) <= dispersion(best.point) and fitter.advantage(rival, best) > 0.5:
                    best, moved = rival, True
    return best


def _first(fitter: Fitter, most: Model, places: Floats, powers: Floats) -> Priced:
    for K in range(most.sources, -1, -1):
        model = most.but(sources=K, correlated=most.correlated and K > 1)
        if fitter.allowed(model):
            break
    return fitter.fit(model, places[:, :K], powers[:K])


def _grown(fitter: Fitter, best: Priced, most: int) -> Priced:
    """Add correlated sources, whatever they cost, until the data fits.

    Until the last of them is in, the misfit is large and makes each look like a ghost.
    """
    while dispersion(point := best.point) > 1 and point.model.sources < most:
        if not fitter.allowed(with_echo(point.model)) or fitter.sample.late():
            break
        candidates = scan.correlated_source(point), scores.further_source(point)
        fits = [fitter.added(point, candidate, True) for candidate in candidates] + [fitter.split(point)]
        best = min(fits, key=lambda priced: priced.point.deviance)
    return best


def _improved(fitter: Fitter, start: Priced, limit: int) -> Priced:
    """Greedy: try each plausible change, drop the sources that it makes needless, and keep the best."""
    best, declared = _pruned(fitter, start), fitter.rules.supports[0]
    # Three models can each beat the next, since every pair is judged by its own freedom. So none returns.
    visited: list[Point] = []
    while best.point not in visited and not fitter.exhausted(limit):
        present = best
        visited.append(present.point)
        for change in changes(fitter, present.point):
            rival = _pruned(fitter, change)
            # An advantage of less is the same optimum, reached again.
            if fitter.allowed(rival.point.model) and fitter.advantage(rival, best) > 0.5:
                best = rival
                if best.point.model.noise is declared and dispersion(best.point) == 1:
                    break  # it fits without blaming the noise
            if fitter.sample.late():
                break
    return best


def _pruned(fitter: Fitter, best: Priced) -> Priced:
    """Drop sources, least certain first, until each that is left pays its price."""
    while best.point.model.sources:
        point = best.point
        wald = _significance(point)
        k = wald.index(min(wald))
        if wald[k] > CERTAIN * dispersion(point) * fitter.rules.source_price:
            break
        if wald[k] > fitter.rules.source_price and fitter.sample.late():
            break
        fewer = fitter.without(point, k)
        if wald[k] > 0 and fitter.advantage(best, fewer) > 0:
            break
        best = fewer
    return best


def _significance(point: Point) -> list[float]:
    """Each power's Wald statistic; negative for a source that cannot be real."""
    K, powers, N = point.model.sources, point.powers, point.sample.snapshots
    variances = point.inverse.diagonal()[K : 2 * K].tolist()
    wald = [N * p * abs(p) / max(v, 1e-200) for p, v in zip(powers.tolist(), variances, strict=True)]
    if point.model.correlated and powers.min() > 0:
        # Huge, cancelling neighbours are how a fit draws the slope of a single source's steering vector.
        if point.strengths.max() > 30:
            wald[powers.argmax()] = -1
        elif (np.abs(point.P) > 2 * np.sqrt(np.outer(powers, powers))).any():
            wald[powers.argmin()] = -1
    return wald
