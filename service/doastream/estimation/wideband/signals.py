"""What the bins' eigenvectors say without trusting the array: how many signals stand out, and their span."""

import numpy as np

from doastream.estimation.wideband.model import Model, Waves, adjoint
from doastream.model.types import Complexes, Floats

# A signal is clear in a bin if its eigenvalue is this many times the next; a room leaves no such gap.
_GAP = 8.0
# A diffuse field has gaps of its own on a small array, which must be exceeded by this much.
_OVER_DIFFUSE = 3.0
# Bins this far apart share no main lobe.
_LAG = 3
# Echoes that merge with their source have up to this many times the power of those that do not.
_EARLY = 1.5


class Signals:
    """`count` is how many independent signals are clear in most bins: zero in a reverberant room."""

    def __init__(self, model: Model, snapshots: float | None) -> None:
        self._space, values = model.space, np.maximum(model.values[:, ::-1], 1e-9)
        self.elements = M = values.shape[1]
        gaps = values[:, :-1] / values[:, 1:]
        clear = (gaps > np.maximum(_GAP, _OVER_DIFFUSE * model.space.diffuse_gaps)) & model.plain[:, None]
        # Few snapshots spread the smallest eigenvalues, which opens gaps between them.
        counts = np.arange(1, M if snapshots is None else min(M, int(snapshots / 2) + 1))
        self.count = K = int(counts[2 * clear.sum(axis=0)[counts - 1] > model.used.sum()].max(initial=0))
        self._bins = clear[:, max(K - 1, 0)]
        self._values = values[self._bins]
        self._vectors: Complexes = model.vectors[self._bins][..., ::-1][..., :K]
        uneven = (self._values[:, K:] - self._values[:, -1:]).sum()
        self.echoes = _EARLY * float(uneven / self._values[:, :K].sum()) if K else 0.0
        """The mismatch that early echoes may cause, judged by the late ones, which are not white."""

    def mismatch(self, places: Floats, without: int | None = None) -> float:
        """How much of the signals' span the waves miss: 0 if they hold it all, 1 if as much as by chance.

        For small errors it is about their variance per element, in radians squared.
        """
        A, V = self._steering(places), self._vectors
        if without is not None:
            A, V = np.delete(A, without, axis=1), np.linalg.qr(np.delete(V, without, axis=1))[0]
        chance = 1 - len(places) / A.shape[1]
        if chance <= 0 or self.count >= A.shape[1]:
            return 1.0
        held = (np.abs(adjoint(np.linalg.qr(A)[0]) @ V) ** 2).sum(axis=1).mean()
        return float(max(1 - held, 0) / chance)

    def strays(self, places: Floats) -> Floats:
        """How much of each wave lies outside the signals' span, on the scale of `mismatch`."""
        inside = (np.abs(adjoint(self._vectors) @ self._steering(places)) ** 2).sum(axis=1).mean(axis=0)
        return np.asarray((self.elements - inside) / (self.elements - self.count))

    def persistence(self, places: Floats) -> float:
        """How much of the mismatch recurs from bin to bin; that from late echoes and sampling does not."""
        A, V = self._steering(places), self._vectors
        errors = A.conj() * (A - V @ (adjoint(V) @ A))
        size = np.vdot(errors[_LAG:], errors[_LAG:]).real
        return float(np.clip(np.vdot(errors[:-_LAG], errors[_LAG:]).real / size, 0, 1)) if size else 1.0

    def overdrawn(self, waves: Waves) -> bool:
        """Whether the waves need a further eigenvalue that the data lack, as the parts of one signal do.

        Sources that sound in different bins need none.
        """
        if len(waves.share) <= self.count:
            return False
        B = self._steering(waves.places) * np.sqrt(np.maximum(waves.shares[self._bins, None], 0))
        needed = np.linalg.eigvalsh(adjoint(B) @ B)[:, -1 - self.count]
        return bool(np.median(needed / self._values[:, self.count]) > 2)

    def _steering(self, places: Floats) -> Complexes:
        return self._space.steering(places)[self._bins].swapaxes(1, 2)
