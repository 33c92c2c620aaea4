"""What was measured or learnt before counts again only if a signal fits it."""

import numpy as np
import pytest

from doastream.dsp.windows.window import Window
from doastream.errors import InputError
from doastream.formats.arrays.calibration import CalibrationTable
from doastream.runtime.solving.signal_stage import stage_for
from doastream.settings.processing import Settings
from tests.support.scenes import snapshots

RING = Settings(array="uca:5:0.35", wave_speed=3e8)
CABLES, OTHER_CABLES = np.exp(1j * np.radians([[0, 70, -120, 160, 35], [0, -95, 40, 10, 170]]))
PLACES = (10, 75, 130, 200, 260, 320, 165)


def started(settings, saved=None):
    stage = stage_for(settings)
    stage.learning.saved = saved or {}
    return stage


def hear(stage, angle_deg, gains=1, frequency_hz=3e8, retunes=0):
    """The strongest direction."""
    positions_m = stage._settings.geometry.positions_m[:, :2]
    x = gains * snapshots(angle_deg, 1000, positions_m=positions_m, wavelength_m=3e8 / (frequency_hz or 3e8))
    try:
        estimate = stage.solve_window(Window(x.T @ x.conj() / len(x), len(x), frequency_hz, retunes=retunes))
    finally:
        stage.learning.refresh()
    return estimate.sources[0]["angle_deg"]


@pytest.fixture(scope="module")
def saved():
    stage = started(RING)
    for angle_deg in PLACES:
        hear(stage, angle_deg, CABLES)
    assert stage.learning.learnt.in_use
    return stage.learning.saved


def test_learnt_phases_are_right_from_the_first_window(saved):
    stage = started(RING, saved)
    assert hear(stage, 27, CABLES) == pytest.approx(27, abs=0.5)
    assert stage.learning.learnt.directions == len(PLACES) + 1 and "and fit" in stage.learning.note


def test_after_the_receiver_restarts_nothing_is_served_until_it_is_learnt_again(saved):
    stage, served = started(RING, saved), []
    for angle_deg in (27, *PLACES, 45):
        try:
            served.append(hear(stage, angle_deg, OTHER_CABLES) - angle_deg)
        except InputError as error:
            assert "do not fit" in str(error)
    assert 0 < len(served) < len(PLACES) and np.abs(served).max() < 1


def test_each_tuning_keeps_its_own(saved):
    stage = started(RING, saved)
    hear(stage, 27, frequency_hz=3.3e8)
    assert stage.learning.learnt.directions == 1 and "set aside" in stage.learning.note
    assert hear(stage, 27, CABLES, retunes=1) == pytest.approx(27, abs=0.5)


def test_turning_learning_off_forgets_them(saved):
    assert (
        stage_for(RING.model_copy(update={"learn_array": False}), started(RING, saved)).learning.saved == {}
    )


def test_a_line_is_restored_under_another_sector_and_wavelength():
    line, gains = Settings(array="ula:5:0.4", wave_speed=3e8), CABLES**0.1
    stage = started(line)
    *_, last = (hear(stage, angle_deg, gains) for angle_deg in (40, 65, 90, 115, 140, 52))
    other = started(line.model_copy(update={"sector": (20, 160), "offset": 1e5}), stage.learning.saved)
    assert hear(other, 52, gains) == pytest.approx(last, abs=0.3)
    assert other.learning.learnt.gains == pytest.approx(stage.learning.learnt.gains, abs=0.01)


@pytest.mark.parametrize("method", ["auto", "music"])
def test_a_measured_calibration_is_checked_after_each_restart_of_the_receiver(method):
    settings = RING.model_copy(update={"method": method})
    stage = started(settings.with_calibration("live 1", CalibrationTable(CABLES)))
    assert hear(stage, 27) == pytest.approx(27, abs=0.5)
    with pytest.raises(InputError, match="withheld"):
        hear(stage, 27, OTHER_CABLES / CABLES, retunes=1)
    assert hear(stage, 27, retunes=2) == pytest.approx(27, abs=0.5)


def test_a_source_with_a_strong_echo_passes_if_it_was_heard_before():
    settings = RING.model_copy(update={"method": "music"}).with_calibration(
        "live 1", CalibrationTable(CABLES)
    )
    before, echo = started(settings), 1 + 0.9 * OTHER_CABLES
    hear(before, 100)
    angle_deg = hear(before, 27, echo)
    assert hear(started(settings, before.learning.saved), 27, echo) == angle_deg
    with pytest.raises(InputError):
        hear(started(settings), 27, echo)


def test_a_calibration_that_was_just_measured_is_not_checked():
    settings = RING.with_calibration("live 1", CalibrationTable(CABLES))
    x = OTHER_CABLES * snapshots(27, 1000, positions_m=RING.geometry.positions_m[:, :2])
    window = Window(x.T @ x.conj() / len(x), len(x), 3e8, freshly_calibrated=True)
    assert started(settings).solve_window(window).sources
    with pytest.raises(InputError, match="withheld"):
        started(settings).solve_window(window._replace(freshly_calibrated=False))
