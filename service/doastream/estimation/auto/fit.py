"""Fitting one model by Fisher scoring, and its evidence by Laplace's method.

compiled/_fit.c does the same for small arrays, where NumPy's time is call overhead.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri
from scipy.special import ndtr

from doastream.estimation.auto import priors, scales
from doastream.estimation.auto.fitted import Fitted, Start
from doastream.estimation.auto.likelihood import Likelihood
from doastream.estimation.auto.priors import SAMPLING, SCATTER
from doastream.estimation.auto.sample import Sample
from doastream.estimation.auto.scales import Average, Residuals
from doastream.estimation.auto.starts import with_powers
from doastream.model.types import Floats

MOST_STEPS = 20
SETTLED = 0.1
"""A fit stops once a step would gain less log-likelihood than this."""
RESUMED = 0.01
"""Or at once, from the last window's fit, if it would gain no more than this for each degree of freedom."""
_SHORTER_STEPS = (1, 0.4, 0.15, 0.05)


def fit(start: Start, sample: Sample, rival: float) -> Fitted | None:
    """Gives up once the cost cannot be expected to fall below `rival`.

    None if the covariance is not positive at x.
    """
    start = with_powers(start, sample) if start.powers_unknown else start
    return _Scoring(start, sample).run(np.clip(start.x, *start.model.bounds), rival)


class _Linear(NamedTuple):
    """The fit as a quadratic round one point."""

    cost: float
    """That after the step."""
    gain: float
    step: Floats
    C: Floats
    J: Floats
    averages: Floats
    """An `Average` for each row of the table of priors."""


