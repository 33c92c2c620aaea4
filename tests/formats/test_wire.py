import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doastream.formats.datatypes import DATATYPES
from doastream.formats.wire import FrameError, decode, encode_covariance, encode_snapshots

SAMPLES = np.random.default_rng(0).standard_normal((5, 6)).view(complex).astype(np.complex64)
HEADER = {"v": 1, "seq": 7, "shape": [5, 3], "dtype": "cf32_le"}


def frame(payload=None, **changes):
    return [b"snapshots", json.dumps(HEADER | changes).encode(), payload or SAMPLES.tobytes()]


def test_a_hand_made_frame_is_read_without_a_copy():
    parts = frame(time=12.5, sample_rate_hz=1000, frequency_hz=None, extra={"a": [1]})
    seq, block = decode(parts, channels=3)
    assert (seq, block.time, block.sample_rate_hz, block.frequency_hz) == (7, 12.5, 1000.0, None)
    np.testing.assert_array_equal(block.data, SAMPLES)
    assert np.shares_memory(block.data, np.frombuffer(parts[2], np.uint8))


def test_the_encoder_writes_the_documented_frame():
    topic, header, payload = encode_snapshots(np.asfortranarray(SAMPLES), np.int64(7))
    assert (topic, json.loads(header), payload) == (b"snapshots", HEADER, SAMPLES.tobytes())


@pytest.mark.parametrize("name", DATATYPES)
def test_every_sigmf_datatype(name):
    bits = int(name[2:].split("_")[0])
    stored = np.arange(12).astype(f"{'>' if name.endswith('be') else '<'}{name[1]}{bits // 8}")
    values = np.arange(12.0) - ((2**bits - 1) / 2 if name[1] == "u" else 0)
    expected = (values[::2] + 1j * values[1::2] if name[0] == "c" else values).reshape(-1, 3)
    _, block = decode(frame(stored.tobytes(), dtype=name, shape=expected.shape))
    np.testing.assert_array_equal(block.data, expected)


@pytest.mark.parametrize(
    ("parts", "kind", "cause"),
    [
        (frame()[:2], "malformed", "2 part"),
        ([b"other", *frame()[1:]], "malformed", "topic"),
        ([b"snapshots", b"\xff", b""], "malformed", "JSON"),
        ([b"snapshots", b"[" * 8000 + b"]" * 8000, b""], "malformed", "JSON"),
        (frame(extra=json.loads("[" * 20 + "]" * 20)), "malformed", "nests"),
        (frame(extra="x" * 20000), "oversized", "header"),
        (frame(v=2), "malformed", "version"),
        (frame(v=True), "malformed", "version"),
        (frame(seq=-1), "malformed", "seq"),
        (frame(seq=10**30), "malformed", "seq"),
        (frame(time=float("nan")), "malformed", "finite"),
        (frame(sample_rate_hz=0), "malformed", "sample_rate_hz"),
        (frame(dtype="complex64"), "malformed", "cf32_le"),
        (frame(shape=[-5, -3]), "malformed", "shape"),
        (frame(shape=[6, 3]), "wrong_size", "144 bytes"),
        (frame(shape=[3, 5]), "wrong_size", "transpose"),
        (frame(shape=[10**15, 3]), "oversized", "bytes"),
        (encode_covariance(np.triu(np.ones((3, 3))), 9, 0), "malformed", "Hermitian"),
        (encode_covariance(np.diag([1e-20, 1e-20, -1e-20]), 9, 0), "malformed", "semidefinite"),
        (encode_covariance(np.eye(3), 0, 0), "malformed", "snapshots"),
        (encode_covariance(np.ones((4, 3)), 9, 0), "wrong_size", "M, M"),
        (encode_covariance(np.full((3, 3), np.nan), 9, 0), "non_finite", "NaN"),
    ],
)
def test_bad_frames_name_their_cause(parts, kind, cause):
    with pytest.raises(FrameError, match=cause) as caught:
        decode(parts, channels=3)
    assert caught.value.kind == kind


@pytest.mark.parametrize("scale", [0, 1e-18, 1, 1e18])
def test_a_rank_one_covariance_in_single_precision_passes(scale):
    matrix = scale * np.outer(SAMPLES[0], SAMPLES[0].conj())
    _, block = decode(encode_covariance(matrix, 500, 0))
    assert block.snapshots == 500
    np.testing.assert_allclose(block.data, matrix, rtol=1e-6)


@settings(deadline=None, derandomize=True)
@given(
    st.sampled_from([*HEADER, "time", "sample_rate_hz", "frequency_hz"]),
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats() | st.text("a\n1"), st.lists, max_leaves=4
    ),
)
def test_any_header_is_read_or_refused_in_one_line(key, value):
    try:
        _, block = decode(frame(**{key: value}), channels=3)
    except FrameError as error:
        assert str(error).isprintable()
    else:
        np.testing.assert_array_equal(block.data, SAMPLES)
