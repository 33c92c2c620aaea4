"""Weights that take each transmitter alone out of one radio channel.

A real array's steering vectors are too far off to null a transmitter with, and MVDR on the sample covariance
nulls the wanted one. So the directions only say which transmitter is which, and the data give the weights:

1. The signal subspace leaves a unitary matrix unknown, if the transmitters are uncorrelated.
2. That matrix is fitted to the steering vectors (orthogonal Procrustes), and to the fourth cumulants as in
   complex FastICA, each weighted by its precision. Gaussian signals have none, and rest on the directions.
3. Outputs whose modulus proves nearly constant get least-squares constant-modulus steps (Agee, 1986).
4. The steering vectors that this implies are filtered over time, and give the weights of least square error.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.optimize import linear_sum_assignment

from doastream.model.types import Complexes, Floats

# The share of a steering vector's power that is wrong on an uncalibrated array: about 10 degrees rms.
_STEERING_VARIANCE = 0.03
# The variance that a signature gains between two windows even if it seems to stand still: half a degree.
_DRIFT = 1e-4
# Both iterations converge at least quadratically.
_STEPS = 4
# E|y|^4 / (E|y|^2)^2 is 1 for a constant modulus, and 2 for a Gaussian. This is half way.
_CONSTANT_MODULUS = 1.5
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
    variance: float
    """Of the signature, as a share of its power."""
    noise_power: float
    """At the output."""


class _Subspace(NamedTuple):
    """The signals' eigenvectors and eigenvalues, after whitening noise whose covariance is L L^H."""

    L: Complexes
    vectors: Complexes
    values: Floats
    floor: float


def beams(
    X: Complexes, A: Complexes, listed: int, noise: Complexes, share: float, before: Mapping[int, Beam]
) -> dict[int, Beam]:
    """By column of the (M, K) steering matrix A, for the transmitters that are on in the (N, M) samples X.

    The first `listed` columns are of the latest estimate, and the rest were heard earlier. `noise` is the
    noise's covariance at any scale, `share` the independent snapshots for each sample, and `before` has the
    transmitters' last beams.
    """
    R = (X.T @ X.conj()).astype(complex) / len(X)
    # The noise is taken for white, unless its estimate explains what would otherwise be transmitters.
    subspaces = (_subspace(R, each, len(X) * share) for each in (np.eye(len(R), dtype=complex), noise))
    L, U, values, floor = min(subspaces, key=lambda each: len(each.values))
    if not (q := len(values)):
        return {}
    whiten, root = np.linalg.inv(L), np.sqrt(values[:, None])
    # From here on, vectors are coordinates in the signal subspace, and Z's have unit covariance too.
    sphere = (U / root.T).conj().T @ whiten
    C, Z = U.conj().T @ _unit(whiten @ A), sphere.astype(X.dtype) @ X.T
    penalty = _UNLISTED_PENALTY * (np.arange(A.shape[1]) >= listed)
    likeliest = np.argsort(penalty - np.sum(abs(C) ** 2, axis=0))[:q]
    V = _unmixing(Z, _procrustes(C[:, likeliest], np.sqrt(root**2 - floor)), len(X) * share)
    B = _unit(root * np.linalg.pinv(V.conj().T))
    fits = abs(B.conj().T @ C) ** 2 - penalty
    pairs = zip(*linear_sum_assignment(fits, maximize=True), strict=True)
    columns = {int(k): j for j, k in pairs if fits[j, k] > 1 / len(A)}  # which a random vector scores
    earlier, variances = B.copy(), np.full(q, np.inf)
    for k, j in columns.items():
        guesses = [(C[:, k], 0.0)]
        if k in before:
            guesses.append((U.conj().T @ _unit(whiten @ before[k].signature), before[k].variance))
        for c, variance in guesses:  # what lies outside the subspace shows how far each is off
            if (variance := variance + _DRIFT + abs(1 - np.vdot(c, c).real)) < variances[j]:
                earlier[:, j], variances[j] = c, variance
    B, variances = _updated(earlier, variances, B, Z, root)
    inverse = np.linalg.pinv(B)
    powers = np.maximum(abs(inverse) ** 2 @ (values - floor), 0)
    W = whiten.conj().T @ U @ np.linalg.solve(B * powers @ B.conj().T + floor * np.eye(q), B)
    found = {}
    for k, j in columns.items():
        b = _unit(L @ U @ B[:, j]) * np.sqrt(len(A))
        w = W[:, j] / np.vdot(b, W[:, j])
        found[k] = Beam(w, b, variances[j], float(floor * np.linalg.norm(w.conj() @ L) ** 2))
    return found


