"""Directions from a narrowband covariance."""

import math
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from doastream.errors import SetupError
from doastream.estimation.auto.learning import ArrayPosterior
from doastream.estimation.base import BaseEstimator
from doastream.estimation.covariance import checked_snapshots, normalised, normalised_stack, snapshots_of_each
from doastream.estimation.findings import Algorithm, Findings
from doastream.estimation.levels import LEAST_NOISE, decibels
from doastream.estimation.methods import Recipe
from doastream.estimation.options import (
    DEFAULT_METHOD,
    Criterion,
    Method,
    Solver,
    SpectrumFunction,
    check_choices,
    method_name,
)
from doastream.estimation.result import Learnt, Result, Source, Spectrum
from doastream.estimation.setup import Setup
from doastream.estimation.tuning import Tuning
from doastream.model.array import SPEED_OF_LIGHT_M_S, Array, positive
from doastream.model.noise import DEFAULT_NOISE, NoiseSpec
from doastream.model.response import Response
from doastream.model.sphere import Body, body_response
from doastream.model.types import Complexes, read_only

# Sources that are correlated by this much carry the same signal.
_COPY = 0.8
# `estimate_many` takes so many windows at a time, so that their spectra stay in the processor's cache.
_BATCH = 64


class Estimator(BaseEstimator):
    """Finds the directions of sources from an array's covariance. docs/guide/library.md lists the settings.

    A set-up that cannot work raises SetupError, and one that aliases warns. An estimator starts each
    solve from its last, which saves time; so it must not be shared between threads.
    """

    def __init__(
        self,
        array: Array,
        wavelength_m: float | None = None,
        noise: NoiseSpec = DEFAULT_NOISE,
        method: Method | SpectrumFunction = DEFAULT_METHOD,
        sources: int | Criterion | None = None,
        sector_deg: tuple[float, float] | None = None,
        grid_step_deg: float | None = None,
        lam: float | None = None,
        solver: Solver = "native",
        *,
        tuning: Tuning | None = None,
        response: Response | None = None,
        noise_reference: ArrayLike | None = None,
        reference_snapshots: float | None = None,
        learn_array: bool | ArrayPosterior = True,
        frequency_hz: float | None = None,
        wave_speed_m_s: float = SPEED_OF_LIGHT_M_S,
        body: Body | None = None,
    ) -> None:
        check_choices(method, solver)
        if (wavelength_m is None) == (frequency_hz is None):
            raise SetupError("give either wavelength_m or frequency_hz")
        if wavelength_m is None:
            wavelength_m = positive("wave_speed_m_s", wave_speed_m_s) / positive("frequency_hz", frequency_hz)
        if body is not None and isinstance(array, Array):
            if response is not None:
                raise SetupError("body and response both describe the array's response; keep one")
            response = body_response(array, positive("wavelength_m", wavelength_m), body)
        setup = Setup(
            array,
            wavelength_m,
            noise,
            sources,
            sector_deg,
            grid_step_deg,
            response,
            noise_reference,
            reference_snapshots,
        )
        super().__init__(setup, method_name(method), lam, tuning)
        self.wavelength_m = setup.wavelength_m
        self._shared = isinstance(learn_array, ArrayPosterior)
        self._posterior = learn_array if isinstance(learn_array, ArrayPosterior) else ArrayPosterior()
        self._recipe = Recipe(method, lam, tuning or Tuning(), solver)
        self._algorithm = self._recipe.algorithm(setup, self._posterior if learn_array else None)
        self._open_edges_deg = [end for end in self.sector_deg if setup.sector.leaves_out(array, end)]
        self._warn_of_setup(setup.warnings)

    def reset(self) -> None:
        """Forget the last solution and what was learnt of the array, as after a retune.

        A posterior that was given as `learn_array` is left to its owner.
        """
        self._algorithm.reset()
        if not self._shared:
            self._posterior.reset()

    @property
    def learnt(self) -> Learnt | None:
        """What the windows so far have shown of the array; None if nothing. Only `auto` learns."""
        return self._posterior.learnt

    def estimate(self, covariance: ArrayLike, snapshots: float | None = None) -> Result:
        """`covariance[i, j]` is the mean of x_i conj(x_j) over `snapshots` independent snapshots.

        Without the count there are no error bars, and weak sources may be missed.
        """
        R, scale = normalised(covariance, self.array.size)
        snapshots = checked_snapshots(snapshots)
        return self._result(R, scale, snapshots, self._algorithm.find(R, snapshots) if scale else None)

    def estimate_many(self, covariances: ArrayLike, snapshots: ArrayLike | None = None) -> list[Result]:
        """For (K, M, M) independent windows, what a fresh estimator would give for each, only sooner.

        `snapshots` is one count, or one for each. The array is taken as declared: nothing that was learnt
        is used or added to, and the stream that `estimate` follows is left as it is.
        """
        R, scales = normalised_stack(covariances, self.array.size)
        counts, results = snapshots_of_each(snapshots, len(R)), []
        for start in range(0, len(R), _BATCH):
            batch = range(len(R))[start : start + _BATCH]
            heard = [k for k in batch if scales[k]]
            found = iter(self._independent.find_many(R[heard], [counts[k] for k in heard]) if heard else ())
            for k in batch:
                results.append(self._result(R[k], scales[k], counts[k], next(found) if scales[k] else None))
        return results

    @cached_property
    def _independent(self) -> Algorithm:
        return self._recipe.algorithm(self._setup)

    def _result(
        self, R: Complexes, scale: float, snapshots: float | None, findings: Findings | None
    ) -> Result:
        if findings is None:
            return self._nothing(R, snapshots, "every channel is silent; check that the array is connected")
        status = findings.status
        notes = self._warn_of_solver(status, depth=2) + findings.notes + self._caveats(R, findings)
        noise, correlation = findings.noise_covariance, _correlation(findings.source_covariance)
        return Result(
            _sources(findings, scale, correlation),
            Spectrum(self._setup.reported(findings.grid_deg), read_only(findings.spectrum * scale)),
            self.method,
            snapshots,
            None if status is None else status.scaled(scale),
            notes,
            None if noise is None else read_only(noise * scale),
            correlation,
            findings.fit,
            findings.noise_model,
        )

    def _caveats(self, R: Complexes, findings: Findings) -> tuple[str, ...]:
        """What the methods cannot see for themselves."""
        setup, angles, notes = self._setup, findings.sources.angles_deg.tolist(), []
        if setup.sources and len(angles) < setup.sources:
            notes.append(f"only {len(angles)} of the {setup.sources} sources asked for could be placed")
        if setup.criterion and angles and self._open_edges_deg:
            notes.append(
                f"{setup.criterion} also counts sources outside the sector, and each of those may show as a "
                "false one inside; widen the sector or leave the count unset"
            )
        if findings.fit is None:  # no detection ran, so nothing has allowed for sources outside the sector
            notes += [
                f"the peak at {end % 360:g} degrees is on the sector's edge, and may come from a source "
                "outside it; widen the sector or use the method auto"
                for end in self._open_edges_deg
                if any(abs(angle - end) < setup.grid_step_deg for angle in angles)
            ]
        if angles and self.method != "auto" and not self.array.level and self.array.axis_deg is None:
            notes.append(
                "this method searches the horizon only, and this array is not level, so a raised source will "
                "be misplaced; use the method auto"
            )
        if angles and not R.item(1).imag and not np.count_nonzero(R.imag):
            notes.append(
                "the covariance is real, so each source shows with a mirror image; "
                "give complex (I/Q or analytic) samples, or use a frequency band for real ones"
            )
        return tuple(notes)


