import numpy as np
import pytest

from doastream import Array
from doastream.dsp.stft import MAX_BINS, Stft
from doastream.errors import InputError, SetupError

ARRAY, RATE = Array.uca(4, 0.04), 16_000


def stft():
    return Stft(ARRAY, RATE, (1000, 3700), 343)


def noise(samples, seed=0):
    return np.random.default_rng(seed).standard_normal((samples, 4))


def test_block_sizes_do_not_change_the_sums():
    x, streaming = noise(40_000), stft()
    whole = stft().push(x)
    total = sum(map(streaming.push, np.split(x, [0, 1, 7, 400, 401, 5000, 39_990])), streaming.empty())
    assert total.frames == whole.frames == (len(x) - streaming.frame) // streaming.hop + 1
    np.testing.assert_allclose(total.covariances, whole.covariances, atol=1e-12)
    np.testing.assert_allclose(total.unweighted, whole.unweighted, atol=1e-12)
    assert total.snapshots == pytest.approx(whole.snapshots)


def test_bins_add_up_to_the_power_in_the_band():
    sums = stft().push(3 * noise(32_000))
    for stack in (sums.covariances, sums.unweighted):
        assert np.einsum("fii->", stack).real / 4 == pytest.approx(9 * 2700 / 8000, rel=0.05)


def test_snapshots_predict_the_scatter_of_independent_channels():
    sums = stft().push(noise(80_000))
    R = sums.covariances
    coherence = np.abs(R[:, 0, 1:]) ** 2 / (R[:, :1, 0] * R[:, [1, 2, 3], [1, 2, 3]]).real
    assert 0.5 < coherence.mean() * sums.snapshots < 1.2


def test_an_onset_outweighs_a_louder_tail():
    rng, x = np.random.default_rng(1), np.zeros((6000, 4))
    x[2000:2400] = rng.standard_normal((400, 1))
    x[2400:] = rng.standard_normal((3600, 4)) * np.linspace(0.8, 0.3, 3600)[:, None]
    sums = stft().push(x)
    plain, weighted = (np.mean(R[:, 0, 1] / R[:, 0, 0]).real for R in (sums.unweighted, sums.covariances))
    assert plain < 0.4 < 0.8 < weighted


@pytest.mark.parametrize(
    ("rate", "band", "spacing_m"),
    [(48_000, (0, 24_000), 0.1), (44_100, (1000, 1050), 0.1), (8000, (100, 3900), 3), (100, (0, 50), 0.1)],
)
def test_bins_are_bounded_and_inside_the_band(rate, band, spacing_m):
    chosen = Stft(Array.ula(4, spacing_m), rate, band, 343)
    assert 8 <= len(chosen.frequencies_hz) <= MAX_BINS
    assert band[0] <= chosen.frequencies_hz[0] < chosen.frequencies_hz[-1] <= band[1]
    assert np.ptp(chosen.frequencies_hz) >= 0.7 * (band[1] - band[0])
    assert chosen.frame / rate >= 10 * 3 * spacing_m / 343


@pytest.mark.parametrize(
    ("rate", "band", "reason"),
    [
        (None, (1, 2), "needs the sample rate"),
        (RATE, (1000, 9000), "half the sample rate"),
        (RATE, (3000, 1000), "empty"),
        (RATE, (1000, float("nan")), "empty"),
        (RATE, 1000, "two frequencies"),
        (RATE, (1000, 1000.001), "widen the band"),
    ],
)
def test_bad_settings_are_refused(rate, band, reason):
    with pytest.raises(SetupError, match=reason):
        Stft(ARRAY, rate, band, 343)


@pytest.mark.parametrize(
    ("block", "reason"),
    [(noise(500) * 1j, "I/Q"), (noise(500)[:, :3], "4 channels"), (noise(500) * np.nan, "NaN")],
)
def test_a_bad_block_is_refused_and_changes_nothing(block, reason):
    x, streaming = noise(2000), stft()
    first = streaming.push(x[:900])
    with pytest.raises(InputError, match=reason):
        streaming.push(block)
    np.testing.assert_allclose((first + streaming.push(x[900:])).weighted, stft().push(x).weighted)
