"""What is learnt of the array lasts from window to window, and ends when the array may be another."""

from dataclasses import replace

import numpy as np
import pytest

from doastream import ArrayPosterior, Estimator
from doastream.api.patch import ConfigPatch
from doastream.cli.main import main
from doastream.dsp.windows.cumulative import CumulativeWindow
from doastream.dsp.windows.window import Window
from doastream.formats.arrays.calibration import CalibrationTable
from doastream.formats.feed import Block, Loss, Notice
from doastream.runtime.ingest import Ingest
from doastream.runtime.solving.signal_stage import stage_for
from doastream.runtime.solving.solve_stage import SolveStage
from doastream.settings.processing import Settings
from tests.support import bands
from tests.support.files import write_sigmf
from tests.support.scenes import snapshots

BLOCK = Block(snapshots(61, 100), frequency_hz=3e8)
SETTINGS = Settings(array="ula:6:0.5", wavelength=1, window=100)


@pytest.fixture
def ages(monkeypatch):
    """For each estimate, how many its estimator had made since it was built or reset."""
    seen, counts, estimate = [], {}, Estimator.estimate

    def counted(self, *args, **options):
        seen.append(counts.get(self, 0))
        counts[self] = seen[-1] + 1
        return estimate(self, *args, **options)

    monkeypatch.setattr(Estimator, "estimate", counted)
    monkeypatch.setattr(Estimator, "reset", lambda self: counts.pop(self, None))
    return seen


def solve(ingest, stage, now_s, block=BLOCK):
    ingest.handle(block, now_s)
    stage.solve_window(ingest.take(now_s))


@pytest.mark.parametrize(
    ("item", "frequency_hz", "now_s", "kept"),
    [
        (Loss("gap", "lost"), 3e8, 1.2, True),
        (Notice("calibrating", "noise source on"), 3e8, 1.2, True),
        (Loss("gap", "a long silence"), 3e8, 60, True),
        (Loss("gap", "lost"), 3.01e8, 1.2, False),
        (Notice("retuned", "retuned"), 3e8, 1.2, False),
        (Notice("restarted", "restarted"), 3e8, 1.2, False),
    ],
)
def test_only_a_retune_or_restart_makes_it_forget(ages, item, frequency_hz, now_s, kept):
    ingest, stage = Ingest(SETTINGS), SolveStage(SETTINGS)
    solve(ingest, stage, 1.0)
    solve(ingest, stage, 1.1)
    ingest.handle(item, 1.15)
    for step_s in (0, 0.1):
        solve(ingest, stage, now_s + step_s, replace(BLOCK, frequency_hz=frequency_hz))
    assert ages == ([0, 1, 2, 3] if kept else [0, 1, 0, 1])


@pytest.mark.parametrize("wavelength", [1, None])
@pytest.mark.parametrize(
    ("change", "kept"), [({"heading": 5}, True), ({"window": 50}, True), ({"noise": "band:1"}, False)]
)
def test_a_change_that_does_not_concern_the_estimator_keeps_it(ages, wavelength, change, kept):
    before = Settings(array="ula:6:0.5", wavelength=wavelength, wave_speed=3e8, window=100)
    ingest, stage, after = Ingest(before), SolveStage(before), ConfigPatch(**change).applied_to(before)
    ingest.handle(Notice("restarted", "restarted"), 0.9)
    solve(ingest, stage, 1.0)
    ingest.reconfigure(after)
    solve(ingest, stage.reconfigured(after), 1.1)
    assert ages == [0, int(kept)]


def test_directions_over_time_forget_at_a_retune_under_a_fixed_wavelength(ages, tmp_path):
    captures = [{"core:frequency": 3e8}, {"core:sample_start": 300, "core:frequency": 3.01e8}]
    take = write_sigmf(tmp_path / "take", snapshots(61, 600), captures)
    flags = ["--array", "ula:6:0.5", "--wavelength", "1", "--window", "100", "--update-rate", "10"]
    assert main(["estimate", str(take), *flags, "--output", str(tmp_path / "a.csv")]) == 0
    assert ages == [0, 1, 2, 0, 1, 2]


def hear(stage, *angles_deg, retunes=0):
    """The directions that are learnt after a source has stood at each of these."""
    for angle_deg in angles_deg:
        x = snapshots(angle_deg, 200, seed=angle_deg)
        stage.solve_window(Window(x.T @ x.conj() / len(x), len(x), None, retunes=retunes))
    learnt = stage.learning.refresh()
    return learnt.directions if learnt else 0


@pytest.mark.parametrize(
    ("change", "kept"),
    [
        ({"noise": "band:1", "sector": (20, 160), "sources": 1}, True),
        ({"method": "music"}, True),
        ({"signals": "auto"}, True),
        ({"learn_array": False}, False),
        ({"channels": (5, 4, 3, 2, 1, 0)}, False),
    ],
)
def test_only_a_change_of_the_array_is_forgotten(change, kept):
    stage = stage_for(SETTINGS)
    hear(stage, 50, 80)
    there_and_back = stage_for(SETTINGS, stage_for(SETTINGS.model_copy(update=change), stage))
    assert hear(there_and_back, 120) == (3 if kept else 1)


def test_a_retune_or_another_calibration_starts_it_again():
    stage = stage_for(SETTINGS)
    assert (hear(stage, 50, 80), hear(stage, 120, retunes=1)) == (2, 1)
    calibrated = stage_for(SETTINGS.with_calibration("live 1", CalibrationTable(np.ones(6, complex))), stage)
    assert (hear(calibrated), hear(stage)) == (0, 1)


def test_it_can_be_turned_off():
    assert hear(stage_for(ConfigPatch(learn_array=False).applied_to(SETTINGS)), 50, 80) == 0


def test_all_signals_teach_one_posterior_until_a_retune():
    emitters = [bands.Emitter(-1e6, 20, 30), bands.Emitter(-2e5, 130, 30), bands.Emitter(9e5, 300, 30)]
    total = CumulativeWindow(settings := bands.settings_for(signals="auto"), scan=True)
    for block in bands.blocks(bands.band(emitters, 0.06, np.random.default_rng(1))):
        total.add(block)
    stage, window = stage_for(settings), total.window()._replace(retunes=1)
    stage.solve_window(window)
    assert hear(stage) == 3
    stage.solve_window(window._replace(retunes=2, survey=window.survey._replace(signals=())))
    assert hear(stage) == 0


def test_a_change_of_the_array_is_logged_once(monkeypatch, caplog):
    stage = stage_for(SETTINGS)
    hear(stage, 50)
    monkeypatch.setattr(ArrayPosterior, "learnt", replace(stage.learning.learnt, changes=1))
    hear(stage), hear(stage)
    assert caplog.text.count("the array has changed") == 1
