import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doastream.dsp.conditioning.selection import Selector
from doastream.errors import InputError, SetupError

RATE_HZ, OFFSET_HZ, WIDTH_HZ = 240_000, -31_000, 12_500


def gain_db(frequency_hz, real=False, offset_hz=OFFSET_HZ):
    tone = np.exp(2j * np.pi * frequency_hz / RATE_HZ * np.arange(4000))[:, None]
    out = Selector(RATE_HZ, offset_hz, WIDTH_HZ, 1).push(tone.real if real else tone)
    return 10 * np.log10(np.mean(np.abs(out) ** 2))


def white(count, channels):
    return np.random.default_rng(0).standard_normal((count, 2 * channels)).view(complex)


@pytest.mark.parametrize("widths", [-0.39, 0, 0.2, 0.39])
def test_the_band_passes_unchanged(widths):
    assert gain_db(OFFSET_HZ + widths * WIDTH_HZ) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("widths", [-3, -1, -0.505, 0.505, 1, 2.48, 4.96])
def test_everything_outside_is_stopped(widths):
    assert gain_db(OFFSET_HZ + widths * WIDTH_HZ) < -67


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 3000), max_size=8), st.sampled_from([1000.0, 12_500.0, 170_000.0]))
def test_how_the_stream_is_cut_does_not_matter(cuts, width_hz):
    x = white(14_000, 3)
    whole, cut = (Selector(RATE_HZ, OFFSET_HZ, width_hz, 3) for _ in range(2))
    expected = whole.push(x)
    assert len(expected)
    pieces = [cut.push(piece) for piece in np.split(x, np.cumsum(cuts, dtype=int))]
    np.testing.assert_allclose(np.concatenate(pieces), expected, atol=1e-5)


def test_a_reset_leaves_nothing_behind():
    selector = Selector(RATE_HZ, OFFSET_HZ, WIDTH_HZ, 2)
    selector.push(1e6 * white(1234, 2))
    selector.reset()
    out = selector.push(np.zeros((3000, 2), complex))
    assert len(out)
    assert not out.any()


@pytest.mark.parametrize("width_hz", [60_000, 130_000])
def test_the_effective_count_predicts_the_scatter_of_a_covariance(width_hz):
    selector = Selector(RATE_HZ, 0, width_hz, 40)
    x = selector.push(white(8000, 40))
    R = x.T @ x.conj()
    coherence = np.abs(R[np.triu_indices(40, 1)] / R.diagonal().mean()) ** 2
    assert 1 / coherence.mean() == pytest.approx(len(x) * selector.independent_share, rel=0.1)


def test_real_samples_need_a_band_above_zero():
    assert gain_db(31_000, real=True, offset_hz=31_000) == pytest.approx(-6.02, abs=0.02)
    with pytest.raises(InputError, match="--offset"):
        gain_db(1000, real=True, offset_hz=1000)


@pytest.mark.parametrize(
    ("offset_hz", "width_hz", "cause"),
    [(0, 1, "does not suit"), (0, 1e6, "does not suit"), (433e6, 1e4, "from the centre")],
)
def test_a_selection_that_cannot_work_is_refused(offset_hz, width_hz, cause):
    with pytest.raises(SetupError, match=cause):
        Selector(RATE_HZ, offset_hz, width_hz, 2)
