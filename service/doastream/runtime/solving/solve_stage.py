"""From settings and a window to the estimate that is served."""

import math
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from doastream.dsp.background import MeasuredBackground, Reception
from doastream.dsp.windows.window import Window
from doastream.errors import AliasingWarning, ConvergenceWarning, DoaError, InputError
from doastream.estimation.estimator import Estimator
from doastream.estimation.phrases import on_the_input
from doastream.estimation.result import Result
from doastream.estimation.tuning import DEFAULT_BUDGET_S, Tuning
from doastream.estimation.wideband import WidebandEstimator
from doastream.model.types import Floats
from doastream.runtime.messages import Estimate
from doastream.runtime.solving.beam import Beamformer
from doastream.runtime.solving.learning import Learning
from doastream.runtime.solving.plain_values import flag_distortion, served
from doastream.settings.processing import Settings
from doastream.settings.tuning import TUNING_FIELDS

SQUELCHED = "the squelch is closed: nothing rises far enough above the noise floor"
_REFERENCED = "a noise reference is in use, and hides whatever was on while it was measured"
_NO_BEARING = (
    "the array is a line that is not level, so its angles are to its axis and give no compass bearing; "
    "leave out --heading, or check the z column"
)
# A 1% error in the wavelength moves a source at 45 degrees by about half a degree.
_WAVELENGTH_TOLERANCE = 0.01
_TRIAL_BINS = 16
# Settings that neither shape the estimator nor change the signal that it hears.
_INCIDENTAL = {
    *("heading", "heading_std", "declination", "latitude", "longitude"),
    *("window", "window_seconds", "squelch", "bandwidth"),
}


def silence_library_warnings() -> None:
    """For processes that report these sentences themselves, without Python's file and line."""
    warnings.simplefilter("ignore", AliasingWarning)
    warnings.simplefilter("ignore", ConvergenceWarning)


def check_takes_reference(settings: Settings) -> None:
    """SetupError if no window could be solved against a noise reference."""
    stage, white = SolveStage(settings), np.eye(settings.geometry.size, dtype=complex)
    covariance = np.array([white] * len(stage._wavelengths_m)) if settings.band else white
    stage._build(stage._wavelengths_m, MeasuredBackground(covariance, 10**6, Reception(None, None, None)))


