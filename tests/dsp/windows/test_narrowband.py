import tracemalloc
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doastream.dsp.outer_products import block_covariance
from doastream.dsp.windows import narrowband as module
from doastream.dsp.windows.narrowband import BUCKETS, SlidingCovariance
from doastream.errors import InputError, SetupError
from doastream.formats.feed import Block


def noise(rows, seed=0, dtype=np.complex64):
    values = np.random.default_rng(seed).standard_normal((rows, 6)).view(complex)
    return (values if np.dtype(dtype).kind == "c" else values.real).astype(dtype)


def direct(samples):
    x = samples.astype(complex)
    return np.einsum("ni,nj->ij", x, x.conj()) / len(x)


def assert_matches(matrix, samples):
    expected = direct(samples)
    np.testing.assert_allclose(matrix, expected, rtol=0, atol=1e-5 * np.abs(expected).max())
    np.testing.assert_array_equal(matrix, matrix.conj().T)


@pytest.mark.parametrize("exact", [True, False])
@settings(deadline=None, derandomize=True, max_examples=60)
@given(
    length=st.integers(1, 400),
    frames=st.lists(
        st.tuples(st.integers(1, 8) | st.integers(1, 600), st.sampled_from("FDfd")), min_size=1, max_size=30
    ),
)
def test_window_equals_a_direct_computation(exact, length, frames):
    with mock.patch.object(module, "MAX_EXACT_SAMPLES", 2**19 if exact else 0):
        window, history = SlidingCovariance(3, snapshots=length), np.empty((0, 3))
        for seed, (rows, dtype) in enumerate(frames):
            samples = noise(rows, seed, dtype)
            history = np.concatenate([history, samples])
            window.add(Block(samples), 0.0)
            matrix, count = window.current(0.0)
            assert 0 <= min(length, len(history)) - count <= (0 if exact else length / BUCKETS)
            assert_matches(matrix, history[-count:])


@pytest.mark.parametrize("length", [500, 200_000])
def test_a_burst_leaves_no_trace(length):
    results = []
    for gain in (1, 1e5):
        window = SlidingCovariance(3, snapshots=length)
        window.add(Block(gain * noise(7)), 0.0)
        for part in np.array_split(noise(length, 1), 77):
            window.add(Block(part), 0.0)
        results.append(window.current(0.0)[0])
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("row", [0, -1])
@pytest.mark.parametrize("value", [np.nan, np.inf, complex(0, -np.inf), 1e200])
def test_an_unusable_block_changes_nothing(row, value):
    window = SlidingCovariance(3, snapshots=50)
    window.add(Block(noise(40)), 0.0)
    bad = noise(200, dtype=complex if value == 1e200 else np.complex64)
    bad[row, 1] = value
    with pytest.raises(InputError, match=r"channel 1|too large"):
        window.add(Block(bad), 0.0)
    assert_matches(window.current(0.0)[0], noise(40))


@pytest.mark.parametrize("scale", [1e-30, 1e-21, 1e19, 1e30])
def test_single_precision_samples_of_any_scale(scale):
    samples = noise(90) * np.float32(scale)
    window = SlidingCovariance(3, snapshots=50)
    for part in np.split(samples, 3):
        window.add(Block(part), 0.0)
    assert_matches(window.current(0.0)[0], samples[-50:])


def test_seconds_follow_the_sample_rate_and_expire_in_silence():
    window, samples = SlidingCovariance(3, seconds=0.5), noise(2100)
    for part in np.split(samples, 30):
        window.add(Block(part, sample_rate_hz=1000.0), 10.0)
    matrix, count = window.current(10.1)
    assert count == 500
    assert_matches(matrix, samples[-500:])
    assert window.current(10.6) is None
    window.add(Block(samples[:70], sample_rate_hz=1000.0), 11.0)
    assert_matches(window.current(11.0)[0], samples[:70])


def test_seconds_follow_arrival_without_a_rate():
    window, samples = SlidingCovariance(3, seconds=1.0), noise(3000)
    for k, part in enumerate(np.split(samples, 300)):
        window.add(Block(part), k / 100)
    matrix, count = window.current(2.995)
    assert 1000 - 1000 / BUCKETS - 10 <= count <= 1000
    assert_matches(matrix, samples[-count:])


def test_covariance_blocks_mix_with_samples_and_leave_whole():
    window, samples = SlidingCovariance(3, snapshots=100), noise(130)
    window.add(Block(samples[:40]), 0.0)
    window.add(Block(direct(samples[40:110]), snapshots=70), 0.0)
    assert_matches(window.current(0.0)[0], samples[10:110])
    window.add(Block(direct(samples), snapshots=130), 0.0)
    assert window.current(0.0)[1] == 130
    window.add(Block(samples[:20]), 0.0)
    assert_matches(window.current(0.0)[0], samples[:20])
    window.clear()
    assert window.current(0.0) is None


@pytest.mark.parametrize("length", [{"snapshots": 10**12}, {"seconds": 3600.0}])
def test_memory_does_not_grow(length):
    window, block = SlidingCovariance(3, **length), Block(noise(100), sample_rate_hz=1e9)
    tracemalloc.start()
    for k in range(2000):
        window.add(block, k * 0.01)
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert window.current(20.0)[1] == 200_000
    assert held_bytes < 50_000


def test_block_covariance_is_a_sum():
    total, count = block_covariance(Block(noise(30)))
    assert_matches(total / count, noise(30))
    np.testing.assert_allclose(block_covariance(Block(total / count, snapshots=30))[0], total)


@pytest.mark.parametrize(
    "length", [{}, {"snapshots": 0}, {"seconds": np.nan}, {"snapshots": 1, "seconds": 1}]
)
def test_impossible_lengths_are_refused(length):
    with pytest.raises(SetupError):
        SlidingCovariance(3, **length)
