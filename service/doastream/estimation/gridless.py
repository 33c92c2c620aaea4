"""Root-MUSIC and ESPRIT, which compute the directions on a line from a subspace, with no search."""

import math

import numpy as np

from doastream.errors import SetupError
from doastream.estimation.setup import Setup
from doastream.model.types import Complexes, Floats

# Spacings this alike count as equal. At half a wavelength that is under 2 degrees of phase.
_SPACING_TOLERANCE = 0.01
# Added to the null spectrum, so that rounding cannot leave both roots of a pair on one side of the circle.
_LOADING = 1e-11


class _Line:
    """Turns the phase step over one displacement along a line into a direction."""

    shift: float
    """That displacement, in wavelengths."""

    def __init__(self, setup: Setup, name: str) -> None:
        array, sector = setup.array, setup.sector
        if array.axis_deg is None:
            raise SetupError(f"{name} needs elements on one line, and these are not; use music or auto")
        if setup.response is not None:
            raise SetupError(f"{name} needs ideal elements, so it cannot use a response; use music or auto")
        # The axis is taken the way round that has the sector on its left.
        self._axis_deg = array.axis_deg + 180 * math.floor((sector.low_deg - array.axis_deg + 1e-6) / 180)
        axis = math.radians(self._axis_deg)
        self._x = array.frame_m[:, :2] @ [math.cos(axis), math.sin(axis)] / setup.wavelength_m
        self._order = np.argsort(self._x)
        self._low, self._high = np.cos(np.radians([sector.high_deg, sector.low_deg]) - axis).tolist()
        self._slack = 0.25 / np.ptp(self._x)  # a quarter of a beam, by which noise may pass the sector's edge
        self.shift, self.most_sources = float(np.ptp(self._x)) / (array.size - 1), array.size - 1
        self._uniform = np.abs(np.diff(self._x[self._order]) / self.shift - 1).max() <= _SPACING_TOLERANCE

    def _angles_deg(self, steps: Complexes) -> Floats:
        """NaN where a step belongs to no direction in the sector."""
        middle = (self._low + self._high) / 2
        turns = np.angle(steps * np.exp(-2j * np.pi * self.shift * middle)) / (2 * np.pi)
        cosines = middle + turns / self.shift
        inside = np.clip(cosines, self._low, self._high)
        angles = self._axis_deg + np.degrees(np.arccos(inside))
        return np.where(np.abs(cosines - inside) <= self._slack, angles, np.nan)


class RootMusic(_Line):
    """The roots of MUSIC's null spectrum that lie nearest the unit circle (Barabell, 1983)."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, "root-music")
        if not self._uniform:
            raise SetupError("root-music needs evenly spaced elements, and these are not; use music or auto")

    def __call__(self, vectors: Complexes, count: int) -> Floats:
        """(K, count) angles from (K, M, M) eigenvectors, weakest first."""
        K, M, _ = vectors.shape
        noise = vectors[:, self._order, : M - count]
        projector = noise @ noise.conj().swapaxes(1, 2)
        coefficients = np.zeros((K, 2 * M - 1), dtype=complex)  # each diagonal's sum, highest power first
        for row in range(M):
            coefficients[:, row : row + M] += projector[:, row, ::-1]
        coefficients[:, M - 1] *= 1 + _LOADING
        leading = coefficients[:, :1]
        companion = np.tile(np.eye(2 * M - 2, k=-1, dtype=complex), (K, 1, 1))
        companion[:, 0] = -coefficients[:, 1:] / np.where(np.abs(leading) < _LOADING, _LOADING, leading)
        roots = np.linalg.eigvals(companion)
        nearest = np.argsort(np.abs(roots))[:, M - 1 - count : M - 1]  # half of the roots lie inside
        return self._angles_deg(np.take_along_axis(roots, nearest, axis=1))


class Esprit(_Line):
    """Total least-squares ESPRIT (Roy and Kailath, 1989), on the largest two subarrays one shift apart."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, "esprit")
        self._first, self._second = self._order[:-1], self._order[1:]
        if not self._uniform:
            gaps = self._x - self._x[:, None]
            unambiguous = gaps[(gaps > 0) & (gaps * (self._high - self._low) <= 1 + 1e-9)]
            pairs = (np.abs(gaps / shift - 1) <= _SPACING_TOLERANCE for shift in np.unique(unambiguous))
            best = max(pairs, key=np.count_nonzero, default=np.zeros(gaps.shape, dtype=bool))
            self._first, self._second = np.nonzero(best)
            if len(self._first) < 2:
                raise SetupError(
                    "esprit needs two or more pairs of elements with one spacing, short enough not to alias "
                    "in the sector, and this line has none; use music or auto"
                )
            self.shift, self.most_sources = float(gaps[best].mean()), len(self._first)

    def __call__(self, vectors: Complexes, count: int) -> Floats:
        """(K, count) angles from (K, M, M) eigenvectors, weakest first."""
        both = np.concatenate([vectors[:, self._first, -count:], vectors[:, self._second, -count:]], axis=2)
        null = np.linalg.eigh(both.conj().swapaxes(1, 2) @ both)[1][..., :count]
        return self._angles_deg(np.linalg.eigvals(-null[:, :count] @ np.linalg.pinv(null[:, count:])))
