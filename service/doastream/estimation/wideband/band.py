"""The checked settings of a stack, and the checked stack itself."""

import numpy as np
from numpy.typing import ArrayLike

from doastream.errors import InputError, SetupError
from doastream.estimation.covariance import normalised
from doastream.estimation.setup import MIN_APERTURE_WAVELENGTHS, Setup
from doastream.model.aliasing import aliasing_warning
from doastream.model.array import Array
from doastream.model.coarray import Coarray
from doastream.model.grid import Sector
from doastream.model.noise import NoiseSpec
from doastream.model.types import Complexes, Floats, read_only

MAX_BINS = 512
MAX_ENTRIES = 2**16
"""Bins x elements x elements: 32 elements at 64 bins."""
MAX_APERTURE_WAVELENGTHS = 100


class Band(Setup):
    """A Setup at the shortest wavelength, whose coarray and aliasing are those of the whole band."""

    def __init__(
        self,
        array: Array,
        wavelengths_m: ArrayLike,
        noise: NoiseSpec,
        sources: int | None,
        sector_deg: tuple[float, float] | None,
        grid_step_deg: float | None,
    ) -> None:
        self.wavelengths_m = _checked_wavelengths(wavelengths_m)
        if isinstance(array, Array):
            _check_size(array, self.wavelengths_m)
        super().__init__(array, float(self.wavelengths_m.min()), noise, sources, sector_deg, grid_step_deg)
        self.support_name = "custom"
        if isinstance(noise, str):
            self.support_name = "".join(noise.lower().split()) if self.noise_declared else "diagonal"
        self.sphere = None
        i, j = np.nonzero(self.support)
        self.entries = i.copy(), j.copy()
        """The support's rows and columns."""
        self.wavenumbers = 2 * np.pi / self.wavelengths_m
        top, self.coarray = self.coarray, Coarray(array, self.wavelengths_m.tolist(), self.support)
        if array.axis_deg is not None:  # a line's two ends look alike at one wavelength only
            self.sector = Sector(self.sector.low_deg, self.sector.high_deg, cyclic=False)
            self.grid_deg = self.sector.grid(self.grid_step_deg)
        # A band can be ambiguous only if its top is, which is much quicker to check.
        everywhere = Sector(*array.range_deg, cyclic=array.mirror_deg is None)
        self.aliases = all(aliasing_warning(array, part, everywhere) for part in (top, self.coarray))
        """Whether any two directions look the same, inside the sector or not."""
        aliasing = aliasing_warning(array, self.coarray, self.sector) if self.aliases else None
        self.warnings = () if aliasing is None else (aliasing,)


def checked_stack(covariances: ArrayLike, bins: int, elements: int) -> Complexes:
    """A Hermitian copy of the stack."""
    try:
        R = np.asarray(covariances, dtype=complex)
    except (TypeError, ValueError) as error:
        raise InputError("the covariances must be a stack of matrices of numbers") from error
    if R.shape != (bins, elements, elements):
        raise InputError(
            f"the covariances have shape {R.shape}; give one matrix per wavelength, "
            f"in the shape {(bins, elements, elements)}"
        )
    with np.errstate(all="ignore"):  # what is not plainly a covariance is looked at bin by bin
        levels, adjoint = np.einsum("fii->fi", R).real, R.conj().swapaxes(1, 2)
        scale = levels.mean(axis=1)[:, None, None]
        is_plain = (np.abs(R - adjoint) <= 1e-8 * scale) & (np.abs(R) <= elements * scale)
    if is_plain.all() and levels.min() >= 0 and 1e-290 < scale.min() <= scale.max() < 1e290:
        return np.ascontiguousarray((R + adjoint) * 0.5)
    return np.array([unit * scale for unit, scale in (normalised(matrix, elements) for matrix in R)])


def _checked_wavelengths(wavelengths_m: ArrayLike) -> Floats:
    try:
        values = np.asarray(wavelengths_m).astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise SetupError("wavelengths_m must be real numbers, one per bin") from error
    if values.ndim != 1 or not 2 <= len(values) <= MAX_BINS:
        raise SetupError(f"give a list of 2 to {MAX_BINS} wavelengths; for a single one, use Estimator")
    if not ((values > 0) & np.isfinite(values)).all() or len(np.unique(values)) < len(values):
        raise SetupError("the wavelengths must be finite, above zero and all different; leave out the DC bin")
    return read_only(values)


def _check_size(array: Array, wavelengths_m: Floats) -> None:
    across = array.aperture_m / wavelengths_m.min()
    if not MIN_APERTURE_WAVELENGTHS <= across <= MAX_APERTURE_WAVELENGTHS:
        raise SetupError(
            f"the array is {across:.3g} wavelengths across at the top of the band, outside the supported "
            f"{MIN_APERTURE_WAVELENGTHS} to {MAX_APERTURE_WAVELENGTHS}; give the medium's wave speed "
            "(--wave-speed 343 for sound in air, 1500 in water) and positions in metres"
        )
    if len(wavelengths_m) * array.size**2 > MAX_ENTRIES:
        raise SetupError(
            f"{array.size} elements at {len(wavelengths_m)} frequencies are too many: bins x elements x "
            f"elements may reach {MAX_ENTRIES}; select fewer channels or bins"
        )
