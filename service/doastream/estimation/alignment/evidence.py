"""How likely one wavefront is, given a source that may be raised and elements that may be coupled.

Every figure is the logarithm of a probability density over the channels' log gains and phases, less their
means, with the unknowns integrated out. So an explanation pays for its freedom, and all can be compared.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from doastream.estimation.alignment.reference_source import Places
from doastream.model.coupling import Coupling
from doastream.model.types import Complexes, Floats

# The spreads that matched channels may have, in radians and nepers; then those of unmatched ones.
_PHASE_SPREADS = np.radians([0.5, 1.0, 2.0, 4.0, 7.0, 11.0])
_LOOSE_PHASE_SPREADS = np.radians([18.0, 30.0, 45.0])
_GAIN_SPREADS = np.geomspace(0.01, 1.5, 10)
# What the coupling model may leave of a wavefront: a mast or a roof scatters too.
_COUPLED_SPREADS = np.array([0.02, 0.04, 0.08, 0.14, 0.22])
# A resonant wire into a matched load couples by about 1 / (2 pi d) to one that is d wavelengths away.
_STRONGEST = 0.4
_TINY = 1e-12


@dataclass(frozen=True, slots=True)
class Explanation:
    """The likeliest account of a wavefront."""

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
    explanations: list[Explanation]


def weigh(heard: Complexes, places: Places, coupling: Coupling | None) -> Evidence:
    """`heard` is (wavefronts, M). Without `coupling`, the expected vectors are taken as they are."""
    heard = np.where(heard == 0, _TINY, heard)
    heard = heard / np.sqrt((np.abs(heard) ** 2).mean(axis=1, keepdims=True))
    M = heard.shape[1]
    match = np.exp(1j * np.angle(heard)) @ np.exp(-1j * np.angle(places.expected)).T / M
    phase_squares = -M * np.log(np.clip(np.abs(match) ** 2, _TINY, 1))
    given, due = (np.log(np.maximum(np.abs(v), _TINY)) for v in (heard, places.expected))
    given, due = given - given.mean(axis=1, keepdims=True), due - due.mean(axis=1, keepdims=True)
    gain_squares = (given**2).sum(axis=1)[:, None] - 2 * given @ due.T + (due**2).sum(axis=1)
    gains = _gaussian(gain_squares, M - 1, _GAIN_SPREADS) + places.log_prior
    uniform = math.log(M) / 2 - (M - 1) * math.log(2 * math.pi)
    loose = np.logaddexp(_gaussian(phase_squares, M - 1, _LOOSE_PHASE_SPREADS), uniform) - math.log(2)
    accounts = [(gains + _gaussian(phase_squares, M - 1, _PHASE_SPREADS), phase_squares, 0 * gains)]
    if coupling is not None and M > 2:
        density, squares, strength = _coupled(heard, places.expected, coupling)
        accounts.append((density + places.log_prior, squares / 2, strength))
    densities, squares, strengths = np.array(accounts).swapaxes(0, 1)
    explanations = []
    for k, account in enumerate(logsumexp(densities, axis=2).argmax(axis=0)):
        at = account, k, densities[account, k].argmax()
        coupling_db = 20 * math.log10(strengths[at]) if strengths[at] else None
        error_deg = math.degrees(math.sqrt(max(squares[at], 0) / M))
        explanations.append(Explanation(float(places.elevation_deg[at[2]]), coupling_db, error_deg))
    matched = logsumexp(densities, axis=(0, 2)) - math.log(len(accounts))
    return Evidence(np.asarray(matched), np.asarray(logsumexp(gains + loose, axis=1)), explanations)


def _gaussian(squares: Floats, dimensions: int, spreads: Floats) -> Floats:
    """For real errors with this sum of squares and any one of these spreads."""
    each = [-squares / (2 * s**2) - dimensions / 2 * math.log(2 * math.pi * s**2) for s in spreads]
    return np.asarray(np.logaddexp.reduce(each) - math.log(len(spreads)))


def _coupled(v: Complexes, a: Complexes, coupling: Coupling) -> tuple[Floats, Floats, Floats]:
    """The density, the sum of squares left and the coupling's strength, each (wavefronts, places).

    g (I + Z) v = a is linear in g and in h = g c, where c holds the two complex weights of Z.
    """
    M, B = v.shape[1], coupling.basis[::2]
    spread = min(1 / (2 * math.pi * coupling.nearest), _STRONGEST)
    Y = np.einsum("cmn,rn->rmc", B, v)
    along = v.conj()[:, None] @ Y / M
    Y = Y - v[..., None] * along  # what g cannot do
    values, vectors = np.linalg.eigh(Y.conj().mT @ Y)
    z, plain_g = (Y @ vectors).conj().mT @ a.T, v.conj() @ a.T / M
    left = M * (1 - np.abs(plain_g) ** 2)
    pairs = np.einsum("cmn,dnm->cd", B, B)
    densities, squares, strengths = [], [], []
    for s in _COUPLED_SPREADS:
        ridge = (s / spread) ** 2
        weights = z / (values[..., None] + ridge)
        h = vectors @ weights
        g = plain_g - (along @ h)[:, 0]
        size = np.maximum(np.abs(g), _TINY)
        c = h * (g.conj() / size**2)[:, None]
        cost, norm = left - (z.conj() * weights).real.sum(axis=1), (np.abs(h) ** 2).sum(axis=1)
        # The errors are those of (I + Z) v. This turns their density into that of log v, with
        # log det(I + Z) taken to second order and held within what a passive array can have.
        log_det = np.clip(-(c * (pairs @ c)).sum(axis=1).real / 2, -M * spread**2 * 2, M * spread**2 * 2)
        jacobian = 2 * (log_det + (M - 2) * np.log(size) + np.log(np.abs(v)).sum(axis=1)[:, None])
        freedom = (M - 1) * math.log(math.pi * s**2) + np.log1p(values / ridge).sum(axis=1)[:, None]
        squares.append(cost - ridge * norm)
        densities.append(jacobian - freedom - squares[-1] / s**2 - norm / (size * spread) ** 2)
        strengths.append(np.abs(c[:, 0]))
    best = np.argmax(densities, axis=0)
    density = np.logaddexp.reduce(densities) - math.log(len(densities))
    return density, np.choose(best, squares), np.choose(best, strengths)
