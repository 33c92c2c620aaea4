"""Whatever a file holds, its reader gives samples or one line."""

import json
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from doastream.errors import InputError
from doastream.feeds.open import open_recording, recording_array, recording_heading
from doastream.formats.arrays.positions import read_positions
from doastream.formats.feed import Block
from tests.support.files import iqf_frame, load, write_archive, write_collection, write_sigmf

seeded = settings(max_examples=40, derandomize=True, deadline=None, database=None)
X = np.random.default_rng(0).standard_normal((12, 6), np.float32).view(np.complex64)
JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-3, 50)
    | st.integers()
    | st.floats()
    | st.text("a/.1", max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["point", "name"]), inner),
    max_leaves=4,
)
KEYS = [
    "core:datatype",
    "core:num_channels",
    "core:sample_rate",
    "core:offset",
    "core:trailing_bytes",
    "core:dataset",
    "core:extensions",
    "core:sha512",
    "core:sample_start",
    "core:header_bytes",
    "core:global_index",
    "core:frequency",
    "core:datetime",
    "spatial:phase_offset",
    "spatial:element_geometry",
    "spatial:aperture_bearing",
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    meta = write_sigmf(folder / "a", X)
    write_archive(folder / "a.sigmf", {path.name: path.read_bytes() for path in folder.iterdir()})
    write_collection(folder / "a", [meta])
    (folder / "a.iqf").write_bytes(iqf_frame(X, 0) + bytes(9) + iqf_frame(X, 1))
    X.tofile(folder / "a.cf32")
    np.save(folder / "a.npy", X)
    np.savez_compressed(folder / "a.npz", x=X)
    savemat(folder / "a.mat", {"x": X})
    for name in ("a.wav", "a.flac"):
        soundfile.write(folder / name, X.real / 9, 8000)
    return folder


@contextmanager
def one_line_at_worst():
    try:
        yield
    except InputError as error:
        assert "\n" not in str(error)


def read_through(path):
    with one_line_at_worst():
        recording = open_recording([str(path)], channels=3)
        blocks = [item.data for item in recording.items(5) if isinstance(item, Block)]
        assert sum(map(len, blocks)) == recording.length
        assert all(block.shape[1] == recording.channels and 0 < len(block) <= 5 for block in blocks)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "suffix", ["sigmf-meta", "sigmf-collection", "sigmf", "iqf", "cf32", "npy", "npz", "mat", "wav", "flac"]
)
@seeded
@given(st.integers(0, 1500), st.integers(0, 4) | st.just(10**6), st.binary(max_size=4))
def test_spliced_files(folder, suffix, start, removed, inserted):
    whole = (folder / f"a.{suffix}").read_bytes()
    start %= len(whole)
    (folder / "b.sigmf-data").write_bytes(X.tobytes())
    (folder / f"b.{suffix}").write_bytes(whole[:start] + inserted + whole[start + removed :])
    read_through(folder / f"b.{suffix}")


@settings(seeded, max_examples=120)
@given(st.sampled_from(KEYS), JSON)
def test_any_value_in_sigmf_metadata(folder, key, value):
    meta = write_sigmf(folder / "c", X, [{key: value}, {"core:sample_start": 4}], {key: value})
    read_through(meta)
    with one_line_at_worst():
        recording_heading([meta])
        recording_array([meta])


@seeded
@given(st.dictionaries(st.integers(1, 11), st.integers(0, 9)))
def test_captures_never_change_the_samples(folder, headers):
    starts = [0, *sorted(headers)]
    parts = [
        bytes(headers.get(k, 0)) + x.tobytes() for k, x in zip(starts, np.split(X, starts[1:]), strict=True)
    ]
    captures = [{"core:sample_start": k, "core:header_bytes": headers.get(k, 0)} for k in starts]
    meta = write_sigmf(folder / "d", b"".join(parts), captures, {"core:num_channels": 3})
    meta.write_text(json.dumps(json.loads(meta.read_text()), indent=1), "utf-16", newline="\r\n")
    np.testing.assert_array_equal(load(meta), X)


@seeded
@given(
    st.lists(st.tuples(st.integers(-999, 999), st.integers(-999, 999)), min_size=2, max_size=6, unique=True),
    st.sampled_from([",.", ";,", "\t,", "\t.", " ."]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.booleans(),
)
def test_positions_survive_any_dialect(folder, points, marks, encoding, has_header):
    rows = [marks[0].join(f"{v / 100:.2f}".replace(".", marks[1]) for v in point) for point in points]
    (folder / "a.csv").write_text("\r\n".join([marks[0].join("XY")] * has_header + rows), encoding)
    np.testing.assert_allclose(read_positions(folder / "a.csv").positions_m, np.array(points) / 100)


@seeded
@given(st.text('01.,;-e xyz#"\t\n', max_size=40))
def test_any_text_as_positions(folder, text):
    (folder / "b.csv").write_text(text)
    with one_line_at_worst():
        assert np.isfinite(read_positions(folder / "b.csv").positions_m).all()