def _subspace(R: Complexes, noise: Complexes, snapshots: float) -> _Subspace:
    L = np.linalg.cholesky(noise).astype(complex)
    values, vectors = np.linalg.eigh(np.linalg.solve(L, np.linalg.solve(L, R).conj().T))
    values, m = np.maximum(values, values[-1] * _DYNAMIC_RANGE), len(R)
    while m > 1:
        edge = (1 + np.sqrt(m / snapshots)) ** 2 + _EDGE_SPREADS / (np.sqrt(snapshots) * m ** (1 / 6))
        if values[m - 1] <= edge * values[:m].mean():
            break
        m -= 1
    return _Subspace(L, vectors[:, m:], values[m:], values[:m].mean())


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
        Y = V.conj().T.astype(Z.dtype) @ Z
        # As for circular signals: the term for the others would join two carriers either side of zero.
        cumulants = Z @ (Y.conj() * abs(Y) ** 2).T / N - 2 * V
        kurtoses = np.sum(V.conj() * cumulants, axis=0).real
        # Each column of the cumulants is its kurtosis times the answer, with a variance of about 2 / N.
        V = _polar(prior / _STEERING_VARIANCE + cumulants * kurtoses * snapshots / 2)
    steady = np.mean(np.square(abs(Y) ** 2), axis=1) < _CONSTANT_MODULUS
    for _ in range(_STEPS * steady.any()):
        Y = V[:, steady].conj().T.astype(Z.dtype) @ Z
        V[:, steady] = _unit(Z @ (Y.conj() * (1 / np.maximum(abs(Y), _DYNAMIC_RANGE))).T)
    return V


def _updated(
    earlier: Complexes, variances: Floats, B: Complexes, Z: Complexes, root: Floats
) -> tuple[Complexes, Floats]:
    """A Kalman step from the earlier signatures, with their variances, towards those of this window, B.

    B errs by the transmitters' chance correlation, whose variance is the overlap of their spectra. That is
    large when two voices strike one note, or two carriers on one frequency fall silent. The error
    shrinks with the variance of an output's modulus, and has no bound where two are coherent.
    """
    if len(B) == 1:
        return B, variances
    inverse = np.linalg.pinv(earlier)
    spectra = abs(fft.fft((inverse * root.T).astype(Z.dtype) @ Z, fft.next_fast_len(Z.shape[1]))) ** 2
    powers = spectra.sum(axis=1, keepdims=True, dtype=float)
    # Entry (i, j) concerns the share of signature i in signature j.
    errors = spectra @ spectra.T.astype(float) / powers.T**2
    moduli = abs((np.linalg.pinv(B) * root.T).astype(Z.dtype) @ Z) ** 2
    errors *= (moduli.var(axis=1) / moduli.mean(axis=1) ** 2)[:, None]
    errors /= (
        np.maximum(1 - abs(_unit(root * inverse.T).conj().T @ _unit(root * inverse.T)) ** 2, _DRIFT) ** 2
    )
    gains = 1 / (1 + errors / variances)
    shares = inverse @ B
    shares *= np.sign(shares.diagonal().conj()) / np.maximum(abs(shares.diagonal()), 0.5)
    others = ~np.eye(len(B), dtype=bool)
    return _unit(earlier + earlier @ (gains * shares * others)), np.max(gains * errors * others, axis=0)


def _polar(matrix: Complexes) -> Complexes:
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(left @ right)


def _unit(columns: Complexes) -> Complexes:
    return np.asarray(columns / np.linalg.norm(columns, axis=0))
