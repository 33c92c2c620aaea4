"""With --signals: an estimator for each signal, at its own wavelength. See docs/guide/signals.md."""

import time
from dataclasses import dataclass

import numpy as np

from doastream.dsp.signals.scanner import SignalWindow, Survey
from doastream.dsp.windows.window import Window
from doastream.errors import InputError
from doastream.model.types import Floats
from doastream.runtime.messages import BandSpectrum, Beam, Estimate, SignalEstimate
from doastream.runtime.solving.learning import Learning
from doastream.runtime.solving.merging import merged
from doastream.runtime.solving.plain_values import flag_distortion
from doastream.runtime.solving.solve_stage import SolveStage
from doastream.settings.processing import Settings

# An estimator serves until its signal has moved by this share of its width, or of its frequency.
_DRIFT, _LEAST_DRIFT = 0.25, 1e-5
# A live result is sent after so long, even if signals are unsolved. Each one costs a pass over all of them.
_SLICE_S, _SLICE_OF_STALE = 0.5, 0.25
# The turns of phase across the array by which a signal's two edges may differ.
_MOST_SMEAR = 0.1
_TOO_WIDE = "the signal is too wide for one wavelength, so its directions may be wrong; for sound, use --band"
_WAITING = "it is waiting for its turn to be solved"


@dataclass(slots=True)
class _Solved:
    stage: SolveStage
    tuned_hz: float
    end_s: float
    heard: SignalEstimate


class SignalStage:
    """Stands in for a `SolveStage`. A `live` one leaves for next time the signals that it has no time for."""

    def __init__(self, settings: Settings, live: bool = False, learning: Learning | None = None) -> None:
        self._settings, self._live = settings, live
        self._single = settings.model_copy(update={"signals": None})
        self._centre = SolveStage(self._single, learning=learning)
        self.learning = self._centre.learning
        """All signals share it."""
        self._solved: dict[int, _Solved] = {}
        self._queue: dict[int, SignalWindow] = {}
        """The newest window of each unsolved signal, in the order in which they began to wait."""
        self._epoch = self._retunes = 0
        self._beam, self._grid = Beam(), b""
        self.wavelength_m = self._centre.wavelength_m
        """That of the centre frequency."""
        self.warnings = self._centre.warnings

    @property
    def sector_deg(self) -> tuple[float, float]:
        return self._centre.sector_deg

    def beam(self, window: Window) -> tuple[Floats, Floats]:
        """That of the strongest signal."""
        return np.frombuffer(self._beam.angles_deg), np.frombuffer(self._beam.power)

    def solve_window(self, window: Window) -> Estimate:
        started, survey = time.perf_counter(), window.survey
        assert survey is not None
        centre_hz, settings, solved, queue = (
            self._centre_hz(window),
            self._settings,
            self._solved,
            self._queue,
        )
        if window.epoch != self._epoch:
            solved.clear()
            queue.clear()
        self._epoch, self._retunes = window.epoch, window.retunes
        self.learning.follow(window)
        # A burst that ended while it waited is still owed its turn.
        survey = survey.including(queue.values(), settings.max_signals)
        signals = {signal.id: signal for signal in survey.signals if centre_hz + signal.offset_hz > 0}
        self._forget_all_but(signals, survey.remembered)
        queue |= {n: each for n, each in signals.items() if n not in solved or solved[n].end_s != each.end_s}
        slice_s = max(settings.period_s, min(_SLICE_S, _SLICE_OF_STALE * settings.stale_after))
        loudest = max((each.covariance.diagonal().real.mean() for each in signals.values()), default=0.0)
        while queue and not (self._live and time.perf_counter() - started > slice_s):
            self._solve(queue.pop(next(iter(queue))), centre_hz, loudest if window.clipped else None)
        heard = [self._heard(signal, centre_hz, survey.now_s) for signal in signals.values()]
        if served := [each for each in heard if not each.waiting]:  # the wavelength that aliases first
            self.warnings = solved[max(served, key=lambda each: each.frequency_hz).id].stage.warnings
        notes = (*self._notes(survey, len(heard) - len(served)), *_why_no_direction(served))
        whole = Estimate(settings.method, 0, 0.0, [], None, notes, b"", b"")
        estimate, self._beam = merged(whole._replace(radio=_radio(survey, centre_hz, len(queue))), heard)
        return estimate._replace(solve_ms=round(1e3 * (time.perf_counter() - started), 3))

    def _heard(self, signal: SignalWindow, centre_hz: float, now_s: float) -> SignalEstimate:
        """Its last result, unless there is none or a stale one is all that its wait has left."""
        last = self._solved.get(signal.id)
        if last and (signal.id not in self._queue or now_s - last.end_s <= self._settings.stale_after):
            return last.heard._replace(age_s=round(now_s - last.end_s, 6))
        nothing = Estimate(self._settings.method, signal.snapshots, 0.0, [], None, (_WAITING,), b"", b"")
        heard = _described(signal, centre_hz, nothing, Beam())
        return heard._replace(age_s=round(now_s - signal.end_s, 6), waiting=True)

    def _centre_hz(self, window: Window) -> float:
        settings = self._settings
        centre_hz = settings.centre_hz(window.frequency_hz)
        if centre_hz is None:
            if not settings.wavelength:
                raise InputError("the input does not state its frequency; give --frequency")
            centre_hz = settings.wave_speed / settings.wavelength
        self.wavelength_m = settings.wavelength or (settings.wave_speed / centre_hz if centre_hz else None)
        return centre_hz

    def _solve(self, signal: SignalWindow, centre_hz: float, clipped_power: float | None) -> None:
        """`clipped_power` is that of the loudest signal, while the receiver clips."""
        hz, last = centre_hz + signal.offset_hz, self._solved.get(signal.id)
        if last and abs(hz - last.tuned_hz) <= max(_DRIFT * signal.bandwidth_hz, _LEAST_DRIFT * hz):
            stage, tuned_hz = last.stage, last.tuned_hz
        else:
            given_m = self._settings.wavelength if centre_hz else None
            tuning = {
                "wavelength": given_m and given_m * centre_hz / hz,
                "frequency": None if given_m else hz,
            }
            stage, tuned_hz = (
                SolveStage(self._single.model_copy(update=tuning), self._live, self.learning),
                hz,
            )
        smear = signal.bandwidth_hz * self._settings.geometry.aperture_m / self._settings.wave_speed
        notes = (_TOO_WIDE,) * (smear > _MOST_SMEAR)
        window = Window(signal.covariance, signal.snapshots, None, retunes=self._retunes, notes=notes)
        estimate = stage.solve_window(window)
        if clipped_power:
            estimate = flag_distortion(estimate, 10 * np.log10(clipped_power))
        # One copy of a grid serves every signal, also on the way to the API.
        self._grid = estimate.angles_deg if estimate.angles_deg != self._grid else self._grid
        beam = Beam(*(values.tobytes() for values in stage.beam(window)))
        heard = _described(signal, centre_hz, estimate._replace(angles_deg=self._grid), beam)
        for source in estimate.sources:
            source.update(
                frequency_hz=heard.frequency_hz, bandwidth_hz=heard.bandwidth_hz, signal_id=heard.id
            )
        self._solved[signal.id] = _Solved(stage, tuned_hz, signal.end_s, heard)

    def _forget_all_but(self, signals: dict[int, SignalWindow], remembered: frozenset[int]) -> None:
        """The latest of the silent ones that may come back keep their estimators too."""
        for number in self._queue.keys() - signals.keys():
            del self._queue[number]
        solved = self._solved
        silent = sorted((solved.keys() & remembered) - signals.keys(), key=lambda n: -solved[n].end_s)
        for number in solved.keys() - signals.keys() - set(silent[: self._settings.max_signals]):
            del solved[number]

    def _notes(self, survey: Survey, waiting: int) -> tuple[str, ...]:
        notes = []
        if survey.left_out:
            most = self._settings.max_signals
            served = f"{most} strongest signals are" if most > 1 else "strongest signal is"
            notes.append(f"only the {served} served, and {survey.left_out} left out; raise --max-signals")
        if survey.too_wide:
            notes.append(
                "the channels share something too wide to be told from the noise floor; "
                "if it is a signal, name it as OFFSET:WIDTH or leave out --signals"
            )
        if survey.in_spike:
            notes.append(
                "a named channel lies at the centre, which is left out with the DC spike; "
                "tune beside it, or give --no-remove-dc"
            )
        if self._queue:
            count = f", and {waiting} {'are' if waiting > 1 else 'is'} waiting" if waiting else ""
            notes.append(f"there is not time to solve every signal each time, so they take turns{count}")
        return tuple(notes)


