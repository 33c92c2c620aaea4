import numpy as np
import pytest

from tests.estimation.wideband.test_wideband import (
    CIRCLE,
    LINE,
    LOPSIDED,
    RATE,
    SAMPLES,
    SQUARE,
    angles,
    hiss,
    locate,
    talker,
    wave,
)
from tests.estimation.wideband.test_wideband_background import learnt

pytestmark = pytest.mark.filterwarnings("error")


def tones(array, angle_deg, *hertz):
    towards = [np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))]
    time_s = np.arange(SAMPLES)[:, None] / RATE + array.positions_m @ towards / 343
    return sum(np.sin(2 * np.pi * f * time_s + f) for f in hertz)


@pytest.mark.parametrize("array", [LINE, CIRCLE, SQUARE, LOPSIDED])
@pytest.mark.parametrize("hertz", [[1213.7], [1500, 2345, 3111], np.arange(1100, 3700, 220)])
@pytest.mark.parametrize("noise", [1e-5, 0.5])
def test_tones_from_one_place_are_one_source(array, hertz, noise):
    result = locate(array, tones(array, 40, *hertz) + hiss(array, noise))
    assert angles(result) == pytest.approx([40], abs=1)
    assert result.sources[0].power_db == pytest.approx(10 * np.log10(len(hertz) / 2), abs=1)
    assert result.fit.good


@pytest.mark.parametrize("method", ["music", "capon", "bartlett", "socp"])
@pytest.mark.parametrize("noise", [1e-6, 0.1])
def test_every_method_gives_a_tone(method, noise):
    x = tones(SQUARE, 70, 2010) + hiss(SQUARE, noise)
    assert angles(locate(SQUARE, x, method=method, grid_step_deg=1)) == pytest.approx([70], abs=1)


def test_alarms_beside_a_talker_are_sources_of_their_own():
    beeps = (np.arange(SAMPLES) // 2000 % 2)[:, None]
    x = tones(CIRCLE, 200, 3100) * beeps + tones(CIRCLE, 300, 1800) + 0.3 * wave(CIRCLE, talker(1), 60)
    assert angles(locate(CIRCLE, x + hiss(CIRCLE, 0.03))) == pytest.approx([300, 200, 60], abs=2)


def test_an_aliased_tone_says_so_until_a_sector_settles_it():
    x = tones(LINE, 40, 3000) + hiss(LINE)
    alias = np.degrees(np.arccos(np.cos(np.radians(40)) - 343 / 3000 / 0.1))
    result = locate(LINE, x)
    (source,) = result.sources
    assert max(abs(source.angle_deg - angle) for angle in (40, alias)) < 1.97 * source.std_deg
    assert "may as well come from" in result.notes[0]
    (source,) = locate(LINE, x, sector_deg=(10, 80)).sources
    assert source.angle_deg == pytest.approx(40, abs=0.5)
    assert source.std_deg < 1


def test_a_tone_that_is_no_wave_gets_a_note_and_a_bar_that_rules_nothing_out():
    result = locate(CIRCLE, tones(CIRCLE, 70, 2010) * [1, -1, 1, 1, -1, 1] + hiss(CIRCLE))
    assert result.sources[0].std_deg > 60
    assert "fits no direction well" in result.notes[0]


def test_a_tone_in_the_reference_is_not_reported_but_a_new_one_is():
    hum = tones(CIRCLE, 200, 1500)
    x = 2 * hum + tones(CIRCLE, 70, 2800) + hiss(CIRCLE)
    assert angles(locate(CIRCLE, x, **learnt(CIRCLE, hum + hiss(CIRCLE, seed=1)))) == pytest.approx(
        [70], abs=1
    )
