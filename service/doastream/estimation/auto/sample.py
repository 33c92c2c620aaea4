"""A sample covariance, made ready for a likelihood."""

import math
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import zpotrf, ztrtri

from doastream.errors import InputError
from doastream.estimation.auto.clock import Clock
from doastream.model.types import Complexes, Floats

# Added to the diagonal, which is always part of the noise. It lifts noise-free input, and the rounding
# of single-precision sums, to an SNR of 50 dB, where the likelihood is well behaved.
LOADING = 1e-5
# With no snapshot count, only the size of the misfit says what is significant.
_UNKNOWN_SNAPSHOTS = 1e8
_USUAL_SNAPSHOTS = 1000
_UNEVEN = 4.0


class Sample:
    def __init__(
        self,
        R: Complexes,
        snapshots: float | None,
        reference_snapshots: float = math.inf,
        clock: Clock | None = None,
    ) -> None:
        """A noise reference adds its own sampling error, as though the snapshots were fewer."""
        M = len(R)
        N = 1 / (1 / (snapshots or _UNKNOWN_SNAPSHOTS) + 1 / reference_snapshots)
        self.own_share = 1 - N / reference_snapshots
        """The part of the sampling variance that is not the reference's."""
        self.clock = clock or Clock()
        self.late = self.clock.late
        self.known = bool(snapshots)
        self.scarce = N < 2 * M
        """Too few snapshots to judge the fit: the covariance is singular, or nearly."""
        loading = LOADING * R.diagonal().real
        if self.scarce:
            # Otherwise the likelihood can grow without limit by fitting the empty directions.
            seen = np.linalg.eigvalsh(R)[-min(M, math.ceil(N)) :]
            loading = loading + 0.25 * max(float(np.median(seen)), 0) * min(N / M, 1)
        self.R: Complexes = R.copy()
        self.R.ravel()[:: M + 1] += loading
        self.loading: Floats = loading
        # Bartlett's correction: with this count the deviance keeps its chi-squared mean at small N.
        self.snapshots = N * N / (N + 0.4 * M)
        self.uneven = uneven(R)

    def check(self) -> Complexes:
        """R's Cholesky factor; InputError if it has none."""
        root, failed = zpotrf(self.R, lower=1)
        if failed:
            raise InputError("the covariance is not positive semidefinite; pass x.T @ x.conj() / N whole")
        return np.asarray(root)

    @cached_property
    def root(self) -> Complexes:
        return self.check()

    @cached_property
    def whitener(self) -> Complexes:
        return np.asarray(ztrtri(self.root, lower=1)[0])

    @cached_property
    def log_root_det(self) -> float:
        return float(np.log(self.root.diagonal().real).sum())

    @cached_property
    def counted(self) -> "Sample":
        """With a usual number of snapshots, if they were not counted."""
        if self.known:
            return self
        return Sample(self.R - np.diag(self.loading), _USUAL_SNAPSHOTS, clock=self.clock)

    @cached_property
    def noise_share(self) -> float:
        """Roughly the part of a channel's power that is noise: the coherence's least eigenvalue."""
        return max(float(np.linalg.eigvalsh(coherence(self.R))[0]), LOADING)


def coherence(R: Complexes) -> Complexes:
    """R scaled to a unit diagonal."""
    scale = np.maximum(R.diagonal().real, 1e-30) ** -0.5
    return np.asarray(R * scale * scale[:, None])


def uneven(R: Complexes) -> bool:
    """Whether the channels' levels differ by so much that their gains probably do."""
    levels = R.diagonal().real.tolist()
    return bool(max(levels) > _UNEVEN * min(levels))
