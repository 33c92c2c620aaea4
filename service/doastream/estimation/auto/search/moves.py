"""The changes to a model that are worth fitting."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from doastream.estimation.auto.fitting import scan, scores
from doastream.estimation.auto.fitting.evidence import chance, dispersion, doubtful
from doastream.estimation.auto.fitting.fitter import NARROW_BEAMS, Fitter, Priced
from doastream.estimation.auto.fitting.likelihood import Point
from doastream.estimation.auto.fitting.model import Model
from doastream.estimation.auto.fitting.slopes import solve
from doastream.estimation.auto.fitting.spread import LEAST_VARIANCE
from doastream.estimation.auto.reporting.directions import groups
from doastream.model.fisher import HermitianBasis
from doastream.model.types import Indices

# Score and Wald statistics only approximate a change in deviance. Beyond these factors from its price
# they settle the matter; nearer, the other model is fitted.
PROMISING = 0.6
CERTAIN = 4.0
# A model that has held so far is challenged only by a change that all but pays already.
_PROMISING_IF_HELD = 0.9


def changes(fitter: Fitter, point: Point) -> Iterator[Priced]:
    """Fitted one at a time, likeliest first, so that the search can stop at a good one."""
    model, noisy = point.model, dispersion(point)
    yield from _merges(fitter, point)
    for _, move in sorted(_source_moves(fitter, point, noisy), key=lambda scored: -scored[0]):
        yield move()
    if noisy > 1 and model.sources and fitter.allowed(with_echo(model)):
        yield fitter.split(point)
    for other in _other_models(fitter, point, noisy):
        if fitter.allowed(other):
            yield fitter.refit(point, other)


def _merges(fitter: Fitter, point: Point) -> Iterator[Priced]:
    """Each row of neighbours as one spread source."""
    model, manifold = point.model, point.model.manifold
    if model.sources < 2 or point.sample.scarce:
        return
    # One spread source gains no more on a pair than widths would. A slight gain only widens error bars.
    enough = _PROMISING_IF_HELD * chance(2) if fitter.resumed else PROMISING * chance(1) / 3
    gated = _wide_pair(point) and not doubtful(point, 3)
    if (gated and scores.widths(point, fitter.rules.shapes[0])[0] < enough) or point.powers.min() <= 0:
        return
    apart = manifold.apart(point.places, point.places)
    reach = min(1.2 * manifold.beam, 0.5) + np.sqrt(point.variances) * 2
    for group in groups(model.sources, lambda i, j: apart[i, j] < max(reach[i], reach[j])):
        pair = len(group) == 2 and apart[group[0], group[1]] > manifold.beam / 2 and model.shape is None
        if len(group) > 1 and (doubtful(point) or not pair):
            yield fitter.merged(point, group, model.shape or fitter.rules.shapes[0])


def _wide_pair(point: Point) -> bool:
    """Whether the sources are two independent points, so far apart that one spread source would cost more."""
    model, manifold = point.model, point.model.manifold
    if model.sources != 2 or model.shape is not None or model.correlated or model.raised:
        return False
    return abs(manifold.offset(point.x.item(0), point.x.item(1))) > 1.3 * NARROW_BEAMS * manifold.beam


def _source_moves(fitter: Fitter, point: Point, noisy: float) -> Iterator[tuple[float, Callable[[], Priced]]]:
    """Correlation, height, width and further sources, each with its score statistic."""
    model, K = point.model, point.model.sources
    promising = _PROMISING_IF_HELD if fitter.resumed else PROMISING
    enough = promising * noisy * fitter.rules.source_price
    if K > 1 and not model.correlated and fitter.allowed(correlated := model.but(correlated=True)):
        score = scores.correlation(point)
        if score > promising * noisy * chance(K * K - K):
            yield score, partial(fitter.refit, point, correlated)
    if K and model.manifold.level and not model.raised and fitter.allowed(raised := model.but(raised=True)):
        score = scores.heights(point).score
        if score > promising * chance(K):  # a raised source is its own cause of a misfit, so not `noisy`
            yield score, partial(fitter.refit, point, raised)
    if K and model.shape is None and fitter.allowed(spread := model.but(shape=fitter.rules.shapes[0])):
        score, step = scores.widths(point, fitter.rules.shapes[0])
        if score > promising * noisy * chance(K):
            variances = np.clip(step, LEAST_VARIANCE, min(model.manifold.beam / 4, 0.2) ** 2)
            yield score, partial(fitter.fit, spread, point.places, point.strengths, point, variances)
    if fitter.allowed(model.but(sources=K + 1)):
        candidate = scores.further_source(point)
        if candidate.gain > enough:
            yield candidate.gain, partial(fitter.added, point, candidate, model.correlated)
    if K and doubtful(point) and fitter.allowed(with_echo(model)):
        echo = scan.correlated_source(point)
        if echo.gain > enough + PROMISING * chance(2 * K) * fitter.resumed:
            yield echo.gain / 2, partial(fitter.added, point, echo, True)  # its scan ignores nuisances


def _other_models(fitter: Fitter, point: Point, noisy: float) -> Iterator[Model]:
    """Other accounts of the same sources."""
    model, K, supports = point.model, point.model.sources, fitter.rules.supports
    if model.correlated and _dispensable(point, slice(2 * K, model.noise_at), noisy):
        yield model.but(correlated=False)
    if (
        K
        and model.raised
        and model.manifold.level
        and _dispensable(point, slice(model.heights_at, model.widths_at), noisy)
    ):
        yield model.but(raised=False)
    if point.sample.scarce:
        return
    if model.shape is not None:
        if _dispensable(point, slice(model.widths_at, None), noisy):
            yield model.but(shape=None)
        if doubtful(point):
            yield from (model.but(shape=shape) for shape in fitter.rules.shapes if shape is not model.shape)
    if model.background is not fitter.rules.backgrounds[0]:
        others = fitter.rules.backgrounds[: None if doubtful(point) else 1]
        yield from (model.but(background=other) for other in others if other is not model.background)
    if K and (model.levelled or (doubtful(point, 2.5 if fitter.resumed else 1.5) and _unequal_noise(point))):
        yield model.but(levelled=not model.levelled)
    level = supports.index(model.noise)
    if level and (not fitter.resumed or _narrower_suffices(point, supports[level - 1])):
        yield model.but(noise=supports[level - 1])
    space = fitter.declared_space if noisy > 1 and K and not level else None
    if space is not None and space.clean and (space.rank <= K or space.plain):
        return  # the noise is as declared, so the misfit is the array's
    # A row of ghosts can draw coloured noise well.
    if level + 1 < len(supports) and (doubtful(point, 2.5) if fitter.resumed else doubtful(point) or K > 2):
        wider = supports[level + 1]
        if scores.wider_noise(point, wider) > PROMISING * noisy * chance(wider.size - model.noise.size):
            yield model.but(noise=wider)


def _dispensable(point: Point, at: slice | Indices, noisy: float) -> bool:
    """Whether these parameters might as well be zero, by Wald's test."""
    x = point.x[at]
    wald = point.sample.snapshots * float(x @ solve(point.inverse[at][:, at], x))
    return wald < CERTAIN * noisy * chance(len(x))


def _narrower_suffices(point: Point, narrower: HermitianBasis) -> bool:
    noise = point.model.noise
    beyond = np.flatnonzero(noise.coordinates(np.where(narrower.mask, 0j, 1 + 1j))) + point.model.noise_at
    return _dispensable(point, beyond, 1.0)


def _unequal_noise(point: Point) -> bool:
    levels = point.W.diagonal().real
    return bool(point.sample.snapshots * levels.var() > 2 * levels.mean() ** 2)


def with_echo(model: Model) -> Model:
    return model.but(sources=model.sources + 1, correlated=True)
