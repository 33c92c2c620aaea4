"""The front door for a stack of covariances."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from doastream.errors import InputError, SetupError
from doastream.estimation.base import BaseEstimator
from doastream.estimation.covariance import checked_snapshots
from doastream.estimation.options import DEFAULT_METHOD, Method, Solver, check_choices, method_name
from doastream.estimation.phrases import dead_cause
from doastream.estimation.result import Fit, Result, Source
from doastream.estimation.subarrays import Subarrays, dead_channels, too_few
from doastream.estimation.tuning import Tuning
from doastream.estimation.wideband.band import Band, checked_stack
from doastream.estimation.wideband.diagnosis import GEOMETRY, SPHERE
from doastream.estimation.wideband.localiser import Localiser
from doastream.estimation.wideband.manifold import Z_95
from doastream.model.array import Array
from doastream.model.cells import Cells
from doastream.model.noise import DEFAULT_NOISE, NoiseSpec
from doastream.model.reference import Reference, checked_covariances
from doastream.model.sphere import Body, Sphere
from doastream.model.types import read_only

_LEAST_SNAPSHOTS = 2


class WidebandEstimator(BaseEstimator):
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
        *,
        body: Body | None = None,
    ) -> None:
        self._band = band = Band(array, wavelengths_m, noise, sources, sector_deg, grid_step_deg, body)
        _check_method(method, solver, band)
        super().__init__(band, method, lam, tuning)
        self.wavelengths_m, self._method, self._solver, self._reference = (
            band.wavelengths_m,
            method,
            solver,
            None,
        )
        if noise_reference is not None:
            shape = len(band.wavelengths_m), array.size, array.size
            remedy = "give the covariances of the background alone, from the same channels and the same Stft"
            self._reference = Reference(
                *checked_covariances(noise_reference, reference_snapshots, shape, remedy)
            )
        self._localisers = Subarrays(self._subarray_localiser)
        whole = Localiser(band, method, self.lam, solver, self._reference)
        self._localisers.solvers[tuple(range(array.size))] = whole
        self._warn_of_setup(whole.warnings)

    def reset(self) -> None:
        """Forget the last solution, so that the next estimate starts cold."""
        for localiser in self._localisers.solvers.values():
            localiser.reset()

    def estimate(
        self,
        covariances: ArrayLike,
        snapshots: float | None = None,
        *,
        unweighted: ArrayLike | None = None,
        cells: Cells | None = None,
        expected: Sequence[Source] = (),
    ) -> Result:
        """`covariances[f, i, j]` is the mean of x_i conj(x_j) in bin f, over `snapshots` independent ones.

        Without the count there are no error bars. Powers are summed over the bins. If the covariances
        favour some frames, give the plain ones as `unweighted`, and the levels are read from those.
        With the `cells` of the same frames, `auto` separates talkers that the covariances blur together.
        A source needs less evidence in a direction that is `expected`, as from `Tracker.expected`.
        """
        shape = len(self.wavelengths_m), self.array.size
        R = checked_stack(covariances, *shape)
        plain = None if unweighted is None else checked_stack(unweighted, *shape)
        snapshots = checked_snapshots(snapshots)
        if cells is not None and not (isinstance(cells, Cells) and cells.suits(*shape)):
            raise InputError("the cells do not match the covariances; give both from the same Stft's sums")
        total = R.sum(axis=0)
        if snapshots is not None and snapshots < _LEAST_SNAPSHOTS:
            note = "too little data for a direction; use a longer recording or window"
            return self._nothing(total, snapshots, note)
        if not total.any():
            note = "every channel is silent in this band; check that the array is connected"
            return self._nothing(total, snapshots, note)
        dead = dead_channels(total.diagonal().real.tolist())
        live = np.delete(np.arange(self.array.size), dead)
        if (localiser := self._localisers.get(tuple(live.tolist()))) is None:
            fit = too_few(dead)
            return replace(self._nothing(total, snapshots, fit.causes[0]), fit=fit)
        if dead:
            R, plain = R[:, live][..., live], None if plain is None else plain[:, live][..., live]
            cells = cells and cells.of(live)
        result = localiser.find(R, plain, snapshots, cells, self.tuning, expected)
        if result.fit and not result.fit.good and not dead and self._on_sphere:
            on_sphere = self._on_sphere.find(R, plain, snapshots, None, self.tuning)
            other = on_sphere.fit if on_sphere.sources else None
            if other and other.good and (other.misfit or 0) <= (result.fit.misfit or 0):
                notes = (SPHERE, GEOMETRY, *(note for note in result.notes if note not in result.fit.causes))
                result = replace(result, notes=notes, fit=replace(result.fit, causes=notes[:2]))
        if dead:
            noise, fit = np.zeros_like(total), result.fit or Fit(None, False)
            noise[np.ix_(live, live)] = result.noise_covariance
            fit = replace(fit, good=False, dead_channels=dead, causes=(dead_cause(dead), *fit.causes))
            result = _with_lost_dimension(result, self.array, localiser.band.array)
            notes = (fit.causes[0], *localiser.warnings, *result.notes)
            result = replace(result, notes=notes, noise_covariance=read_only(noise), fit=fit)
        return replace(result, notes=self._warn_of_solver(result.solver) + result.notes)

    @cached_property
    def _on_sphere(self) -> Localiser | None:
        """For a bad fit, to try whether scattering explains it. None if it cannot, or is modelled already."""
        band, sphere = self._band, Sphere.through(self.array)
        if band.sphere or not sphere or band.array.axis_deg is not None:
            return None
        try:
            band = Band(self.array, band.wavelengths_m, band.support, None, self.sector_deg, None, sphere)
        except SetupError:
            return None
        return Localiser(band, "auto", self.lam, "native", self._reference)

    def _subarray_localiser(self, channels: tuple[int, ...]) -> Localiser | None:
        """None if they are too few, or have lost a dimension in a way that makes azimuths ambiguous."""
        band, live, reference = self._band, np.array(channels), self._reference
        if reference is not None:
            reference = reference._replace(covariance=reference.covariance[:, live][..., live])
        try:
            array, support = Array(self.array.positions_m[live]), band.support[np.ix_(live, live)]
            is_upright = array.normal is not None and array.mirror_deg is not None
            if _dimensions(array) < _dimensions(self.array) and (
                band.sphere or not (array.level or is_upright)
            ):
                return None
            rest = Band(
                array,
                band.wavelengths_m,
                support,
                band.sources,
                self.sector_deg,
                self.grid_step_deg,
                band.sphere,
            )
            rest.support_name = band.support_name
            return Localiser(rest, self._method, self.lam, self._solver, reference)
        except SetupError:
            return None


def _with_lost_dimension(result: Result, whole: Array, subarray: Array) -> Result:
    """The subarray's result, with what it can no longer tell."""
    if _dimensions(subarray) >= _dimensions(whole):
        return result
    sources = result.sources
    if subarray.axis_deg is not None:
        note = "lie in a line, so there is no elevation, and a raised source reads nearer to broadside"
    elif subarray.level:
        note = "lie at one height, so a source reported above them may be as far below"
        sources = tuple(map(_above_or_below, sources))
    else:
        note = "lie in an upright plane, so a source behind it reads as its mirror image in the sector"
    return replace(result, sources=sources, notes=(f"the live elements {note}", *result.notes))


def _above_or_below(source: Source) -> Source:
    if source.elevation_deg is None or source.elevation_std_deg is None:
        return source
    return replace(source, elevation_std_deg=source.elevation_std_deg + 2 * source.elevation_deg / Z_95)


def _dimensions(array: Array) -> int:
    return 1 if array.axis_deg is not None else 3 if array.normal is None else 2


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
