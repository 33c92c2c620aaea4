"""Averaging over the sizes of the errors, and over the number of independent snapshots."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from doastream.estimation.auto import priors
from doastream.estimation.auto.priors import SAMPLING, SCATTER, Prior
from doastream.estimation.auto.sample import Sample
from doastream.model.types import Floats

# Offsets from the present value of a logarithm: fine enough for a sharp peak, and wide enough for a plateau.
_OFFSETS = 0.02 * np.sinh(np.linspace(-6.75, 6.75, 29))
_STEPS = np.gradient(_OFFSETS)
# With this power mean of the variance, 1.96 standard errors are within 7% of Student's 95% point, from two
# degrees of freedom up.
_ORDER = 0.75


class Average(NamedTuple):
    typical: float
    """The posterior's geometric mean, with which the fit goes on."""
    mean: float
    """A higher mean, which sets the error bars."""
    cost: float
    """-log of the likelihood, averaged over the prior."""


def _average(values: Floats, costs: Floats, weights: Floats) -> Average:
    with np.errstate(divide="ignore"):
        costs = costs - np.log(weights)
    posterior = np.exp(costs.min() - costs)
    total = posterior.sum()
    typical = math.exp(posterior @ np.log(values) / total)
    return Average(
        typical, (posterior @ values**_ORDER / total) ** (1 / _ORDER), costs.min() - math.log(total)
    )


def _variances(prior: Prior, variance: float) -> tuple[Floats, Floats, Floats]:
    """A grid round this variance, -log of the prior density there, and the steps between its points."""
    ratios = math.sqrt(variance) / prior.size * np.exp(_OFFSETS)
    return (
        (prior.size * ratios) ** 2,
        ratios - prior.shape * np.log(ratios) + math.lgamma(prior.shape),
        _STEPS,
    )


def term_variance(prior: Prior, variance: float, mean: Floats, covariance: Floats) -> Average:
    """From the posterior of a term's parameters under this variance. The cost is relative to that under it.

    The data are taken to see some of the term's dimensions equally well, and the others not at all.
    """
    seen = np.eye(len(mean)) - covariance / variance
    trace, squares = max(seen.trace(), 1e-12), max(float((seen * seen).sum()), 1e-30)
    share = min(squares / trace, 1 - 1e-12)
    variances, density, steps = _variances(prior, variance)
    change = variances / variance - 1
    growth = 1 + change * share
    costs = (trace / share * np.log(growth) - change * (mean @ mean) / variance / growth) / 2
    return _average(variances, costs + density, steps)


class Residuals(NamedTuple):
    """What a fit leaves. The arrays run over the entries that scatter touches."""

    misfit: Floats
    exposure: Floats
    """The variance that scatter of unit variance gives the entry."""
    halves: Floats
    """Half the real numbers in it."""
    leverage: Floats
    """The share of those that the parameters take up."""
    rest: float
    """The misfit of all other entries, per snapshot."""
    rest_leverage: float

    def cost(self, snapshots: Floats | float, scatter: Floats | float) -> Floats:
        """-log of the likelihood, with the parameters integrated out, apart from terms in n alone."""
        variance = np.asarray(1 / snapshots)[..., None] + np.asarray(scatter)[..., None] * self.exposure
        return np.asarray(1 / variance @ self.misfit + np.log(variance) @ (self.halves * (1 - self.leverage)))


def wishart_cost(n: Floats | float, M: int) -> Floats:
    """-log of the density of a complex Wishart matrix at its mean, apart from a constant."""
    n = np.asarray(n)
    return np.asarray(gammaln(n[..., None] - np.arange(M)).sum(axis=-1) - M * n * (np.log(n) - 1))


def scatter_variance(prior: Prior, residuals: Residuals, snapshots: float, variance: float) -> Average:
    """The cost is relative to that at the typical variance."""
    variances, density, steps = _variances(prior, variance)
    found = _average(variances, residuals.cost(snapshots, variances) + density, steps)
    return found._replace(cost=found.cost - float(residuals.cost(snapshots, found.typical)))


def sampling_variance(
    residuals: Residuals, variances: Floats, fewest: float, snr: float, sample: Sample
) -> Average:
    """1 / n, for n independent snapshots. The cost is relative to the residuals' at the typical n."""
    M, most, scatter = len(sample.R), sample.snapshots, variances[SCATTER]
    least = max(fewest, 1 / (priors.OVERSTATED / sample.stated + min(snr, 1) ** 2 / M))
    if most <= least:
        return Average(1 / most, 1 / most, float(wishart_cost(most, M)) if most > M else 0.0)

    def cost(n: Floats | float) -> Floats:
        powers = residuals.halves.sum() + residuals.rest_leverage / 2
        return np.asarray(residuals.cost(n, scatter) + n * residuals.rest + powers * np.log(n))

    logs = np.clip(
        math.log(min(max(1 / variances[SAMPLING], least), most)) + 2 * _OFFSETS,
        math.log(least),
        math.log(most),
    )
    exact = priors.INDEPENDENT * sample.counted
    weights = np.append(np.gradient(logs) * (1 - exact) / math.log(most / least), exact)
    n = np.append(np.exp(logs), most)
    found = _average(1 / n, cost(n) + wishart_cost(n, M), weights)
    return found._replace(cost=found.cost - float(cost(1 / found.typical)))