class SolveStage:
    """Keeps an estimator that suits the input's frequency. Raises SetupError if none can work.

    Only a `live` one has a time budget that the settings do not give.
    """

    def __init__(self, settings: Settings, live: bool = False, learning: Learning | None = None) -> None:
        self._settings, self._live = settings, live
        self.learning = learning.under(settings) if learning else Learning(settings)
        self._frequency_hz: float | None = None
        self.wavelength_m = settings.wavelength_m()
        """For a band, that of its middle."""
        self.warnings: tuple[str, ...] = ()
        self._beamformer: Beamformer | None = None
        self._elevations_deg: list[float] = []
        self._retunes = 0
        # Until the input tells the wavelengths, harmless ones let everything else be refused at the start.
        if settings.band:
            self.wavelength_m = 2 * settings.wave_speed / sum(settings.band)
            self._build(settings.wave_speed / np.linspace(*settings.band, _TRIAL_BINS + 1)[1:])
        else:
            self._build(np.array([self.wavelength_m or 4 * settings.geometry.aperture_m]))
            if self.wavelength_m:
                self._tune(None)

    def reconfigured(self, settings: Settings) -> "SolveStage":
        """A stage for other settings, checked against the present input. This one stays as it is.

        Both share what is learnt of the array, and the estimator, unless the change concerns them. So only
        one of them may solve at a time.
        """
        stage = SolveStage(settings, self._live, self.learning)
        if settings.band and settings.band == self._settings.band:
            stage._tune_band(self._wavelengths_m)
        elif self._frequency_hz is not None and not settings.band:
            stage._tune(self._frequency_hz)
        # Read in this order, a solve that runs meanwhile can at worst cause one reset too many.
        stage._retunes, background, estimator = self._retunes, self._background, self._estimator
        if (
            isinstance(estimator, Estimator)
            and estimator.wavelength_m == stage.wavelength_m
            and settings.model_dump(exclude=_INCIDENTAL) == self._settings.model_dump(exclude=_INCIDENTAL)
        ):
            stage._estimator, stage._background = estimator, background
        return stage

    @property
    def sector_deg(self) -> tuple[float, float]:
        return self._estimator.sector_deg

    def beam(self, window: Window) -> tuple[Floats, Floats]:
        """The angles and power of the conventional beam, for the window that was solved last."""
        if self._beamformer is None:
            array, is_band = self._settings.geometry, bool(self._settings.band)
            response = None if is_band else self._settings.response_at(float(self._wavelengths_m[0]))
            self._beamformer = Beamformer(array, self._wavelengths_m.tolist(), self.sector_deg, response)
        return self._beamformer.angles_deg, self._beamformer.power(window.covariance, self._elevations_deg)

    def solve_window(self, window: Window) -> Estimate:
        settings = self._settings
        if window.wavelengths_m is not None:
            self._tune_band(window.wavelengths_m)
        elif not settings.band and (window.frequency_hz != self._frequency_hz or self.wavelength_m is None):
            self._tune(window.frequency_hz)
        if window.background is not self._background:
            self._build(self._wavelengths_m, window.background)
        self.learning.follow(window)
        if window.retunes != self._retunes:  # its last solution holds at one tuning of one receiver
            self._estimator.reset()
            self._retunes = window.retunes
        started = time.perf_counter()
        try:
            result = self._estimate(window)
            if result.sources and self.learning.check(window, float(self._wavelengths_m[0])):
                result = self._estimate(window)
            if notes := (*window.notes, *[_REFERENCED] * (self._live and window.background is not None)):
                result = replace(result, notes=(*result.notes, *notes))
            if settings.band and window.notes and not result.sources:  # too few frames to vouch for silence
                result = replace(result, fit=None)
            if settings.channels and result.fit and (dead := result.fit.dead_channels):
                result = replace(result, notes=(*result.notes, *on_the_input(dead, settings.channels)))
            solve_ms = 1e3 * (time.perf_counter() - started)
            self._elevations_deg = [source.elevation_deg or 0.0 for source in result.sources]
            tuned_hz = settings.tuned_hz(window.frequency_hz)
            estimate = served(result, window.snapshots, solve_ms)._replace(tuned_hz=tuned_hz)
            if window.clipped and result.sources:
                return flag_distortion(estimate, max(source.power_db for source in result.sources))
            return estimate
        except DoaError:
            raise
        except Exception as error:
            # Whatever went wrong may live on in what is remembered, and would then fail every later window.
            self._estimator.reset()
            self.learning.forget()
            raise DoaError(
                f"the solve failed ({error!r:.200}); if this repeats, check the input or try another --method"
            ) from error

    def _estimate(self, window: Window) -> Result:
        estimator, R = self._estimator, window.covariance
        if not window.snapshots:  # silence gives the empty result on this estimator's grid
            silence = np.zeros((len(self._wavelengths_m), *R.shape)) if self._settings.band else R
            return replace(estimator.estimate(silence), notes=(SQUELCHED,), noise_covariance=None)
        if isinstance(estimator, WidebandEstimator):
            return estimator.estimate(
                R,
                window.snapshots,
                unweighted=window.unweighted,
                cells=window.cells,
                expected=window.expected,
            )
        return estimator.estimate(R, snapshots=window.snapshots)

    def _tune_band(self, wavelengths_m: Floats) -> None:
        if not np.array_equal(wavelengths_m, self._wavelengths_m):
            self._build(wavelengths_m)
        self.warnings = self._standing_warnings()

    def _tune(self, frequency_hz: float | None) -> None:
        settings = self._settings
        wavelength_m = settings.wavelength_m(frequency_hz)
        if wavelength_m is None:
            raise InputError("the input does not state its frequency; give --wavelength or --frequency")
        if wavelength_m != self._wavelengths_m[0]:
            self._build(np.array([wavelength_m]))
        self._frequency_hz, self.wavelength_m = frequency_hz, wavelength_m
        calibration, response = settings.calibration_table, settings.response_table
        doubts = (
            None
            if calibration is None
            else calibration.warning(settings.selected_hz(frequency_hz), wavelength_m),
            None if response is None else response.warning(settings.geometry, wavelength_m),
        )
        self.warnings = (*self._standing_warnings(), *self._disagreement(wavelength_m), *filter(None, doubts))

    def _standing_warnings(self) -> tuple[str, ...]:
        settings = self._settings
        is_heading_idle = (settings.heading is not None or bool(settings.gps)) and not settings.has_azimuth
        return (*self._estimator.warnings, *[_NO_BEARING] * is_heading_idle)

    def _disagreement(self, wavelength_m: float) -> tuple[str, ...]:
        heard_hz = 0.0 if self._frequency_hz is None else self._frequency_hz + (self._settings.offset or 0.0)
        implied_m = self._settings.wave_speed / heard_hz if heard_hz > 0 else wavelength_m
        if math.isclose(implied_m, wavelength_m, rel_tol=_WAVELENGTH_TOLERANCE):
            return ()
        return (
            f"the input's frequency of {heard_hz:g} Hz means a wavelength of {implied_m:.4g} m, "
            f"but {wavelength_m:.4g} m is set and used; check --wavelength, --frequency and --wave-speed",
        )

    def _build(self, wavelengths_m: Floats, background: MeasuredBackground | None = None) -> None:
        settings = self._settings
        shared: dict[str, Any] = {
            **{name: getattr(settings, name) for name in ("noise", "method", "sources", "lam", "solver")},
            "sector_deg": settings.sector,
            "body": settings.body,
            "grid_step_deg": settings.grid_step,
        }
        if background is not None:
            shared |= {"noise_reference": background.covariance, "reference_snapshots": background.snapshots}
        tuning = Tuning(**{field: getattr(settings, name) for name, field in TUNING_FIELDS.items()})
        if self._live and tuning.time_budget_s is None:
            tuning = replace(tuning, time_budget_s=DEFAULT_BUDGET_S)
        self._estimator: Estimator | WidebandEstimator = (
            WidebandEstimator(settings.geometry, wavelengths_m, tuning=tuning, **shared)
            if settings.band
            else Estimator(
                settings.geometry,
                float(wavelengths_m[0]),
                tuning=tuning,
                response=settings.response_table,
                learn_array=self.learning.posterior if settings.learns else False,
                **shared,
            )
        )
        self._wavelengths_m, self._background = wavelengths_m, background
        self._beamformer = None