class _Scoring:
    def __init__(self, start: Start, sample: Sample) -> None:
        model, variances, leverage = start.model, np.array(start.variances), start.leverage
        self.model, self.sample, (M, r) = model, sample, (model.family.size, model.leading)
        self.variances = np.where(variances > 0, variances, model.usual) * (model.usual > 0)
        self.halves = (np.tri(M, r) + np.tri(M, r, -1)) / 2
        self.resumed = leverage is not None
        self.leverage: Floats = np.zeros(M * r + 1) if leverage is None else np.array(leverage)
        self.scatter = Average(0.0, 0.0, 0.0)
        known = sample.known if model.sources else None
        self.centre, self.earlier = (
            known.prior(model) if known else (np.zeros(model.size), np.zeros((model.size, 1)))
        )
        """The mean and the precision that earlier windows give the parameters."""
        self.odds = known.cost if known else 0.0

    def run(self, x: Floats, rival: float) -> Fitted | None:
        model, (M, r), last, relaxation = self.model, self.halves.shape, math.inf, 1.0
        at = Likelihood(model, self.sample, x, np.zeros((M, r), complex), np.zeros(r))
        if not at.valid:
            return None
        for _ in range(2 - self.resumed):
            self.rescale(at)
        at = self.turned(at)
        for steps in range(1, MOST_STEPS + 1):
            self.rescale(at)
            if (found := self.linearised(at)) is None:
                return None
            linear = found
            cost, gain, terms = linear.cost, linear.gain, linear.averages
            relaxation /= 1 + (cost > last + SETTLED)  # a variance with two likely values would swing
            progress, last = max(gain, abs(last - cost) / 2), cost
            settled = progress < SETTLED or (self.resumed and steps == 1 and gain < RESUMED * M * M)
            if settled or steps == MOST_STEPS or cost - 6 * (progress if steps > 1 else gain + 0.5) > rival:
                break
            moved, taken = self.stepped(at, linear.step)
            if not taken and gain > SETTLED:
                break
            at, share = moved, relaxation * (taken if gain > 1 else 1)
            for row in model.scaled:
                self.variances[row] *= (terms[row, 0] / self.variances[row]) ** share
        uncertainty = self.uncertainty(linear)
        for row in model.scaled if settled else ():
            self.variances[row] = terms[row, 0]
        # A fit that has not settled is not credited with what its next step promises.
        x, cost = (
            (self.moved(at.x, linear.step), cost)
            if settled
            else (at.x, cost + gain - min(terms[:, 2].sum(), 0))
        )
        nominal, steering = self.nominal(at, x), model.family.manifold.steer(model.directions(x))
        return Fitted(
            model,
            self.sample,
            cost,
            2 * float(nominal.misfit.sum()) if nominal.valid else math.inf,
            steps,
            x.tolist(),
            uncertainty.tolist(),
            self.variances.tolist(),
            self.leverage.tolist(),
            np.array([at.covariance.response, at.covariance.W, at.inverse_root, at.signal_rows]),
            np.array([A.T for A in (*steering, nominal.covariance.response @ steering[0])], order="C"),
        )

    def linearised(self, at: Likelihood) -> _Linear | None:
        """Also renews the leverages. None if the information is not positive."""
        model, n, (M, r) = self.model, 1 / self.sampling.typical, self.halves.shape
        F, gradient, J = at.normal_equations(n, self.weights, self.part)
        gradient -= self.precision * at.x + (self.earlier * (at.x - self.centre)).sum(axis=1)
        diagonal = self.precision + model.flat
        prior = np.diag(diagonal) + self.earlier
        root, failed = dpotrf(F + prior + np.diag(1e-13 * F.diagonal()), lower=1, clean=1)
        if failed:
            return None
        C = dpotri(root, lower=1)[0]
        C += np.tril(C, -1).T
        step = _bounded_step(C, gradient, at.x, model.bounds)
        leverage = ((C @ J) * J).sum(axis=0).reshape(M, r, 2).sum(axis=2)
        rest = model.size - (C * prior).sum() - leverage.sum()
        self.leverage = np.append(np.minimum(leverage / np.maximum(2 * self.halves, 1), 1), rest)
        averages, gain = np.zeros((len(self.variances), 3)), float(gradient @ step) / 2
        for row, k in model.scaled.items():
            averages[row] = scales.term_variance(
                model.family.priors[row], self.variances[row], (at.x + step)[k], C[k, k]
            )
        inside = np.diff(ndtr((model.bounds - at.x) / np.sqrt(C.diagonal())), axis=0)[0][
            model.logarithms == 0
        ]
        occam = (
            np.log(root.diagonal()).sum() - np.log(diagonal[diagonal > 0]).sum() / 2 - np.log(inside).sum()
        )
        averaging = self.sampling.cost + self.scatter.cost + averages[:, 2].sum()
        misfit = self.misfit(at) - gain + (self.halves * np.log(n / self.weights)).sum()
        odds = self.odds + _prior_odds(at, min(n / self.sample.stated, 1))
        return _Linear(misfit + occam + averaging + odds, gain, step, C, J, averages)

    def uncertainty(self, linear: _Linear) -> Floats:
        """C's diagonal. For the directions, their variance if each error has its mean size."""
        found, seen = linear.C.diagonal().copy(), linear.C[: self.model.angles]
        stretch, precision = self.sampling.mean / self.sampling.typical, self.precision
        entries = (self.sampling.mean + self.scatter.mean * self.exposure) * self.weights - stretch
        terms = (self.by_parameter(linear.averages[:, 1]) * precision - stretch) * precision
        found[: len(seen)] *= stretch
        found[: len(seen)] += (seen @ linear.J) ** 2 @ entries.ravel().repeat(2) + seen**2 @ terms
        return found

    def nominal(self, at: Likelihood, x: Floats) -> Likelihood:
        """With the channels as declared, or as learnt, and no scatter."""
        terms, x = self.model.terms, np.where(self.model.errors, self.centre, x)
        if self.model.family.learnt and "receivers" in terms:
            x[terms["gain"]] -= x[terms["receivers"]]
        return Likelihood(self.model, self.sample, x, 0 * at.turn, at.share)

    @property
    def precision(self) -> Floats:
        return self.by_parameter(self.variances, -1)

    def by_parameter(self, variances: Floats, power: int = 1) -> Floats:
        values = np.zeros(self.model.size)
        for row, k in self.model.scaled.items():
            values[k] = variances[row] ** power
        return values

    def misfit(self, at: Likelihood) -> float:
        """-log of the likelihood and the Gaussian priors, as far as the parameters change it."""
        r = self.model.leading
        data = (at.misfit[:, :r] * self.weights).sum() + at.misfit[:, r:].sum() / self.sampling.typical
        strayed = at.x - self.centre
        return float(data + (self.precision @ at.x**2 + (self.earlier * strayed).sum(axis=1) @ strayed) / 2)

    def moved(self, x: Floats, step: Floats) -> Floats:
        """A power's step is taken as a share of that power, since the covariance is linear in it."""
        change = np.where(self.model.logarithms, np.log(np.maximum(1 + step, 0.1)), step)
        return np.clip(x + change, *self.model.bounds)

    def stepped(self, at: Likelihood, step: Floats) -> tuple[Likelihood, float]:
        """After the longest part of the step that helps, and that part. No source moves far in one."""
        model, before = self.model, self.misfit(at)
        step = step / max(np.abs(step[: model.angles]).max(initial=0) / model.family.stride, 1)
        for part in _SHORTER_STEPS:
            trial = Likelihood(model, self.sample, self.moved(at.x, part * step), at.turn, at.share)
            if trial.valid and self.misfit(trial := self.turned(trial)) < before:
                return trial, part
        return at, 0

    def rescale(self, at: Likelihood) -> None:
        """The scatter's size and the number of independent snapshots anew, and the weights that they give."""
        r, variances, self.share = self.model.leading, self.variances, at.signal_share
        self.exposure, turnable = at.exposure(self.share)
        leading = at.misfit[:, :r].ravel(), self.exposure.ravel(), self.halves.ravel(), self.leverage[:-1]
        residuals = Residuals(*leading, float(at.misfit[:, r:].sum()), self.leverage[-1])
        if r:
            self.scatter = scales.scatter_variance(
                self.model.family.priors[SCATTER], residuals, 1 / variances[SAMPLING], variances[SCATTER]
            )
            variances[SCATTER] = self.scatter.typical
        snr = np.vdot(at.covariance.F, at.covariance.F).real / at.covariance.W.trace().real
        self.sampling = scales.sampling_variance(
            residuals, variances, self.model.fewest_snapshots, snr, self.sample
        )
        variances[SAMPLING] = self.sampling.typical
        self.weights = 1 / (variances[SAMPLING] + variances[SCATTER] * self.exposure)
        self.part = variances[SCATTER] * turnable * self.weights

    def turned(self, at: Likelihood) -> Likelihood:
        if not self.model.sources:
            return at
        turned = Likelihood(
            self.model, self.sample, at.x, at.estimated_turn(self.part, self.share), self.share
        )
        return turned if turned.valid else at


