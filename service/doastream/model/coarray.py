"""The covariance entries that noise leaves alone, as a function of direction on the horizon."""

import numpy as np

from doastream.errors import SetupError
from doastream.model.array import Array
from doastream.model.steering import Steering
from doastream.model.types import Bools, Complexes, Floats, Indices


class Coarray:
    """The off-support entries of a covariance, as a short real vector.

    A unit source gives R[i, j] = exp(j 2 pi b . u), where b is the baseline in wavelengths, seen
    from above. Entries that share a baseline, or its negative, say the same thing, so each group becomes
    two real rows. They are weighted so that for any powers p

        |P(R - sum_k p_k a_k a_k^H)|_F^2 = |rows - atoms p|^2 + leftover^2.
    """

    ideal = True
    """Whether the atoms follow from the baselines alone, and so all have one norm."""

    def __init__(self, array: Array, wavelength_m: float, support: Bools) -> None:
        M = array.size
        i, j = np.nonzero(np.triu(~support))
        b, upper, lower = (array.frame_m[i, :2] - array.frame_m[j, :2]) / wavelength_m, i * M + j, j * M + i
        flip, group = self._grouped(b)
        b[flip] = -b[flip]
        self._counts = np.bincount(group)
        order = np.argsort(group, kind="stable")
        self._entries = np.where(flip, lower, upper)[order]
        self._starts = np.cumsum(self._counts) - self._counts
        self._weights = np.sqrt(2.0 * self._counts)
        self.baselines: Floats = b[order][self._starts]
        self.entries: int = 2 * len(b)
        """Off-support entries in both triangles; also every ideal atom's squared norm."""
        self.rows: int = 2 * len(self.baselines)
        self.extent: float = float(np.linalg.norm(self.baselines, axis=1).max())
        """The longest baseline, in wavelengths."""
        if self.extent < 1e-9:
            raise SetupError(
                "the noise support leaves only pairs of elements that stand one above the other, which "
                "say nothing about azimuth; narrow the noise support"
            )

    @staticmethod
    def _grouped(baselines: Floats) -> tuple[Bools, Indices]:
        """Which baselines to reverse, and the group of each."""
        return _alike(baselines)

    def atoms(self, angles_deg: Floats) -> Floats:
        """(K, rows): what a unit source in each direction contributes."""
        a = np.radians(angles_deg)
        phase = 2 * np.pi * (np.column_stack([np.cos(a), np.sin(a)]) @ self.baselines.T)
        return np.ascontiguousarray(self._weights * np.exp(1j * phase)).view(float)

    def observe(self, covariance: Complexes) -> tuple[Floats, float]:
        """The rows of a covariance, and the squared norm that no source could explain."""
        entries = covariance.take(self._entries)
        means = np.add.reduceat(entries, self._starts) / self._counts
        spread = (entries - means.repeat(self._counts)).view(float)
        return (means * self._weights).view(float), 2.0 * float(spread @ spread)

    def likeness(self, shift: Floats) -> Floats:
        """The cosine between two ideal atoms whose unit vectors differ by each row of `shift`."""
        return np.asarray(np.cos(2 * np.pi * shift @ self.baselines.T) @ self._counts / self._counts.sum())


class TabulatedCoarray(Coarray):
    """For a response table: every entry has two rows of its own, and the atoms differ in norm."""

    ideal = False

    def __init__(self, array: Array, wavelength_m: float, support: Bools, steering: Steering) -> None:
        super().__init__(array, wavelength_m, support)
        self._steering = steering
        self._i, self._j = np.divmod(self._entries, array.size)

    @staticmethod
    def _grouped(baselines: Floats) -> tuple[Bools, Indices]:
        return np.zeros(len(baselines), dtype=bool), np.arange(len(baselines))

    def atoms(self, angles_deg: Floats) -> Floats:
        A = self._steering.at(np.radians(angles_deg), np.zeros(len(angles_deg))).T
        return np.ascontiguousarray(self._weights * A[:, self._i] * A[:, self._j].conj()).view(float)


def distinct_baselines(array: Array, wavelength_m: float, support: Bools) -> int:
    """How many different baselines lie off the support, counted in all three dimensions."""
    i, j = np.nonzero(np.triu(~support))
    return int(_alike((array.frame_m[i] - array.frame_m[j]) / wavelength_m)[1].max()) + 1


def _alike(baselines: Floats) -> tuple[Bools, Indices]:
    """Those whose first non-zero coordinate is negative, and a number that equal or opposite ones share."""
    key = np.round(baselines, 10)
    flip = key[np.arange(len(key)), (key != 0).argmax(axis=1)] < 0
    key[flip] = -key[flip]
    return flip, np.unique(key + 0.0, axis=0, return_inverse=True)[1].ravel()
