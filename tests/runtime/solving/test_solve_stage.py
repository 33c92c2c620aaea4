from dataclasses import fields, replace

import numpy as np
import pytest

from doastream import Estimator, Fit, Source, Tuning
from doastream.dsp.windows.window import Window
from doastream.errors import DoaError, InputError, SetupError
from doastream.logs import printable
from doastream.runtime.solving.plain_values import served
from doastream.runtime.solving.signal_stage import stage_for
from doastream.runtime.solving.solve_stage import SolveStage
from doastream.runtime.solving.track_stage import TrackStage
from doastream.settings.processing import Settings
from doastream.settings.tuning import TUNING_FIELDS
from tests.support.scenes import snapshots

SAMPLES = snapshots(61, 500).astype(complex)
COVARIANCE = SAMPLES.T @ SAMPLES.conj() / 500


def test_a_set_wavelength_wins_over_the_inputs_with_a_warning():
    stage = SolveStage(Settings(array="ula:6:0.5", wavelength=1, wave_speed=300))
    assert stage.solve_window(Window(COVARIANCE, 500, 150)).sources[0]["angle_deg"] == pytest.approx(
        61, abs=0.3
    )
    assert "150 Hz" in stage.warnings[-1]


def test_without_any_wavelength_there_is_no_answer():
    with pytest.raises(InputError, match="--wavelength"):
        SolveStage(Settings(array="ula:6:0.5")).solve_window(Window(COVARIANCE, 500, None))


def test_a_hopeless_set_up_is_refused_before_the_wavelength_is_known():
    with pytest.raises(SetupError, match="covers the whole"):
        SolveStage(Settings(array="ula:6:0.5", noise="band:5"))


def test_every_tuning_field_is_a_setting():
    assert set(TUNING_FIELDS.values()) == {field.name for field in fields(Tuning)}
    assert TUNING_FIELDS.keys() <= Settings.model_fields.keys()


@pytest.mark.filterwarnings("ignore::doastream.errors.ConvergenceWarning")
@pytest.mark.parametrize(("budget", "truncated"), [(1e-9, True), ("inf", False)])
def test_a_solve_cut_short_says_so(budget, truncated):
    stage = SolveStage(Settings(array="ula:6:0.5", wavelength=1, method="two-step", time_budget=budget))
    assert stage.solve_window(Window(COVARIANCE, 500, None)).truncated is truncated


@pytest.mark.parametrize(
    ("live", "budget", "limits"),
    [(False, None, (np.inf, 1)), (True, None, (1, np.inf)), (False, 5, (5, np.inf))],
)
def test_only_the_live_service_has_a_time_budget_unasked(live, budget, limits):
    settings = Settings(array="ula:6:0.5", wavelength=1, time_budget=budget)
    first = stage_for(settings, live=live)
    for stage in (first, stage_for(settings.model_copy(update={"method": "joint"}), first, live)):
        tuning = stage._estimator.tuning
        assert (tuning.time_budget_s, tuning.work_limit) == limits


def test_a_numerical_failure_costs_one_window_and_the_warm_start(monkeypatch):
    stage, resets = SolveStage(Settings(array="ula:6:0.5", wavelength=1)), []
    with monkeypatch.context() as patch:
        patch.setattr(Estimator, "estimate", lambda *_, **__: np.linalg.inv(np.zeros((2, 2))))
        patch.setattr(Estimator, "reset", lambda self: resets.append(self))
        with pytest.raises(DoaError, match="LinAlgError"):
            stage.solve_window(Window(COVARIANCE, 500, None))
    assert len(resets) == 1
    assert stage.solve_window(Window(COVARIANCE, 500, None)).sources[0]["angle_deg"] == pytest.approx(
        61, abs=0.3
    )


def test_only_finite_numbers_are_served():
    result = Estimator(Settings(array="ula:6:0.5").geometry, 1.0).estimate(COVARIANCE, 500)
    odd = replace(
        result,
        sources=(Source(61, 0, np.inf, np.nan),),
        correlation=np.full((1, 1), np.nan + 0j),
        fit=Fit(np.inf, False),
    )
    estimate = served(odd, 500, 1.0)
    assert (estimate.sources[0]["std_deg"], estimate.sources[0]["snr_db"]) == (180, None)
    assert (estimate.correlation, estimate.fit["misfit"]) == (None, None)
    with pytest.raises(FloatingPointError):
        served(replace(result, sources=(Source(np.nan, 0),)), 500, 1.0)


def test_a_new_epoch_starts_new_tracks():
    settings = Settings(array="ula:6:0.5", wavelength=1, heading=90)
    estimate, tracks, seen = (
        SolveStage(settings).solve_window(Window(COVARIANCE, 500, None)),
        TrackStage(settings, 5),
        [],
    )
    for n, epoch in enumerate((0, 0, 1, 1)):
        tracks.label(estimate, Window(COVARIANCE, 500, None, epoch, n, n, n, 0.1), 1.0)
        seen.append(estimate.sources[0]["track_id"])
    assert seen == [5, 5, 6, 6]
    assert estimate.sources[0]["smoothed_bearing_deg"] == pytest.approx(29, abs=0.3)


def test_logged_text_stays_on_one_line():
    assert printable("a\nb\x1b[2Jé") == "a\\nb\\x1b[2Jé"