def _bounded_step(C: Floats, gradient: Floats, x: Floats, bounds: Floats) -> Floats:
    """The scoring step, with each parameter that it would take past a bound held at that bound."""
    step = C @ gradient
    for _ in range(len(x)):
        beyond = x + step - np.clip(x + step, *bounds)
        beyond[(np.abs(beyond) < 1e-12) | (C.diagonal() <= 0)] = 0
        if not beyond.any():
            break
        k = int((beyond**2 / np.maximum(C.diagonal(), 1e-300)).argmax())
        step, C = step - C[k] * (beyond[k] / C[k, k]), C - np.outer(C[k], C[k] / C[k, k])
    return step


def _prior_odds(at: Likelihood, independent: float) -> float:
    """Against the model, and against sources that are as faint and as wide as these."""
    model, powers = at.model, (np.abs(at.covariance.root) ** 2).sum(axis=1)
    eigenvalues = at.basis.values.take(range(model.sources), mode="clip") / at.basis.values[0]
    levels_db = 10 * np.log10(
        np.minimum(powers / powers.max(initial=0), eigenvalues ** (1 - math.sqrt(independent)))
    )
    own = np.abs(at.covariance.root.diagonal()) ** 2
    floor = at.covariance.W.trace().real / model.family.size**2
    fainter = (1 - np.exp(-((levels_db / priors.FAINTER_DB) ** 4))) @ (own / (powers + floor))
    white = model.white and at.basis.rank == model.family.size
    odds = model.odds + priors.FAINTER_ODDS * fainter * (1 - white * independent / 2)
    if spread := model.terms.get("spread"):
        widths = np.exp(at.x[spread]) * model.family.manifold.pace(model.directions(at.x)) ** 2
        narrow = (priors.NARROW_BEAMS * model.family.manifold.beam) ** 2
        odds += priors.WIDE_ODDS * (1 - np.exp(-((widths / narrow) ** 2))).sum()
    return float(odds)
