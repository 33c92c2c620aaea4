"""Clear talkers on an array that is not quite as described."""

import numpy as np
import pytest
from scipy.signal import hilbert

from doastream import Array
from tests.estimation.wideband.test_wideband_elevation import CUBE, PANEL, RING, locate, wave

pytestmark = pytest.mark.filterwarnings("error")

LINE, SQUARE = Array.ula(6, 0.1), Array.uca(4, 0.0323)


def kinds(result):
    return [cause.partition(":")[0] for cause in result.fit.causes]


@pytest.mark.parametrize("array", [LINE, RING, PANEL, CUBE])
@pytest.mark.parametrize("angles", [[55], [55, 120]])
def test_phase_errors_keep_the_count_and_widen_the_bars(array, angles):
    phases = np.random.default_rng(3).standard_normal(array.size)
    x = sum(wave(array, seed, angle, 0) for seed, angle in enumerate(angles))
    result = locate(array, (hilbert(x, axis=0) * np.exp(1j * np.radians(20) * phases / phases.std())).real)
    for source, angle in zip(sorted(result.sources, key=lambda s: s.angle_deg), angles, strict=True):
        assert abs(source.angle_deg - angle) < 2.5 * source.std_deg < 30
    assert not result.fit.good
    assert kinds(result) == ["calibration", "geometry"]


def test_an_array_larger_than_described_does_not_split_a_talker():
    for angle in range(35, 80, 10):
        result = locate(SQUARE, wave(Array(1.25 * SQUARE.xyz_m), 1, angle, 5))
        assert [source.angle_deg for source in result.sources] == pytest.approx([angle], abs=2)
        assert kinds(result) in (["geometry"], ["body", "geometry"])  # a body makes an array look larger too


def test_talkers_in_different_bins_are_not_one_that_was_split():
    spectra = [np.fft.rfft(wave(RING, seed, angle, 0), axis=0) for seed, angle in enumerate((40, 200))]
    result = locate(RING, np.fft.irfft(np.vstack([spectra[0][:2300], spectra[1][2300:]]), axis=0))
    assert sorted(source.angle_deg for source in result.sources) == pytest.approx([40, 200], abs=1)


def test_one_inverted_channel_leaves_a_direction():
    result = locate(CUBE, wave(CUBE, 1, 70, 20) * [1, 1, -1, 1, 1, 1, 1, 1])
    assert [source.angle_deg for source in result.sources] == pytest.approx([70], abs=3)
    assert kinds(result) == ["channel order", "geometry"]


def test_scrambled_wiring_is_named_and_gives_no_direction_unless_it_mimics_a_wave():
    x, rng = wave(CUBE, 1, 70, 20), np.random.default_rng(0)
    results = [locate(CUBE, x[:, rng.permutation(8)]) for _ in range(10)]
    assert all(kinds(result) == ["channel order", "geometry"] for result in results)
    assert sum(len(result.sources) for result in results) <= 2


@pytest.mark.parametrize("array", [LINE, RING, SQUARE])
def test_a_channel_that_holds_only_noise_does_not_silence_a_talker(array):
    x = wave(array, 1, 70, 0)
    x[:, 1] = np.random.default_rng(2).standard_normal(len(x))
    assert [source.angle_deg for source in locate(array, x).sources] == pytest.approx([70], abs=3)
