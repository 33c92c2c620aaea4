"""The rank-one part of a covariance, fitted to the entries that noise does not touch."""

import math
from dataclasses import dataclass

import numpy as np

from doastream.model.types import Bools, Complexes, Floats

_MOST_STEPS = 500
_SETTLED = 1e-8
_TINY = 1e-10
# Coherence this many standard errors above that of pure noise shows that a source is there.
_SIGNIFICANT = 4
_DOMINANT_DB = -10.0
# A coherence this far below the median (14 dB) is a broken channel.
_DEAD = 0.2


@dataclass(frozen=True, slots=True, eq=False)
class Wavefront:
    response: Complexes
    """(M,): v in R = v v^H + noise, up to a common phase."""
    share: Floats
    """(M,): the part of each channel's power that is this source."""
    residual_db: float
    """The norm of R - v v^H over that of v v^H, off the support: about the level of a second source."""

    @property
    def snr_db(self) -> float:
        """At the median element."""
        share = float(np.clip(np.median(self.share), _TINY, 1 - _TINY))
        return 10 * math.log10(share / (1 - share))

    def present(self, snapshots: float) -> bool:
        """Whether this is a source, and not the chance coherence of noise."""
        return bool(np.median(self.share) * math.sqrt(snapshots) > _SIGNIFICANT)

    def unreached(self, snapshots: float) -> Bools:
        """The elements that miss a source which the others clearly hear."""
        # Of several sources, the strongest mix may well cancel at one element.
        is_dominant = self.present(snapshots) and self.residual_db < _DOMINANT_DB
        return np.asarray((self.share < _DEAD**2 * np.median(self.share)) & is_dominant)


def wavefront(R: Complexes, support: Bools) -> Wavefront:
    """Minimises |R - v v^H| off the support, by filling the support from the last v.

    What those entries leave open (the gain ratio of two noise blocks, say) keeps its starting value,
    from the principal eigenvector of all of R.
    """
    level = np.sqrt(R.diagonal().real)
    scale = np.where(level > 0, level, 1.0)
    C = R / scale / scale[:, None]  # so that all channels weigh alike
    values, vectors = np.linalg.eigh(C)
    v = vectors[:, -1] * math.sqrt(max(values[-1] - values[:-1].mean(), 0.0))
    for _ in range(_MOST_STEPS):
        step = np.where(support, 0, C - np.outer(v, v.conj())) @ v / max(np.vdot(v, v).real, _TINY)
        v = v + step / 2
        v /= np.maximum(np.abs(v), 1)  # no channel holds more of the source than its whole power
        if np.abs(step).max() < _SETTLED:
            break
    fitted = np.outer(v, v.conj())[~support]
    ratio = np.linalg.norm(C[~support] - fitted) / max(float(np.linalg.norm(fitted)), _TINY)
    return Wavefront(v * level, np.abs(v) ** 2, 10 * math.log10(max(ratio, _TINY)))
