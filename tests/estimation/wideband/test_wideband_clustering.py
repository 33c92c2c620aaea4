import numpy as np
import pytest
import soundfile

from benchmarks.support.rooms import speech_like
from doastream import Array
from doastream.dsp.stft import Stft
from doastream.errors import InputError
from doastream.estimation.wideband import WidebandEstimator
from doastream.model.cells import MAX_CELLS
from tests.estimation.wideband.test_wideband import BAND, CIRCLE, RATE, SQUARE, angles, hiss, locate, wave

pytestmark = pytest.mark.filterwarnings("error")


def talking(array, places_deg, seconds=4):
    rng = np.random.default_rng(0)
    parts = (
        sum(wave(array, speech_like(rng, 1), angle, 20) for angle in places_deg) + hiss(array, 1e-3, k)
        for k in range(seconds)
    )
    return np.vstack(list(parts))


@pytest.mark.parametrize("gains", [1, [1, 3, 0.5, 1]])
def test_four_microphones_place_five_talkers(gains):
    truth = [20, 85, 160, 230, 300]
    result = locate(SQUARE, talking(SQUARE, truth) * gains)
    assert sorted(angles(result)) == pytest.approx(truth, abs=4)


def test_cells_do_not_depend_on_block_sizes_and_stay_bounded():
    x, stft = talking(SQUARE, [20, 85]), Stft(SQUARE, RATE, BAND, 343)
    whole = Stft(SQUARE, RATE, BAND, 343).push(x).cells
    cut = sum(map(stft.push, np.split(x, [3, 900, 20_000])), stft.empty()).cells
    assert len(whole) == MAX_CELLS
    assert set(zip(whole.frames, whole.bins, strict=True)) == set(zip(cut.frames, cut.bins, strict=True))


def test_cells_of_another_array_are_refused():
    stft = Stft(SQUARE, RATE, BAND, 343)
    cells = Stft(CIRCLE, RATE, BAND, 343).push(talking(CIRCLE, [20], 1)).cells
    with pytest.raises(InputError, match="same Stft"):
        WidebandEstimator(SQUARE, stft.wavelengths_m).estimate(
            stft.push(hiss(SQUARE)).covariances, cells=cells
        )


def test_measured_talkers_that_a_short_window_blends_are_covered(recordings):
    x, rate = soundfile.read(recordings / "mic_square4/three_talkers.wav")
    array = Array(np.loadtxt(recordings / "mic_square4/positions.csv", delimiter=",", skiprows=1))
    result = locate(array, x[rate : 2 * rate])
    assert "may be several" in result.notes[0]
    for truth in (180, 225, 270):
        assert any(abs(source.angle_deg - truth) < 1.96 * source.std_deg for source in result.sources)
