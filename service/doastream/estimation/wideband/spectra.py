"""The other methods on a stack: a spectrum each, and its peaks near the sources that were counted."""

import numpy as np
from scipy.linalg import block_diag

from doastream.errors import SetupError
from doastream.estimation.options import Solver
from doastream.estimation.peaks import Peaks, smooth_peaks, sparse_peaks
from doastream.estimation.programs.socp import SparseFit
from doastream.estimation.wideband.band import Band
from doastream.estimation.wideband.model import adjoint
from doastream.model.types import Complexes, Floats
from doastream.solvers.dictionary import MAX_VALUES
from doastream.solvers.status import SolverStatus

# Keeps Capon's inverse finite for a bin of few snapshots.
_CAPON_LOADING = 0.01


def _steering(band: Band) -> Complexes:
    """(bins, M, grid points), in single precision. Each vector has a mean power of one."""
    per_point = len(band.wavelengths_m) * band.array.size
    if per_point * len(band.grid_deg) > MAX_VALUES / 2:
        raise SetupError(
            f"{len(band.grid_deg)} grid points are too many for this array and band; use a coarser grid "
            f"step or a narrower sector, with at most {MAX_VALUES // 2 // per_point} points"
        )
    parts = (band.on_horizon(part) for part in np.array_split(band.grid_deg, 32))  # to spare memory
    units = [(a / np.sqrt((np.abs(a) ** 2).mean(axis=2, keepdims=True))).astype(np.complex64) for a in parts]
    return np.concatenate(units, axis=1).swapaxes(1, 2)


class StackedSocp:
    """The paper's program with one row per entry and bin, and one p for all."""

    def __init__(self, band: Band, lam: float, solver: Solver) -> None:
        self._band = band
        self._native = SparseFit(band, lam, solver) if solver == "native" else None
        if self._native is None:
            from doastream.solvers.reference import SocpReference  # CVXPY takes a second to load

            A = band.on_horizon(band.grid_deg).swapaxes(1, 2).reshape(-1, len(band.grid_deg))
            fitted = np.kron(np.eye(len(band.wavelengths_m)), ~band.support) > 0
            self._reference = SocpReference(A, ~fitted, lam)

    def reset(self) -> None:
        if self._native is not None:
            self._native.reset()

    def scan(self, coherence: Complexes, anchors_deg: Floats) -> tuple[Floats, Floats, SolverStatus | None]:
        """The spectrum as a share of the band's power, an angle or NaN for each anchor, and the status."""
        band = self._band
        if self._native is None:
            power, status = self._reference.solve(np.asarray(block_diag(*coherence), dtype=complex))
            peaks = sparse_peaks(band.grid_deg, power, band.sector, 1.5 * band.grid_step_deg)
        else:
            power, peaks, status = self._native.fit(coherence)
        # A reverberant source comes out as several neighbours, so they are joined at their mean.
        offsets, weights = _near(band, peaks, anchors_deg)
        total = weights.sum(axis=0)
        return (
            power,
            anchors_deg + (offsets * weights).sum(axis=0) / np.where(total > 0, total, np.nan),
            status,
        )


class Classical:
    """The mean over bins of Bartlett's, Capon's or MUSIC's spectrum, so that each bin has an equal say."""

    def __init__(self, band: Band, name: str) -> None:
        self._band, self._name, self._steering = band, name, _steering(band)

    def reset(self) -> None:
        """Nothing is kept between scans."""

    def scan(self, coherence: Complexes, anchors_deg: Floats) -> tuple[Floats, Floats, SolverStatus | None]:
        """As StackedSocp.scan."""
        band = self._band
        spectrum = self._spectrum(coherence, max(len(anchors_deg), 1))
        peaks = smooth_peaks(band.grid_deg, spectrum, band.sector)
        _, weights = _near(band, peaks, anchors_deg)
        angles = [peaks.angles_deg[column.argmax()] if column.any() else np.nan for column in weights.T]
        return spectrum, np.array(angles), None

    def _spectrum(self, coherence: Complexes, sources: int) -> Floats:
        used, M = coherence[:, 0, 0].real > 0, coherence.shape[1]
        if not used.any():
            return np.zeros(self._steering.shape[2])
        values, vectors = np.linalg.eigh(coherence)
        values = np.maximum(values[used], 0)[:, None].astype(np.float32)
        along = np.array(
            [
                np.abs(adjoint(vectors[f]).astype(np.complex64) @ self._steering[f]) ** 2
                for f in np.flatnonzero(used)
            ]
        )
        if self._name == "capon":
            return np.asarray((1 / (1 / (values + _CAPON_LOADING) @ along)[:, 0]).mean(axis=0, dtype=float))
        beams = (values @ along)[:, 0].mean(axis=0, dtype=float) / M**2
        if self._name == "bartlett":
            return np.asarray(beams)
        distance = np.maximum(along[:, : M - sources].sum(axis=1, dtype=float), 1e-12)
        music = (distance.min(axis=1, keepdims=True) / distance).mean(axis=0)
        return np.asarray(music * beams.max() / music.max())  # its height is no power


def _near(band: Band, peaks: Peaks, anchors_deg: Floats) -> tuple[Floats, Floats]:
    """(peaks, anchors) offsets, and each peak's power under its nearest anchor if within half a beam."""
    offsets = band.sector.offset(peaks.angles_deg[:, None], anchors_deg)
    reach = band.beamwidths_deg(anchors_deg) / 2
    apart = np.abs(offsets)
    nearest = apart == apart.min(axis=1, keepdims=True, initial=np.inf)
    return offsets, peaks.power[:, None] * (nearest & (apart <= reach))
