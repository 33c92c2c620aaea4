"""The count when clear signals are not the plane waves that the array's description predicts.

The search then takes the leakage between two talkers for an echo, or one talker for two. The eigenvalues
still hold the count, so they overrule it.
"""

from dataclasses import dataclass

import numpy as np

from doastream.estimation.wideband.model import CoherenceModel, WaveFit, adjoint
from doastream.estimation.wideband.search import FAINT_RATIO, candidates, nearest_pair
from doastream.model.types import Complexes, Floats

# Mismatches: up to the first the array is as described, and beyond the second a direction means nothing.
_EXACT, _MEANINGLESS = 0.01, 0.5
# With one faulty element left out, the others must agree this well.
_OTHERS_AGREE = 0.1
_TRIES = 3
# A signal is clear in a bin if its eigenvalue is this many times the next; a room leaves no such gap.
_GAP = 8.0
# A diffuse field has gaps of its own on a small array, which must be exceeded by this much.
_OVER_DIFFUSE = 3.0
# Bins this far apart share no main lobe.
_LAG = 3
# Echoes that merge with their source have up to this many times the power of those that do not.
_EARLY = 1.5


class SignalSubspace:
    """`count` is how many independent signals are clear in most bins: zero in a reverberant room."""

    def __init__(self, model: CoherenceModel, snapshots: float | None) -> None:
        self._manifold, values = model.manifold, np.maximum(model.values[:, ::-1], 1e-9)
        self._is_open = model.is_open
        self.elements = M = values.shape[1]
        gaps = values[:, :-1] / values[:, 1:]
        clear = (gaps > np.maximum(_GAP, _OVER_DIFFUSE * model.manifold.diffuse_gaps)) & model.plain[:, None]
        # Few snapshots spread the smallest eigenvalues, which opens gaps between them.
        counts = np.arange(1, M if snapshots is None else min(M, int(snapshots / 2) + 1))
        self.count = K = int(counts[2 * clear.sum(axis=0)[counts - 1] > model.used.sum()].max(initial=0))
        self._bins = clear[:, max(K - 1, 0)]
        self._values = values[self._bins]
        self._vectors: Complexes = model.vectors[self._bins][..., ::-1][..., :K]
        uneven = (self._values[:, K:] - self._values[:, -1:]).sum()
        self.echoes = _EARLY * float(uneven / self._values[:, :K].sum()) if K else 0.0
        """The mismatch that early echoes may cause, judged by the late ones, which are not white."""

    def mismatch(self, directions: Floats, without: int | None = None) -> float:
        """How much of the signals' span the waves miss: 0 if they hold it all, 1 if as much as by chance.

        For small errors it is about their variance per element, in radians squared.
        """
        A, V = self._steering(directions), self._vectors
        if without is not None:
            A, V = np.delete(A, without, axis=1), np.linalg.qr(np.delete(V, without, axis=1))[0]
        chance = 1 - len(directions) / A.shape[1]
        if chance <= 0 or self.count >= A.shape[1]:
            return 1.0
        held = (np.abs(adjoint(np.linalg.qr(A)[0]) @ V) ** 2).sum(axis=1).mean()
        return float(max(1 - held, 0) / chance)

    def outside(self, directions: Floats) -> Floats:
        """How much of each wave lies outside the signals' span, on the scale of `mismatch`."""
        inside = (np.abs(adjoint(self._vectors) @ self._steering(directions)) ** 2).sum(axis=1).mean(axis=0)
        return np.asarray((self.elements - inside) / (self.elements - self.count))

    def persistence(self, directions: Floats) -> float:
        """How much of the mismatch recurs from bin to bin; that from late echoes and sampling does not."""
        A, V = self._steering(directions), self._vectors
        errors = A.conj() * (A - V @ (adjoint(V) @ A))
        size = np.vdot(errors[_LAG:], errors[_LAG:]).real
        return float(np.clip(np.vdot(errors[:-_LAG], errors[_LAG:]).real / size, 0, 1)) if size else 1.0

    def exceeds_rank(self, waves: WaveFit) -> bool:
        """Whether the waves need a further eigenvalue that the data lack, as the parts of one signal do.

        Sources that sound in different bins need none.
        """
        if len(waves.share) <= self.count:
            return False
        B = self._steering(waves.directions) * np.sqrt(np.maximum(waves.shares[self._bins, None], 0))
        needed = np.linalg.eigvalsh(adjoint(B) @ B)[:, -1 - self.count]
        return bool(np.median(needed / self._values[:, self.count]) > 2)

    def refined(self, directions: Floats) -> Floats:
        """Gauss-Newton steps towards the signals' span, in which a bin counts by how well it fits."""
        V, each = self._vectors, directions.shape[1]
        for _ in range(_TRIES):
            A = self._manifold.steering(directions)[self._bins].swapaxes(1, 2)
            # Midway between the fitted gains, which are noisy, and the model's.
            gains = np.sqrt(np.abs(self._steering(directions) / A))
            A, J = (
                A * gains,
                self._manifold.slopes(directions)[self._bins].swapaxes(1, 2) * gains.repeat(each, axis=2),
            )
            J, A = (X - V @ (adjoint(V) @ X) for X in (J, A))
            weights = 1 / np.maximum((np.abs(A) ** 2).sum(axis=1), _EXACT)
            J = J.reshape(*A.shape, each)
            curvature = np.einsum("fk,fmki,fmkj->kij", weights, J.conj(), J).real
            step = (
                np.linalg.pinv(curvature) @ np.einsum("fk,fmki,fmk->ki", weights, J.conj(), A).real[..., None]
            )
            directions = self._manifold.confine(directions - step[..., 0])
        return directions

    def _steering(self, directions: Floats) -> Complexes:
        """(bins, M, K), each with a mean power of one.

        No real body shades its microphones quite as a sphere does. So there each wave gets the real gains,
        the same in all bins, that bring it nearest to the span (a rank-reduction estimator).
        """
        A = self._manifold.steering(directions)[self._bins].swapaxes(1, 2)
        if not self._is_open:
            units = A / np.sqrt((np.abs(A) ** 2).sum(axis=0))
            parts = np.einsum("fmk,fmn->kmfn", units, self._vectors.conj())
            rows = parts.reshape(*parts.shape[:2], self._vectors[:, 0].size)
            A = units * np.abs(np.linalg.eigh((rows @ adjoint(rows)).real)[1][..., -1].T)
        return np.asarray(A / np.sqrt((np.abs(A) ** 2).mean(axis=1, keepdims=True)))


