"""Test statistics and standard errors of fitted waves."""

import numpy as np

from doastream.estimation.wideband.manifold import BandManifold
from doastream.estimation.wideband.model import CoherenceModel, WaveFit, adjoint
from doastream.model.types import Floats

# Neighbouring bins share a window's main lobe and a room's resonances, so they are judged in runs.
_RUN = 3
# Early echoes pull many bins the same way, so the scatter shows only part of the error. These factors
# make the error bars cover in simulated rooms (docs/methods/wideband.md). A line has its own, as it hears
# floor and ceiling echoes at other angles than their source.
_SCATTER, _ECHOES, _LINE_ECHOES, _UNRESOLVED = 2.6, 0.05, 0.11, 0.6
# Those echoes pull on elevation more than on azimuth, and on a level plane they all pull it upwards.
_VERTICAL_ECHOES, _LEVEL_ECHOES = 0.07, 0.1


def share_scores(model: CoherenceModel, waves: WaveFit, noise: float) -> tuple[Floats, Floats]:
    """Each wave's share over its standard error: by `noise`, the variance of one value, and by scatter."""
    hat = waves.inverse @ waves.gram
    inverse = np.linalg.inv(hat.sum(axis=0) + 1e-9 * np.eye(len(waves.share)))
    spread = (hat @ waves.inverse).sum(axis=0)
    nominal = np.maximum(noise * (inverse @ spread @ inverse).diagonal(), 1e-18)
    scatter = _scatter(model, (waves.shares - waves.share) @ inverse)
    return waves.share / np.sqrt(nominal), waves.share / np.sqrt(np.maximum(scatter, nominal))


def echo_scores(model: CoherenceModel, waves: WaveFit) -> Floats:
    """(K, K): how far one wave is a delayed copy of another, as a correlation at the best delay."""
    A = model.manifold.steering(waves.directions).conj()
    AV = A @ model.noise.V
    unmix = np.linalg.inv(AV @ adjoint(A) + 1e-6 * np.eye(len(waves.share)))
    beams, A = unmix @ AV, unmix @ A
    size = np.sqrt(np.maximum(np.einsum("fkm,fkm->fk", beams @ model.coherence, beams.conj()).real, 1e-12))
    cross = A @ model.leftover(waves) @ adjoint(A) / size[:, None] / size[..., None]
    return np.asarray(np.abs(np.tensordot(model.manifold.delays, cross, 1)).max(axis=0) / model.used.sum())


def errors_deg(
    model: CoherenceModel, waves: WaveFit, rejected: list[WaveFit], snapshots: float, mismatch: float
) -> Floats:
    """(2, K) standard errors of angle and elevation.

    They come from the scatter between bins, the misfit, the fits that were turned down, and the array's
    mismatch, which is the same in every bin and so does not average out.
    """
    manifold = model.manifold
    inverse = np.linalg.inv(waves.curvature + 1e-9 * np.eye(len(waves.curvature)))
    nominal = model.variance(waves, snapshots) * inverse.diagonal()
    scatter = np.maximum(_scatter(model, waves.descents @ inverse), nominal).reshape(waves.directions.shape)
    excess = max(waves.cost - model.sampling / snapshots, 0)
    explained = np.maximum(np.einsum("fkk,fk->k", waves.gram, waves.shares**2), 1e-12)
    sensitivity = manifold.phase_change(manifold.tangents(waves.directions)) ** 2
    echoes = (excess / explained)[:, None] / sensitivity
    # A direction absorbs part of every phase error, and with few elements little is left to show it.
    M = model.values.shape[1]
    hidden = (M - 1) / max(M - 1 - waves.directions.shape[1], 1)
    variance = _SCATTER**2 * scatter + _echo_factors(manifold, waves.directions, hidden) ** 2 * echoes
    variance += _UNRESOLVED**2 * _unresolved(model, waves, rejected)
    variance += mismatch * hidden / (M * sensitivity)
    return np.degrees(manifold.errors(waves.directions, np.sqrt(variance)))


def _echo_factors(manifold: BandManifold, directions: Floats, hidden: float) -> Floats:
    """For each coordinate."""
    if not manifold.has_height:
        return np.array([_LINE_ECHOES] if manifold.line else [_ECHOES, _LEVEL_ECHOES * hidden])
    return np.asarray(_ECHOES + (_VERTICAL_ECHOES - _ECHOES) * np.abs(manifold.tangents(directions)[..., 2]))


def _unresolved(model: CoherenceModel, waves: WaveFit, rejected: list[WaveFit]) -> Floats:
    """Each coordinate's squared shift in a fit with one more wave, times the cost that this wave removes.

    It is large where one wave stands in for two sources that could not be told apart.
    """
    manifold, count, shifts = model.manifold, len(waves.share), np.zeros(waves.directions.shape)
    tangents = manifold.tangents(waves.directions)
    lengths = np.maximum((tangents**2).sum(axis=2), 1e-12)
    for other in rejected:
        if len(other.share) <= count:  # waves were added since it was rejected
            continue
        nearest = manifold.separations(waves.directions, other.directions).argmin(axis=1)
        moved = manifold.vectors(other.directions[nearest]) - manifold.vectors(waves.directions)
        shift = (tangents @ moved[..., None])[..., 0] / lengths
        shifts = np.maximum(shifts, shift**2 * model.drop(waves, other))
    return shifts


def _scatter(model: CoherenceModel, influence: Floats) -> Floats:
    """The variance of a sum over bins, from each bin's influence on it (a clustered sandwich)."""
    influence = influence[np.argsort(model.wavenumbers)]
    run = _RUN if len(influence) >= 4 * _RUN else 1
    runs = np.add.reduceat(influence, np.arange(0, len(influence), run))
    return np.asarray((runs**2).sum(axis=0) * len(runs) / (len(runs) - 1))
