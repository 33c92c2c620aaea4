import json
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doastream.feeds.gnuradio.feed import parse_url
from doastream.feeds.gnuradio.stream import PROBATION_MESSAGES
from doastream.formats.feed import Block
from doastream.formats.gnuradio import pmt
from doastream.formats.gnuradio.tags import parse_tagged
from tests.support.feed_items import kinds
from tests.support.gnuradio import ramp, real, symbol, tagged, timestamp
from tests.support.mutations import mutations

RX = [(0, "rx_time", timestamp(1_700_000_000, 0.25)), (0, "rx_rate", real(8)), (0, "rx_freq", real(1e8))]


def new_stream(query="", channels=4):
    return parse_url(f"gnuradio://127.0.0.1:1?{query}").stream(channels)


def run(*messages, query="", channels=4):
    stream = new_stream(query, channels)
    return [item for data in messages for item in stream.items(data if type(data) is list else [data])]


def samples_of(items):
    return np.concatenate([item.data for item in items if isinstance(item, Block)])


@pytest.fixture
def captures(recordings):
    folder = recordings.parent / "gnuradio-captures"
    if not folder.is_dir():
        pytest.skip("there is no gnuradio-captures folder beside DOASTREAM_RECORDINGS")
    cases = {}
    for message in json.loads((folder / "manifest.json").read_text()):
        parts = [(folder / part["file"]).read_bytes() for part in message["parts"]]
        cases.setdefault(message["case"], []).append(parts)
    return cases


def test_captured_messages(captures):
    assert "block" not in kinds(run(*captures.pop("interleave_vlen1"), query="vlen=1"))
    for case, messages in captures.items():
        items = run(*messages, query="vlen=16" * (case == "block_vlen16"))
        assert set(kinds(items)) == {"block"}, case
        np.testing.assert_array_equal(samples_of(items), ramp(0, 16), case)
    last = run(*captures["key_tags_rx"])[-1]
    assert (last.frequency_hz, last.sample_rate_hz) == (433.92e6, 2.4e6)
    assert last.time == pytest.approx(1_700_000_000.25 + 15 / 2.4e6, abs=5e-7)
    assert [len(block.data) for block in run(*captures["tags_every_channel"])] == [3, 5, 8]


@pytest.mark.parametrize("key", [[], [b"doa"]])
@pytest.mark.parametrize("tags", [False, True])
def test_key_and_tags_need_no_options(key, tags):
    items = run(*([*key, tagged(n, ramp(n, n + 8)) if tags else ramp(n, n + 8).tobytes()] for n in (0, 8)))
    np.testing.assert_array_equal(samples_of(items), ramp(0, 16))
    assert all(item.data.flags.aligned for item in items)


def test_samples_that_begin_like_a_header_are_samples():
    data = b"\xf0\x5f\x01" + ramp(1, 9).tobytes()[3:]
    assert samples_of(run(data)).tobytes() == data
    assert kinds(run(b"\xf0\x5f\x01" + bytes(29), query="tags=0")) == ["block"]
    assert kinds(run(ramp(0, 8).tobytes(), query="tags=1")) == ["malformed"]


def test_a_retune_splits_its_message_at_the_tagged_sample():
    retune = [(11, "rx_freq", real(2e8))] * 4 + [(14, "rx_rate", real(2)), (15, "rx_freq", real(2e8))]
    items = run(tagged(0, ramp(0, 8), *RX), tagged(8, ramp(8, 16), *retune[::-1]))
    assert kinds(items) == ["block", "block", "retuned", "block", "retuned", "block"]
    assert [
        (len(b.data), b.frequency_hz, b.sample_rate_hz, b.time - 1_700_000_000.25)
        for b in items
        if isinstance(b, Block)
    ] == [(8, 1e8, 8, 7 / 8), (3, 1e8, 8, 10 / 8), (3, 2e8, 8, 13 / 8), (2, 2e8, 2, 14 / 8 + 1 / 2)]


def test_options_stand_in_for_missed_or_senseless_tags():
    tags = [(0, "rx_freq", real(np.nan)), (0, "rx_rate", symbol("fast")), (0, "rx_time", timestamp(12, 0.5))]
    block = run(tagged(0, ramp(0, 8), *tags), tagged(8, ramp(8, 9)), query="rate=1e6&frequency=1e8")[-1]
    assert (block.sample_rate_hz, block.frequency_hz, block.time) == (1e6, 1e8, None)


def test_offsets_reveal_loss_and_restarts():
    items = run(*(tagged(n, ramp(n, n + 8), *RX * (n == 100)) for n in (100, 108, 140, 0, 8)))
    assert kinds(items) == ["block", "block", "gap", "block", "restarted", "block", "block"]
    assert (items[2].frames, items[2].detail[:11]) == (3, "24 snapshot")
    assert items[-1].frequency_hz is None