def _sources(findings: Findings, scale: float, correlation: Complexes | None) -> tuple[Source, ...]:
    angles, powers = (values.tolist() for values in findings.sources)
    errors, elevations, elevation_errors, spreads = (
        [None] * len(angles) if values is None else values.tolist()
        for values in (
            findings.std_deg,
            findings.elevation_deg,
            findings.elevation_std_deg,
            findings.spread_deg,
        )
    )
    W = findings.noise_covariance
    noise = None if W is None else max(math.fsum(W.diagonal().real.tolist()) / len(W), LEAST_NOISE)
    return tuple(
        Source(
            angle % 360 % 360,  # twice, because the remainder of a tiny negative number rounds up to 360
            decibels(power) + decibels(scale),
            error,
            None if noise is None else decibels(power / noise),
            elevation,
            elevation_error,
            spread or None,
            echo_of,
            guess=guess,
        )
        for angle, power, error, spread, echo_of, elevation, elevation_error, guess in zip(
            angles,
            powers,
            errors,
            spreads,
            _originals(correlation, len(angles)),
            elevations,
            elevation_errors,
            [False] * len(angles) if findings.guesses is None else findings.guesses.tolist(),
            strict=True,
        )
    )


def _originals(correlation: Complexes | None, count: int) -> list[int | None]:
    """For each source, the strongest earlier one that it is a copy of, and that is no copy itself."""
    originals: list[int | None] = [None] * count
    if correlation is not None and count > 1:
        for k, row in enumerate(correlation.tolist()):
            originals[k] = next((n for n in range(k) if abs(row[n]) >= _COPY and originals[n] is None), None)
    return originals


def _correlation(P: Complexes | None) -> Complexes | None:
    if P is None:
        return None
    if np.count_nonzero(P) == np.count_nonzero(P.diagonal()) == len(P):
        return _uncorrelated(len(P))
    amplitude = np.sqrt(np.maximum(P.diagonal().real, 1e-300))
    correlation = P / amplitude / amplitude[:, None]
    return read_only(correlation / np.maximum(np.abs(correlation), 1))  # an estimate can pass 1


@cache
def _uncorrelated(count: int) -> Complexes:
    return read_only(np.eye(count, dtype=complex))
