"""Choosing the noise before the sources, since a row of ghosts can draw any noise well."""

import math
from collections.abc import Iterator

import numpy as np

from doastream.estimation.auto.fitting import scores
from doastream.estimation.auto.fitting.evidence import dispersion, doubtful
from doastream.estimation.auto.fitting.fitter import Fitter, Priced
from doastream.estimation.auto.fitting.likelihood import Point
from doastream.estimation.auto.fitting.model import Model

# A source is strong if it lowers the deviance by this many times its price.
_STRONG = 20
_MOST_GROWN = 4


def in_doubt(fitter: Fitter, point: Point) -> bool:
    """False if one or two strong signals stand on the noise as declared, which no background could mimic."""
    rules, N = fitter.rules, point.sample.snapshots
    if point.sample.scarce:
        return False
    if not doubtful(point):
        if point.model.sources > 2:
            return True
        gain = len(point.W) ** 2 / sum(point.W.diagonal().real.tolist())
        snrs = [gain * power for power in point.strengths.tolist()]
    elif (space := fitter.declared_space) is not None and space.plain:
        snrs = space.excess.tolist()
    else:
        return True
    return any(snr < 0 or 2 * N * (snr - math.log1p(snr)) < _STRONG * rules.source_price for snr in snrs)


def other_noises(fitter: Fitter, best: Priced) -> list[Priced]:
    """For each background and wider support that could beat `best`, a few sources on it. Likeliest first."""
    found: list[Priced] = []
    models = sorted(_empty_models(fitter, best.point.model), key=fitter.price)
    # The next support is quick to fit and often right, so it goes first in case time runs out.
    for model in sorted(models, key=lambda model: model.noise not in fitter.rules.supports[1:2]):
        if (found or model.background is not None) and fitter.sample.late():
            break
        fitting = [known.price for known in (best, *found) if not doubtful(known.point)]
        if fitter.allowed(model) and fitter.price(model) < min(fitting, default=np.inf) + model.freedom**0.5:
            found.append(_likeliest(fitter, model, best.point))
    return sorted(
        found,
        key=lambda priced: priced.point.deviance / min(dispersion(p.point) for p in found) + priced.price,
    )


def _empty_models(fitter: Fitter, like: Model) -> Iterator[Model]:
    rules = fitter.rules
    empty = like.but(sources=0, correlated=False, shape=None, raised=like.raised and not like.manifold.level)
    for background in rules.backgrounds[1:]:
        yield empty.but(noise=rules.supports[0], background=background)
    for wider in rules.supports[1:]:
        yield empty.but(noise=wider, background=rules.backgrounds[0])


def _likeliest(fitter: Fitter, empty: Model, like: Point) -> Priced:
    """A background with a shape to fit may swallow a source, so it is also tried under the strongest few."""
    best, order = _grown(fitter, empty), np.argsort(-like.powers)
    if empty.background is None or empty.background_at + empty.background.linear == empty.heights_at:
        return best
    # Many sources that fit better than the background does may be a row of ghosts that draws it.
    if best.point.deviance > like.deviance and len(order) <= 2 and not doubtful(like):
        return best
    for count in range(1, min(len(order), 3) + 1):
        model, kept = empty.but(sources=count), order[:count]
        if fitter.allowed(model) and not fitter.sample.late():
            rival = fitter.fit(model, like.places[:, kept], like.strengths[kept])
            if rival.point.powers.min() > 0 and fitter.advantage(rival, best) > 0:
                best = rival
        if not doubtful(best.point) and best.point.model.sources <= count:
            break
    return best


def _grown(fitter: Fitter, empty: Model) -> Priced:
    """Uncorrelated sources, one at a time, while the data does not fit and each helps."""
    best = fitter.fit(empty, np.zeros((2, 0)), np.zeros(0))
    while (
        (point := best.point).model.sources < _MOST_GROWN
        and doubtful(point, 0)
        and not (point.model.sources > 1 and point.sample.late())
    ):
        candidate = scores.further_source(point)
        if candidate.gain < fitter.rules.source_price or not fitter.allowed(
            point.model.but(sources=point.model.sources + 1)
        ):
            break
        more = fitter.added(point, candidate, False)
        if more.point.deviance > point.deviance - fitter.rules.source_price or more.point.powers.min() <= 0:
            break
        best = more
    return best
