"""Weights that take each transmitter alone out of one radio channel.

A real array's steering vectors are too far off to null a transmitter with, and MVDR on the sample covariance
nulls the wanted one. So the directions only say which transmitter is which, and the data give the weights:

1. The signal subspace leaves a unitary matrix unknown, if the transmitters are uncorrelated.
2. That matrix is fitted to the steering vectors (orthogonal Procrustes), and to the fourth cumulants as in
   complex FastICA, each weighted by its precision. Gaussian signals have none, and rest on the directions.
3. Outputs whose modulus proves nearly constant get least-squares constant-modulus steps (Agee, 1986).
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from doastream.model.types import Complexes, Floats

# The share of a steering vector's power that is wrong on an uncalibrated array: about 10 degrees rms.
_STEERING_VARIANCE = 0.03
# Both iterations converge at least quadratically.
_STEPS = 4
# E|y|^4 / (E|y|^2)^2 is 1 for a constant modulus, 1.2 for that with noise 10 dB down, and 2 for a Gaussian.
_CONSTANT_MODULUS = 1.2
# Beyond the edge of the Marchenko-Pastur law, in units of its Tracy-Widom spread, noise is very rare.
_EDGE_SPREADS = 3.0
# Single precision resolves no more.
_DYNAMIC_RANGE = 1e-6
# A transmitter that the estimate no longer lists must fit by this much better than one that it lists.
_UNLISTED_PENALTY = 0.25


class Beam(NamedTuple):
    weights: Complexes
    """(M,): the output is w^H x, in which the transmitter has the level that it has at the mean element."""
    signature: Complexes
    """(M,): the transmitter's steering vector as the data show it, with w^H b = 1."""
    noise_power: float
    """At the output."""


def beams(X: Complexes, A: Complexes, listed: int, noise: Complexes, share: float = 1.0) -> dict[int, Beam]:
    """By column of the (M, K) steering matrix A, for the transmitters that are on in the (N, M) samples X.

    The first `listed` columns are of the latest estimate, and the rest were heard earlier. `noise` is the
    noise's covariance at any scale, and `share` the independent snapshots for each sample.
    """
    L = np.linalg.cholesky(noise)
    whiten = np.linalg.inv(L)
    values, vectors = np.linalg.eigh(whiten @ (X.T @ X.conj() / len(X)) @ whiten.conj().T)
    values = np.maximum(values[::-1], values[-1] * _DYNAMIC_RANGE)
    if not (q := _count(values, len(X) * share)):
        return {}
    U, root, floor = vectors[:, ::-1][:, :q], np.sqrt(values[:q, None]), values[q:].mean()
    C = U.conj().T @ _unit(whiten @ A)
    penalty = _UNLISTED_PENALTY * (np.arange(A.shape[1]) >= listed)
    likeliest = np.argsort(penalty - np.sum(abs(C) ** 2, axis=0))[:q]
    sphere = (U / root.T).conj().T @ whiten
    V = _unmixing(sphere @ X.T, _procrustes(C[:, likeliest], np.sqrt(root**2 - floor)), len(X) * share)
    fits = abs(_unit(root * V).conj().T @ C) ** 2 - penalty
    found = {}
    for j, k in zip(*linear_sum_assignment(fits, maximize=True), strict=True):
        if fits[j, k] > 1 / len(A):  # which is what a random vector scores
            w, b = sphere.conj().T @ V[:, j], _unit(L @ U @ (root[:, 0] * V[:, j])) * np.sqrt(len(A))
            w /= np.vdot(b, w)
            found[int(k)] = Beam(w, b, float(floor * np.vdot(w, noise @ w).real))
    return found


def _count(values: Floats, snapshots: float) -> int:
    """How many of these falling eigenvalues stand above the white noise of the rest."""
    for q in range(len(values) - 1):
        m = len(values) - q
        edge = (1 + np.sqrt(m / snapshots)) ** 2 + _EDGE_SPREADS / (np.sqrt(snapshots) * m ** (1 / 6))
        if values[q] <= edge * values[q:].mean():
            return q
    return len(values) - 1


def _procrustes(C: Complexes, amplitudes: Floats) -> Complexes:
    """The orthonormal Q for which diag(amplitudes) Q is nearest to the columns of C, each at its strength.

    Zeros fill it to a square, for the transmitters whose direction is not known.
    """
    strengths = np.linalg.norm(np.linalg.pinv(C) * amplitudes.T, axis=1)
    return np.pad(_polar(amplitudes * C * strengths), ((0, 0), (0, len(C) - C.shape[1])))


def _unmixing(Z: Complexes, prior: Complexes, snapshots: float) -> Complexes:
    """V such that each row of V^H Z is one transmitter, for (q, N) samples Z of unit covariance."""
    V, N = _polar(prior), Z.shape[1]
    if len(V) == 1:
        return V
    for _ in range(_STEPS):
        Y = V.T @ Z.conj()
        # As for circular signals: the term for the others would join two carriers either side of zero.
        cumulants = Z @ (Y * abs(Y) ** 2).T / N - 2 * V
        kurtoses = np.sum(V.conj() * cumulants, axis=0).real
        # Each column of the cumulants is its kurtosis times the answer, with a variance of about 2 / N.
        V = _polar(prior / _STEERING_VARIANCE + cumulants * kurtoses * snapshots / 2)
    steady = np.mean(abs(V.conj().T @ Z) ** 4, axis=1) < _CONSTANT_MODULUS
    for _ in range(_STEPS * steady.any()):
        V[:, steady] = _unit(Z @ np.sign(V[:, steady].T @ Z.conj()).T)
    return V


def _polar(matrix: Complexes) -> Complexes:
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(left @ right)


def _unit(columns: Complexes) -> Complexes:
    return np.asarray(columns / np.linalg.norm(columns, axis=0))