@dataclass(frozen=True, slots=True, eq=False)
class SubspaceFit:
    waves: WaveFit
    mismatch: float = 0.0
    """See SignalSubspace.mismatch. Zero where no signal is clear enough to measure it."""


def subspace_fit(
    model: CoherenceModel, waves: WaveFit, rejected: list[WaveFit], snapshots: float | None, most: int
) -> SubspaceFit:
    signals = SignalSubspace(model, snapshots)
    if not signals.count or model.budget.truncated:
        return SubspaceFit(waves)
    while signals.exceeds_rank(waves) and waves.share.min() < FAINT_RATIO * waves.share.max():
        waves = _without_weakest(model, waves)
    # Echoes are waves too: a fit that holds them clears the array, though they are not reported.
    for fit in (waves, *rejected):
        mismatch = _systematic(signals, fit, signals.mismatch(fit.directions))
        if model.is_open and mismatch < _EXACT and not any(map(model.manifold.too_slow, fit.directions)):
            return SubspaceFit(waves, mismatch)
    while signals.exceeds_rank(waves):
        waves = _without_weakest(model, waves)
    while len(waves.share) < min(signals.count, most) and (more := _with_another(model, signals, waves)):
        waves = more
    if not model.is_open and 0 < len(waves.share) <= signals.count:
        waves = model.at(signals.refined(waves.directions))
    mismatch = _mismatch(signals, waves)
    if model.budget.truncated:  # the mismatch may be that of waves that were not reached
        return SubspaceFit(waves)
    if mismatch - signals.echoes > _MEANINGLESS and not _one_element_is_off(signals, waves):
        return SubspaceFit(model.at(waves.directions[:0]), mismatch)
    return SubspaceFit(waves, _systematic(signals, waves, mismatch))


def _systematic(signals: SignalSubspace, waves: WaveFit, mismatch: float) -> float:
    """The part of the mismatch that recurs in every bin, unless echoes could have caused it."""
    mismatch *= signals.persistence(waves.directions)
    return mismatch if mismatch > signals.echoes else 0.0


def _mismatch(signals: SignalSubspace, waves: WaveFit) -> float:
    """A signal that is no wave, such as one channel's own noise, is not held against the others.

    But a wave that may choose among several signals fits one by chance more easily.
    """
    if 0 < len(waves.share) < signals.count:
        return float(signals.outside(waves.directions).mean()) * signals.count / len(waves.share)
    return signals.mismatch(waves.directions)


def _without_weakest(model: CoherenceModel, waves: WaveFit) -> WaveFit:
    return model.refine(np.delete(waves.directions, waves.share.argmin(), axis=0))


def _with_another(model: CoherenceModel, signals: SignalSubspace, waves: WaveFit) -> WaveFit | None:
    for direction in candidates(model, waves)[:_TRIES]:
        if not model.budget.permits():
            break
        trial = model.refine(np.vstack([waves.directions, direction]))
        if nearest_pair(model, trial) > 1 and signals.outside(trial.directions).max() < _MEANINGLESS:
            return trial
    return None


def _one_element_is_off(signals: SignalSubspace, waves: WaveFit) -> bool:
    return any(signals.mismatch(waves.directions, k) < _OTHERS_AGREE for k in range(signals.elements))