def _described(signal: SignalWindow, centre_hz: float, estimate: Estimate, beam: Beam) -> SignalEstimate:
    figures = (round(each, 1) for each in (centre_hz + signal.offset_hz, signal.bandwidth_hz, signal.snr_db))
    frequency_hz, bandwidth_hz, snr_db = figures
    return SignalEstimate(signal.id, frequency_hz, bandwidth_hz, snr_db, 0.0, signal.span_s, estimate, beam)


def _why_no_direction(signals: list[SignalEstimate]) -> list[str]:
    """Signals that all give nothing must not read as a quiet band."""
    if any(heard.estimate.detected for heard in signals):
        return []
    return [f"no signal gives a direction: {note}" for heard in signals for note in heard.estimate.notes][:1]


def _radio(survey: Survey, centre_hz: float, deferred: int) -> BandSpectrum:
    first = len(survey.power_db) // 2 if survey.is_real else 0
    half_hz = survey.sample_rate_hz / 2
    return BandSpectrum(
        centre_hz - (0.0 if survey.is_real else half_hz),
        centre_hz + half_hz,
        survey.power_db[first:].tobytes(),
        survey.floor_db[first:].tobytes(),
        survey.left_out,
        deferred,
    )


Stage = SolveStage | SignalStage


def stage_for(settings: Settings, earlier: Stage | None = None, live: bool = False) -> Stage:
    """Raises SetupError if none can work. It takes over from an `earlier` one what still holds."""
    if isinstance(earlier, SolveStage) and not settings.signals:
        return earlier.reconfigured(settings)
    learning = earlier.learning if earlier else None
    return (SignalStage if settings.signals else SolveStage)(settings, live, learning)
