"""A sample covariance in the basis of its own eigenvectors, where the likelihood is written."""

import math
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import zheevd

from doastream.errors import InputError
from doastream.estimation.auto.known import Known
from doastream.estimation.auto.priors import USUAL_SNAPSHOTS
from doastream.model.types import Complexes, Floats

LOADING = 1e-5
"""Added to each channel's power. It lifts noise-free input, and rounding errors, to an SNR of 50 dB."""
_UNKNOWN_SNAPSHOTS = 1e8


class Sample:
    def __init__(
        self,
        R: Complexes,
        snapshots: float | None,
        whitener: Complexes | None = None,
        reference_snapshots: float = math.inf,
    ) -> None:
        """A noise reference gives a `whitener`, and a sampling error as though the snapshots were fewer."""
        self.whitener = whitener
        self.counted = bool(snapshots)
        self.snapshots = 1 / (1 / (snapshots or _UNKNOWN_SNAPSHOTS) + 1 / reference_snapshots)
        self.stated = self.snapshots if snapshots else USUAL_SNAPSHOTS
        self.scarce = self.snapshots < 2 * len(R)
        """Too few snapshots to show the noise's shape or to judge a fit: R is singular, or nearly."""
        self.loading: Floats = LOADING * R.diagonal().real
        self.R: Complexes = R.copy()
        self.R.ravel()[:: len(R) + 1] += self.loading
        self.known: Known | None = None
        """What earlier windows have shown of the array."""
        self.scrambled = 0.0
        """The odds that they give for its phases being arbitrary and still unknown."""
        self.plain = Basis(self)

    def basis(self, equalised: bool) -> "Basis":
        return self._equalised if equalised else self.plain

    @cached_property
    def _equalised(self) -> "Basis":
        """For receivers whose gains differ: each channel is first scaled by what seems to be its noise."""
        return Basis(self, np.sqrt(self.R.diagonal().real if self.scarce else self.unpredicted))

    @cached_property
    def unpredicted(self) -> Floats:
        """Each channel's power that the others do not predict: one over the diagonal of R's inverse."""
        return np.asarray(1 / (1 / self.plain.values).dot(np.abs(self.plain.rows) ** 2))


class Basis:
    """rows R rows^H = diag(values), strongest first once the noise is made about white."""

    def __init__(self, sample: Sample, gains: Floats | None = None) -> None:
        """The channels are divided by these `gains`, unless a noise reference whitens them."""
        T = sample.whitener
        if T is None and gains is not None:
            T = np.diag(1 / gains + 0j)
        # LAPACK reads columns, so it is given the conjugate, and its eigenvectors are then the rows wanted.
        values, vectors, failed = zheevd((sample.R if T is None else T @ sample.R @ T.conj().T).T)
        if failed or values[0] <= 0:
            raise InputError("the covariance is not positive semidefinite; pass x.T @ x.conj() / N whole")
        self.gains = np.ones(len(values)) if gains is None else gains
        self.values: Floats = values[::-1].copy()
        rows = vectors.T[::-1].copy()
        self.rows: Complexes = rows if T is None else rows @ T
        self.columns = rows.conj().T if T is None else np.linalg.inv(self.rows)
        """The inverse of `rows`."""
        self.rank = min(math.ceil(sample.snapshots), len(values))
        """The eigenvalues after so many are zero only because the snapshots are few."""
        # With a few, the least is noise. At zero, a fit of the noise could gain without limit there.
        if 3 < self.rank < len(values):
            self.values[self.rank :] = self.values[self.rank - 1] / 4
        self.roots = np.sqrt(self.values)


def uneven(R: Complexes) -> bool:
    """Whether the channels' levels differ by so much that their receivers' gains may well do."""
    levels = R.diagonal().real.tolist()
    return bool(max(levels) > 4 * min(levels))


def coherence(R: Complexes) -> Complexes:
    """R scaled to a unit diagonal."""
    scale = np.maximum(R.diagonal().real, 1e-30) ** -0.5
    return np.asarray(R * scale * scale[:, None])
