"""The marginal likelihood of a wavefront, with the source's elevation and the mutual coupling unknown.

Every figure is a log probability density over the channels' log gains and phases, less their means. The
unknowns are integrated out, which penalises a model for its degrees of freedom, so all can be compared.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from doastream.estimation.alignment.reference_source import Directions
from doastream.model.coupling import Coupling
from doastream.model.types import Complexes, Floats

# The standard deviations that matched channels may have, in radians and nepers; then those of unmatched ones.
_PHASE_STDS = np.radians([0.5, 1.0, 2.0, 4.0, 7.0, 11.0])
_UNMATCHED_PHASE_STDS = np.radians([18.0, 30.0, 45.0])
_GAIN_STDS = np.geomspace(0.01, 1.5, 10)
# The rms residuals that the coupling model may leave: a mast or a roof scatters too.
_COUPLED_STDS = np.array([0.02, 0.04, 0.08, 0.14, 0.22])
# A resonant wire into a matched load couples by about 1 / (2 pi d) to one that is d wavelengths away.
_STRONGEST = 0.4
_TINY = 1e-12


@dataclass(frozen=True, slots=True)
class WavefrontModel:
    """The likeliest elevation and coupling for a wavefront."""

    elevation_deg: float
    coupling_db: float | None
    error_deg: float
    """The rms phase error that it leaves."""


@dataclass(frozen=True, slots=True, eq=False)
class Evidence:
    """For each of several wavefronts."""

    matched: Floats
    """That the channels are matched in phase."""
    unmatched: Floats
    """That each channel has a phase of its own."""
    models: list[WavefrontModel]


def marginal_likelihood(measured: Complexes, directions: Directions, coupling: Coupling | None) -> Evidence:
    """`measured` is (wavefronts, M). Without `coupling`, the expected vectors are taken as they are."""
    measured = np.where(measured == 0, _TINY, measured)
    measured = measured / np.sqrt((np.abs(measured) ** 2).mean(axis=1, keepdims=True))
    M = measured.shape[1]
    match = np.exp(1j * np.angle(measured)) @ np.exp(-1j * np.angle(directions.expected)).T / M
    phase_squares = -M * np.log(np.clip(np.abs(match) ** 2, _TINY, 1))
    given, expected = (np.log(np.maximum(np.abs(v), _TINY)) for v in (measured, directions.expected))
    given, expected = (
        given - given.mean(axis=1, keepdims=True),
        expected - expected.mean(axis=1, keepdims=True),
    )
    gain_squares = (given**2).sum(axis=1)[:, None] - 2 * given @ expected.T + (expected**2).sum(axis=1)
    gains = _gaussian(gain_squares, M - 1, _GAIN_STDS) + directions.log_prior
    uniform = math.log(M) / 2 - (M - 1) * math.log(2 * math.pi)
    unmatched = np.logaddexp(_gaussian(phase_squares, M - 1, _UNMATCHED_PHASE_STDS), uniform) - math.log(2)
    hypotheses = [(gains + _gaussian(phase_squares, M - 1, _PHASE_STDS), phase_squares, 0 * gains)]
    if coupling is not None and M > 2:
        density, squares, strength = _coupled(measured, directions.expected, coupling)
        hypotheses.append((density + directions.log_prior, squares / 2, strength))
    densities, squares, strengths = np.array(hypotheses).swapaxes(0, 1)
    models = []
    for k, hypothesis in enumerate(logsumexp(densities, axis=2).argmax(axis=0)):
        at = hypothesis, k, densities[hypothesis, k].argmax()
        coupling_db = 20 * math.log10(strengths[at]) if strengths[at] else None
        error_deg = math.degrees(math.sqrt(max(squares[at], 0) / M))
        models.append(WavefrontModel(float(directions.elevation_deg[at[2]]), coupling_db, error_deg))
    matched = logsumexp(densities, axis=(0, 2)) - math.log(len(hypotheses))
    return Evidence(np.asarray(matched), np.asarray(logsumexp(gains + unmatched, axis=1)), models)


def _gaussian(squares: Floats, dimensions: int, stds: Floats) -> Floats:
    """For real errors with this sum of squares and any one of these standard deviations."""
    each = [-squares / (2 * s**2) - dimensions / 2 * math.log(2 * math.pi * s**2) for s in stds]
    return np.asarray(np.logaddexp.reduce(each) - math.log(len(stds)))


def _coupled(v: Complexes, a: Complexes, coupling: Coupling) -> tuple[Floats, Floats, Floats]:
    """The density, the residual sum of squares and the coupling's strength, each (wavefronts, directions).

    g (I + Z) v = a is linear in g and in h = g c, where c holds the two complex weights of Z.
    """
    M, B = v.shape[1], coupling.basis[::2]
    prior_std = min(1 / (2 * math.pi * coupling.nearest), _STRONGEST)
    Y = np.einsum("cmn,rn->rmc", B, v)
    along = v.conj()[:, None] @ Y / M
    Y = Y - v[..., None] * along  # the part that the gain g cannot fit
    values, vectors = np.linalg.eigh(Y.conj().mT @ Y)
    z, plain_g = (Y @ vectors).conj().mT @ a.T, v.conj() @ a.T / M
    residual = M * (1 - np.abs(plain_g) ** 2)
    pairs = np.einsum("cmn,dnm->cd", B, B)
    densities, squares, strengths = [], [], []
    for s in _COUPLED_STDS:
        ridge = (s / prior_std) ** 2
        weights = z / (values[..., None] + ridge)
        h = vectors @ weights
        g = plain_g - (along @ h)[:, 0]
        size = np.maximum(np.abs(g), _TINY)
        c = h * (g.conj() / size**2)[:, None]
        cost, norm = residual - (z.conj() * weights).real.sum(axis=1), (np.abs(h) ** 2).sum(axis=1)
        # The errors are those of (I + Z) v. This turns their density into that of log v, with
        # log det(I + Z) taken to second order and held within what a passive array can have.
        log_det = np.clip(
            -(c * (pairs @ c)).sum(axis=1).real / 2, -M * prior_std**2 * 2, M * prior_std**2 * 2
        )
        jacobian = 2 * (log_det + (M - 2) * np.log(size) + np.log(np.abs(v)).sum(axis=1)[:, None])
        log_normaliser = (M - 1) * math.log(math.pi * s**2) + np.log1p(values / ridge).sum(axis=1)[:, None]
        squares.append(cost - ridge * norm)
        densities.append(jacobian - log_normaliser - squares[-1] / s**2 - norm / (size * prior_std) ** 2)
        strengths.append(np.abs(c[:, 0]))
    best = np.argmax(densities, axis=0)
    density = np.logaddexp.reduce(densities) - math.log(len(densities))
    return density, np.choose(best, squares), np.choose(best, strengths)
