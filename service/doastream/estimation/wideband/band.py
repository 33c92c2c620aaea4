"""The checked settings of a stack, and the checked stack itself."""

import math

import numpy as np
from numpy.typing import ArrayLike

from doastream.errors import InputError, SetupError
from doastream.estimation.covariance import normalised
from doastream.estimation.setup import MIN_APERTURE_WAVELENGTHS, Setup
from doastream.estimation.wideband.coarray import BandCoarray
from doastream.model.aliasing import aliasing_warning
from doastream.model.array import Array, unit_vectors
from doastream.model.grid import Sector
from doastream.model.noise import NoiseSpec
from doastream.model.sphere import Body, Sphere, SphereBand, checked_body
from doastream.model.steering import IdealBand
from doastream.model.types import Complexes, Floats, read_only

MAX_BINS = 512
MAX_ENTRIES = 2**20
"""Bins x elements x elements: 128 elements at 64 bins."""
MAX_NOISE_VALUES = 2**25
"""Bins x the square of the noise support's entries."""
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
        body: Body | Sphere | None = None,
    ) -> None:
        self.wavelengths_m = _checked_wavelengths(wavelengths_m)
        if isinstance(array, Array):
            _check_size(array, self.wavelengths_m)
        super().__init__(array, float(self.wavelengths_m.min()), noise, sources, sector_deg, grid_step_deg)
        self.support_name = "custom"
        if isinstance(noise, str):
            self.support_name = "".join(noise.lower().split()) if self.noise_declared else "diagonal"
        self.sphere = checked_body(array, body)
        self._response = self.model_at(self.wavelengths_m)
        i, j = np.nonzero(self.support)
        if len(self.wavelengths_m) * len(i) ** 2 > MAX_NOISE_VALUES:
            raise SetupError(
                f"the noise support has {len(i)} entries, and {len(self.wavelengths_m)} bins can fit "
                f"{math.isqrt(MAX_NOISE_VALUES // len(self.wavelengths_m))}; narrow the support"
            )
        self.entries = i.copy(), j.copy()
        """The support's rows and columns."""
        self.wavenumbers = 2 * np.pi / self.wavelengths_m
        top, across = self.coarray, 2 * self.sphere.radius_m if self.sphere else array.aperture_m
        scales = self.wavelength_m / self.wavelengths_m
        self.coarray = BandCoarray(top, scales, self.support, self.on_horizon, across / self.wavelength_m)
        self.coarray.ideal = self.sphere is None
        if array.axis_deg is not None:  # a line's two ends look alike at one wavelength only
            self.sector = Sector(self.sector.low_deg, self.sector.high_deg, cyclic=False)
            self.grid_deg = self.sector.grid(self.grid_step_deg)
        # A band can be ambiguous only if its top is, which is much quicker to check.
        everywhere = Sector(*array.range_deg, cyclic=array.mirror_deg is None)
        self.aliases = all(aliasing_warning(array, part, everywhere) for part in (top, self.coarray))
        """Whether any two directions look the same, inside the sector or not."""
        aliasing = aliasing_warning(array, self.coarray, self.sector) if self.aliases else None
        self.warnings = () if aliasing is None else (aliasing,)

    def model_at(self, wavelengths_m: Floats) -> IdealBand | SphereBand:
        if self.sphere is None:
            return IdealBand(self.array, wavelengths_m)
        return SphereBand(self.array, wavelengths_m, self.sphere)

    def on_horizon(self, angles_deg: Floats) -> Complexes:
        """(bins, K, M) steering vectors."""
        return self._response.at(unit_vectors(np.radians(angles_deg), 0.0).T)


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
            f"elements may reach {MAX_ENTRIES}; give fewer bins"
        )
