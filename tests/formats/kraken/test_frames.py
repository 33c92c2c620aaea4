import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doastream.errors import InputError
from doastream.feeds.kraken.v2 import read_packet
from doastream.formats.kraken import frame as kraken_frame
from tests.support.kraken import circle_samples, v1_frame, v2_packet
from tests.support.mutations import mutations

SAMPLES = circle_samples(70, 8)


def read_v2(data):
    stream = io.BytesIO(data)

    def take(size):
        assert size <= 2**26
        if len(chunk := stream.read(size)) < size:
            raise InputError("cut off")
        return chunk

    return read_packet(take)


def test_a_v1_frame_is_read_field_by_field():
    frame = v1_frame(SAMPLES, overdrive=0b110010, time_ms=1_700_000_000_250, index=9)
    header = kraken_frame.parse_header(frame)
    assert (header.index, header.payload_bytes, header.gains) == (9, 320, (157, 0, 0, 0, 0))
    block = kraken_frame.block(header, frame[kraken_frame.HEADER_BYTES :] + bytes(100))
    np.testing.assert_array_equal(block.data, SAMPLES)
    assert (block.time, block.sample_rate_hz, block.frequency_hz) == (1_700_000_000.25, 1.2e6, 433.92e6)
    assert (block.clipped, block.dc_offset) == ((1, 4), False)


def test_raw_v1_bytes_are_centred_and_scaled():
    header = kraken_frame.parse_header(v1_frame(SAMPLES[:1, :2], bit_depth=8))
    block = kraken_frame.block(header, bytes([255, 0, 0, 255]))
    np.testing.assert_array_equal(block.data, [[1 - 1j, -1 + 1j]])
    assert block.dc_offset


@pytest.mark.parametrize(
    "fields",
    [
        *({"frame_type": k} for k in range(1, 7)),
        {"delay_sync": 0},
        {"iq_sync": 0},
        {"noise_source": 1},
        {"length": 0},
    ],
)
def test_unusable_v1_frames_never_become_blocks(fields):
    frame = v1_frame(SAMPLES, **fields)
    header = kraken_frame.parse_header(frame)
    assert not header.usable
    with pytest.raises(InputError, match="no directions"):
        kraken_frame.block(header, frame[1024:])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"sync_word": 6}, "sync word"),
        ({"version": 8}, "version 8"),
        ({"channels": 33}, "33 channels"),
        ({"channels": 0}, "0 channels"),
        ({"bit_depth": 12}, "12-bit"),
        ({"length": 2**32 - 1}, "320 MiB"),
    ],
)
def test_bad_v1_headers_name_their_cause(fields, cause):
    with pytest.raises(InputError, match=cause):
        kraken_frame.parse_header(v1_frame(SAMPLES, **fields))


def test_v2_samples_are_centred_on_128_and_show_overdrive():
    samples = SAMPLES.copy()
    samples[0], samples[1:3, 2], samples[2:4, 3], samples[1, 0] = 0, 1, -1j, 1
    block = read_v2(v2_packet(samples, state=0x104)).block(2.4e6)
    np.testing.assert_allclose(block.data, samples, atol=0.006)
    assert not block.data[0].any()
    assert (block.clipped, block.dc_offset, block.frequency_hz) == ((2, 3), True, 433.92e6)


@pytest.mark.parametrize(
    "fields",
    [
        *({"state": state} for state in (0, 1, 2, 3, 5, 6, 99, 0x304, 0x404, 0x804)),
        {"noise": 1},
        {"retuning": 1},
        {"frequency_hz": 1e8 + 2e6 * np.arange(5)},
    ],
)
def test_unusable_v2_packets_say_why(fields):
    assert read_v2(v2_packet(SAMPLES, **fields)).unusable_because


@settings(deadline=None, derandomize=True)
@given(mutations(v1_frame(SAMPLES, time_ms=1), within=256))
def test_any_v1_frame_is_read_or_refused_in_one_line(data):
    try:
        header = kraken_frame.parse_header(data)
        block = kraken_frame.block(header, data[1024:])
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert block.data.shape == (header.length, header.channels)


@settings(deadline=None, derandomize=True)
@given(mutations(v2_packet(SAMPLES)) | st.binary())
def test_any_v2_packet_is_read_or_refused_in_one_line(data):
    try:
        block = read_v2(data).block(1.0)
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert 0 < 2 * block.data.size < len(data)
        assert block.frequency_hz is None or 0 < block.frequency_hz < np.inf
