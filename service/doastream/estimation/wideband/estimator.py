"""The front door for a stack of covariances."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from doastream.errors import AliasingWarning, ConvergenceWarning, InputError, SetupError
from doastream.estimation.covariance import checked_snapshots
from doastream.estimation.levels import dead_level
from doastream.estimation.options import DEFAULT_METHOD, Method, Solver, check_choices, method_name
from doastream.estimation.phrases import dead_cause, too_few_left
from doastream.estimation.programs.socp import checked_lambda
from doastream.estimation.result import Fit, Result, Spectrum
from doastream.estimation.tuning import Tuning
from doastream.estimation.wideband.band import Band, checked_stack
from doastream.estimation.wideband.localiser import Finder
from doastream.estimation.wideband.reference import checked_background
from doastream.estimation.wideband.remnant import keeps_angles, with_lost_shape
from doastream.model.array import Array
from doastream.model.cells import Cells
from doastream.model.noise import DEFAULT_NOISE, NoiseSpec
from doastream.model.types import Complexes, Indices, read_only

_LEAST_SNAPSHOTS = 2


class WidebandEstimator:
    """Estimator's counterpart for one covariance per wavelength. docs/methods/wideband.md describes it.

    A set-up that cannot work raises SetupError, and one that aliases over the whole band warns.
    `noise_reference` is such a stack of the background alone, over `reference_snapshots` independent ones.
    Of the `tuning`, only the two limits apply, and only to `auto`. It must not be shared between threads.
    """

    def __init__(
        self,
        array: Array,
        wavelengths_m: ArrayLike,
        noise: NoiseSpec = DEFAULT_NOISE,
        method: Method = DEFAULT_METHOD,
        sources: int | None = None,
        sector_deg: tuple[float, float] | None = None,
        grid_step_deg: float | None = None,
        lam: float | None = None,
        solver: Solver = "native",
        noise_reference: ArrayLike | None = None,
        reference_snapshots: float | None = None,
        tuning: Tuning | None = None,
    ) -> None:
        self._band = band = Band(array, wavelengths_m, noise, sources, sector_deg, grid_step_deg)
        _check_method(method, solver, band)
        self.array, self.wavelengths_m, self.method, self._solver = array, band.wavelengths_m, method, solver
        self.sector_deg = (band.sector.low_deg, band.sector.high_deg)
        self.grid_step_deg = band.grid_step_deg
        self.lam = checked_lambda(band, lam)
        if not isinstance(tuning, Tuning | None):
            raise SetupError(f"tuning is {tuning!r}; give a Tuning, such as Tuning(time_budget_s=0.5)")
        self._tuning = (tuning or Tuning()).resolved(band)
        bins = len(band.wavelengths_m)
        self._background = checked_background(noise_reference, reference_snapshots, bins, array.size)
        self._finder = Finder(band, method, self.lam, solver, self._background)
        self._reduced: tuple[list[int], Finder] | None = None
        self.warnings = self._finder.warnings
        for warning in self.warnings:
            warnings.warn(warning, AliasingWarning, stacklevel=2)

    def reset(self) -> None:
        """Forget the last solution, so that the next estimate starts cold."""
        self._finder.reset()
        self._reduced = None

    def estimate(
        self,
        covariances: ArrayLike,
        snapshots: float | None = None,
        *,
        unweighted: ArrayLike | None = None,
        cells: Cells | None = None,
    ) -> Result:
        """`covariances[f, i, j]` is the mean of x_i conj(x_j) in bin f, over `snapshots` independent ones.

        Without the count there are no error bars. Powers are summed over the bins. If the covariances
        favour some frames, give the plain ones as `unweighted`, and the levels are read from those.
        With the `cells` of the same frames, `auto` separates talkers that the covariances blur together.
        """
        shape = len(self.wavelengths_m), self.array.size
        R = checked_stack(covariances, *shape)
        plain = None if unweighted is None else checked_stack(unweighted, *shape)
        snapshots = checked_snapshots(snapshots)
        if cells is not None and not (isinstance(cells, Cells) and cells.suits(*shape)):
            raise InputError("the cells do not match the covariances; give both from the same Stft's sums")
        levels = np.einsum("fii->i", R).real
        if snapshots is not None and snapshots < _LEAST_SNAPSHOTS:
            return self._nothing(
                R, snapshots, "too little data for a direction; use a longer recording or window"
            )
        if not levels.any():
            return self._nothing(
                R, snapshots, "every channel is silent in this band; check that the array is connected"
            )
        alive = levels > dead_level(levels.tolist())
        if alive.all():
            result = self._finder.find(R, plain, snapshots, cells, self._tuning)
        else:
            result = self._without_dead(R, plain, snapshots, cells, np.flatnonzero(alive))
        if result.solver is not None and result.solver.detail:
            warnings.warn(result.solver.detail, ConvergenceWarning, stacklevel=2)
            return replace(result, notes=(result.solver.detail, *result.notes))
        return result

    def _without_dead(
        self,
        R: Complexes,
        plain: Complexes | None,
        snapshots: float | None,
        cells: Cells | None,
        live: Indices,
    ) -> Result:
        dead = tuple(k for k in range(self.array.size) if k not in live)
        finder = self._finder_for(live)
        if finder is None:
            cause = too_few_left(dead)
            fit = Fit(None, False, dead_channels=dead, causes=(cause,))
            return replace(self._nothing(R, snapshots, cause), fit=fit)
        cause = dead_cause(dead)
        result = finder.find(
            R[:, live][..., live],
            None if plain is None else plain[:, live][..., live],
            snapshots,
            None if cells is None else cells.of(live),
            self._tuning,
        )
        noise = np.zeros_like(R[0])
        noise[np.ix_(live, live)] = result.noise_covariance
        fit = result.fit or Fit(None, False)
        fit = replace(fit, good=False, dead_channels=dead, causes=(cause, *fit.causes))
        result = with_lost_shape(result, self.array, finder.band.array)
        notes = (cause, *finder.warnings, *result.notes)
        return replace(result, notes=notes, noise_covariance=read_only(noise), fit=fit)

    def _finder_for(self, live: Indices) -> Finder | None:
        """None if the live elements are too few, or have a mirror image that would change the angle."""
        if self._reduced is None or self._reduced[0] != live.tolist():
            band = self._band
            try:
                array, support = Array(self.array.positions_m[live]), band.support[np.ix_(live, live)]
                if not keeps_angles(self.array, array):
                    return None
                rest = Band(
                    array, band.wavelengths_m, support, band.sources, self.sector_deg, self.grid_step_deg
                )
                rest.support_name = band.support_name
                background = self._background and self._background.of(live)
                self._reduced = live.tolist(), Finder(rest, self.method, self.lam, self._solver, background)
            except SetupError:
                return None
        return self._reduced[1]

    def _nothing(self, R: Complexes, snapshots: float | None, note: str) -> Result:
        grid = self._band.reported_grid_deg
        spectrum = Spectrum(grid, read_only(np.zeros(len(grid))))
        noise = read_only(R.sum(axis=0))
        return Result((), spectrum, self.method, snapshots, notes=(note,), noise_covariance=noise)


def _check_method(method: Method, solver: Solver, band: Band) -> None:
    check_choices(method, solver)
    if method in ("two-step", "joint"):
        raise SetupError(
            f"the method {method} cannot work on a band: it fits one source covariance, and the phase "
            "between correlated sources differs in every bin; use auto, socp, music, capon or bartlett"
        )
    if callable(method) or method in ("root-music", "esprit"):
        raise SetupError(
            f"the method {method_name(method)} works at one wavelength, not on a band; "
            "use auto, socp, music, capon or bartlett"
        )
    if band.criterion:
        raise SetupError(
            f"{band.criterion} counts at one wavelength, not on a band; give a number or leave sources unset"
        )
    if method == "socp" and not band.noise_known:
        raise SetupError(
            "the SOCP needs the noise support; give one, such as diagonal, or use the method auto"
        )