def test_a_bad_message_is_not_counted_again_as_a_gap():
    items = run(*(tagged(n, ramp(n, n + 8), *RX)[: 30 if n == 16 else None] for n in (0, 8, 16, 24)))
    assert kinds(items) == ["block", "block", "malformed", "block"]


def test_skipped_messages_are_counted_and_their_tags_followed():
    stream, items = new_stream(), []
    for n, tags in ((0, RX), (8, []), (16, [(20, "rx_freq", real(2e8))]), (24, []), (32, [])):
        items += stream.items([tagged(n, ramp(n, n + 8), *tags)], skip=n in (16, 24))
    assert kinds(items) == ["block", "block", "retuned", "gap", "block"]
    assert (items[3].frames, items[4].frequency_hz) == (2, 2e8)


@pytest.mark.parametrize("vlen", [1, 2, 5, 8])
def test_offsets_expose_a_wrong_channel_count_before_any_sample_passes(vlen):
    items = run(*(tagged(n, ramp(n, n + 8, vlen)) for n in range(0, 40, 8)))
    assert "block" not in kinds(items)
    assert f"hold {vlen} samples" in items[-1].detail


def test_without_tags_misfits_cast_doubt_on_messages_that_fit():
    good, bad = ramp(0, 4, 5).tobytes(), ramp(0, 3, 5).tobytes()
    assert kinds(run(bad, good)) == ["wrong_size", "block"]
    items = run(bad, bad, *[good] * PROBATION_MESSAGES)
    assert kinds(items) == ["wrong_size", "restarted", *["wrong_size"] * PROBATION_MESSAGES, "block"]


def test_interleaved_items_keep_their_channels_through_a_late_start_and_a_gap():
    flat = ramp(0, 12).ravel()
    items = run(*(tagged(n, flat[n : n + 7]) for n in (2, 9, 23, 30)), query="vlen=1")
    np.testing.assert_array_equal(samples_of(items), ramp(0, 12)[[1, 2, 3, 6, 7, 8]])


def test_other_layouts_and_types():
    blocks = ramp(0, 6).reshape(2, 3, 4).swapaxes(1, 2).tobytes()
    np.testing.assert_array_equal(samples_of(run(blocks, query="vlen=12")), ramp(0, 6))
    floats = ramp(0, 6, 3).real
    items = run(floats.tobytes(), query="dtype=rf32_le&channels=3", channels=None)
    np.testing.assert_array_equal(samples_of(items), floats)


@pytest.mark.parametrize(
    ("value", "kind"),
    [
        (b"\x07" * 100_000, "oversized"),
        (b"\x08\xff\xff\xff\xff", "oversized"),
        (b"\x0a\x0b\xff\xff\xff\xff\x01", "malformed"),
        (b"\x0a\x0c\x00\x00\x00\x00\x00", "malformed"),
        (b"\x0e", "malformed"),
    ],
    ids=["deep", "long", "long uniform", "element type", "type"],
)
def test_tags_are_bounded(value, kind):
    assert kinds(run(tagged(0, ramp(0, 8), (0, "x", value)))) == [kind]


def _sized(kind, size):
    return st.binary(min_size=size, max_size=size).map(lambda body: bytes([kind]) + body)


PMTS = st.recursive(
    st.one_of(
        *map(_sized, (0, 1, 3, 4, 5, 6, 11, 13), (0, 0, 4, 8, 16, 0, 8, 8)),
        st.text("abc").map(symbol),
        st.sampled_from(list(enumerate((1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)))).map(
            lambda element: struct.pack(">BBIB", 10, element[0], 3, 1) + bytes(1 + 3 * element[1])
        ),
    ),
    lambda inner: (
        st.tuples(st.sampled_from([b"\x07", b"\x09"]), inner, inner).map(b"".join)
        | st.builds(
            lambda kind, values: struct.pack(">BI", kind, len(values)) + b"".join(values),
            st.sampled_from([8, 12]),
            st.lists(inner, max_size=3),
        )
    ),
    max_leaves=6,
)


@settings(deadline=None, derandomize=True)
@given(PMTS, st.sampled_from(["rx_freq", "rx_rate", "rx_time", "other"]))
def test_the_samples_are_found_behind_any_value(value, key):
    reader = pmt.Reader(value + b"more")
    reader.value()
    assert reader.position == len(value)
    assert parse_tagged(tagged(0, ramp(0, 2), (0, key, value))).payload == ramp(0, 2).tobytes()


@settings(deadline=None, derandomize=True)
@given(mutations(tagged(8, ramp(8, 10), *RX)), st.sampled_from(["", "vlen=1", "tags=1"]))
def test_any_message_gives_sound_blocks_or_one_line(data, query):
    for item in run(tagged(0, ramp(0, 8)), data, tagged(10, ramp(10, 12)), query=query):
        if isinstance(item, Block):
            assert item.data.shape[1] == 4
            assert len(item.data)
            assert np.isfinite([item.time or 0, item.frequency_hz or 0, item.sample_rate_hz or 0]).all()
        else:
            assert item.detail.isprintable()
