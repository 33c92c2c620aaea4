import hashlib
import json
import tarfile

import numpy as np
import pytest
import sigmf

from doastream import Estimator
from doastream.errors import InputError
from doastream.feeds.open import recording_array, recording_heading
from doastream.formats.datatypes import DATATYPES
from doastream.formats.feed import Block
from doastream.formats.sigmf.spatial import geometry_entries
from doastream.model.array import Array
from tests.support.files import items_of, load, write_archive, write_collection, write_sigmf

X = np.random.default_rng(0).standard_normal((40, 6), np.float32).view(np.complex64)
POINTS = [[0.0, 0.0, 1.0], [0.31, 0.07, 1.0], [-0.1, 0.36, 1.0]]
GEOMETRY = {"spatial:element_geometry": [{"point": point} for point in POINTS]}


def per_channel(folder, captures=lambda k: [{}], top=lambda k: {}):
    return [write_sigmf(folder / f"ch{k}", X[:, [k]], captures(k), top(k)) for k in range(3)]


@pytest.mark.parametrize("name", DATATYPES)
def test_every_datatype(tmp_path, name):
    bits = int(name[2:].partition("_")[0])
    values = np.arange(24).reshape(-1, 4)
    stored = values.astype(f"{'>' if name.endswith('be') else '<'}{name[1]}{bits // 8}").tobytes()
    expected = values - (2**bits - 1) / 2 * (name[1] == "u")
    expected = expected[:, ::2] + 1j * expected[:, 1::2] if name[0] == "c" else expected
    top = {"core:datatype": name, "core:num_channels": expected.shape[1]}
    (block,) = items_of(write_sigmf(tmp_path / "a", stored, top=top))
    np.testing.assert_array_equal(block.data, expected)
    assert block.dc_offset == (name[1] != "f")


def test_any_of_its_names_opens_a_recording_once(tmp_path):
    write_sigmf(tmp_path / "a.1", X)
    for names in (
        ["a.1"],
        ["a.1.sigmf-meta"],
        ["a.1.sigmf-data"],
        ["a.1.sigmf-data", "a.1.sigmf-meta"],
        [""],
    ):
        np.testing.assert_array_equal(load(*(tmp_path / name for name in names)), X)


def test_header_and_trailing_bytes(tmp_path):
    captures = [{"core:header_bytes": 3}, {"core:sample_start": 10, "core:header_bytes": 5}]
    meta = write_sigmf(tmp_path / "a", X, captures, {"core:dataset": "a.dat", "core:trailing_bytes": 7})
    (tmp_path / "a.dat").write_bytes(b"abc" + X[:10].tobytes() + b"defgh" + X[10:].tobytes() + b"1234567")
    np.testing.assert_array_equal(load(meta), X)
    np.testing.assert_array_equal(load(tmp_path / "a.dat", meta), X)


def test_captures_become_items(tmp_path):
    captures = [
        {"core:frequency": 1e8, "core:datetime": "2001-09-09T01:46:40.000000000Z"},
        {"core:sample_start": 10, "core:frequency": 3e8, "spatial:calibration": {"caltype": "tone"}},
        {"core:sample_start": 20, "core:frequency": 2e8, "core:global_index": 27},
        {"core:sample_start": 30, "core:frequency": 2e8, "core:global_index": 37},
    ]
    meta = write_sigmf(tmp_path / "a", X, captures)
    first, calibrating, gap, second, third = items_of(meta)
    assert (first.frequency_hz, first.time) == (1e8, pytest.approx(1e9 + 0.009, abs=1e-6))
    assert (calibrating.kind, gap.kind, second.frequency_hz, third.time) == ("calibrating", "gap", 2e8, None)
    assert "7 snapshots" in gap.detail
    np.testing.assert_array_equal(load(meta), np.delete(X, range(10, 20), axis=0))


@pytest.mark.parametrize("pairs", [False, True])
def test_collections_keep_their_order(tmp_path, pairs):
    path = write_collection(tmp_path / "all", per_channel(tmp_path)[::-1], pairs=pairs)
    for paths in ([path], [tmp_path / "all"], sorted(tmp_path.iterdir())):
        np.testing.assert_array_equal(load(*paths), X[:, ::-1])
    members = {(f"{p.stem}/" if p != path else "") + p.name: p.read_bytes() for p in tmp_path.iterdir()}
    np.testing.assert_array_equal(load(write_archive(tmp_path / "b.sigmf", members)), X[:, ::-1])


def test_phase_offsets_and_calibration_apply_across_streams(tmp_path):
    def captures(k):
        offset = {"spatial:phase_offset": 90 * k}
        return [{"spatial:calibration": {}}, {"core:sample_start": 5, **offset}] if k == 1 else [offset]

    np.testing.assert_allclose(load(*per_channel(tmp_path, captures)), X[5:] * [1, -1j, -1], atol=1e-6)


def test_an_archive_from_the_sigmf_package(tmp_path):
    sigmf.fromfile(write_sigmf(tmp_path / "a", X)).archive(tmp_path / "b.sigmf")
    np.testing.assert_array_equal(load(tmp_path / "b"), X)
    whole = (tmp_path / "b.sigmf").read_bytes()
    for size in (0, 600, 2048, len(whole.rstrip(b"\0")) - 5):
        (tmp_path / "c.sigmf").write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"c\.sigmf"):
            load(tmp_path / "c.sigmf")


@pytest.mark.parametrize(
    ("top", "captures", "cause"),
    [
        ({"core:datatype": "cf16_le"}, [], "core:datatype"),
        ({"core:num_channels": 7}, [], "not whole snapshots"),
        ({"core:num_channels": 10**9}, [], "1 to 1024"),
        ({"core:sample_rate": "fast"}, [], "core:sample_rate"),
        ({"core:sha512": hashlib.sha512().hexdigest()}, [], "sha512"),
        ({"core:dataset": "../a.sigmf-data"}, [], "not within its directory"),
        ({"core:dataset": "/a.sigmf-data"}, [], "not within its directory"),
        ({"core:dataset": "b.dat"}, [], "missing"),
        ({"core:metadata_only": True}, [], "metadata only"),
        ({"core:extensions": [{"name": "x", "version": "1", "optional": False}]}, [], "extension 'x'"),
        ({"core:extensions": [{"name": "doastream", "version": "2.0.0"}]}, [], "upgrade"),
        ({}, [{"core:sample_start": 41}], "truncated"),
        ({}, [{"core:sample_start": 9}, {"core:sample_start": 3}], "ascending"),
        ({}, [{"core:header_bytes": 2**60}], "truncated"),
        ({}, [{"core:datetime": "noon"}], "UTC time"),
    ],
)
def test_bad_metadata_names_the_cause(tmp_path, top, captures, cause):
    with pytest.raises(InputError, match=cause):
        load(write_sigmf(tmp_path / "a", X, captures, top))


@pytest.mark.parametrize(
    ("captures", "top", "cause"),
    [
        (lambda k: [{}], lambda k: {"core:sample_rate": 1000 + k}, "sample rate"),
        (lambda k: [{"core:frequency": 1e8 + k}], lambda k: {}, "frequency"),
        (lambda k: [{"core:datetime": f"2020-01-01T00:00:0{k}Z"}], lambda k: {}, "2 s apart"),
        (lambda k: [{}, {"core:sample_start": 5, "core:global_index": 5 + k}], lambda k: {}, "lost samples"),
        (lambda k: [{}], lambda k: {"core:trailing_bytes": 80 * k}, "equal length"),
    ],
)
def test_streams_that_do_not_belong_together(tmp_path, captures, top, cause):
    with pytest.raises(InputError, match=cause):
        load(write_collection(tmp_path / "all", per_channel(tmp_path, captures, top)))


def test_damaged_containers(tmp_path):
    metas = per_channel(tmp_path)
    path = write_collection(tmp_path / "all", metas)
    metas[1].write_text(metas[1].read_text() + " ")
    with pytest.raises(InputError, match="hash"):
        load(path)
    path.write_text(json.dumps({"collection": {"core:streams": [["../ch0", ""]]}}))
    with pytest.raises(InputError, match="not within"):
        load(path)
    with pytest.raises(InputError, match="not within"):
        load(write_archive(tmp_path / "a.sigmf", {"../a.sigmf-meta": b"{}"}))
    header = tarfile.TarInfo("a")
    header.type, header.size = tarfile.XHDTYPE, 2**32
    (tmp_path / "a.sigmf").write_bytes(header.tobuf() + bytes(1024))
    with pytest.raises(InputError, match="header is over"):
        load(tmp_path / "a.sigmf")
    path.write_text("[" * 100_000 + "]" * 100_000)
    with pytest.raises(InputError, match="not JSON"):
        load(path)


def test_the_spatial_axes(tmp_path):
    """A source 50 degrees clockwise of a boresight that points to 100 has a bearing of 150."""
    azimuth, frequency_hz = np.radians(50), 3e8
    source_m = 1e6 * np.array([np.cos(azimuth), -np.sin(azimuth), 0])
    delays_s = np.linalg.norm(source_m - POINTS, axis=1) / 299_792_458
    samples = X[:, :1] * np.exp(-2j * np.pi * frequency_hz * delays_s)
    paths = [str(write_sigmf(tmp_path / "a", samples, [GEOMETRY | {"spatial:aperture_azimuth": 100}]))]
    data = load(*paths)
    estimator = Estimator(recording_array(paths), 299_792_458 / frequency_hz, method="bartlett", sources=1)
    angle_deg = estimator.estimate(data.T @ data.conj() / 40, snapshots=40).sources[0].angle_deg
    assert angle_deg == pytest.approx(310, abs=0.5)
    assert (recording_heading(paths) - angle_deg) % 360 == pytest.approx(150, abs=0.5)


def test_geometry_wherever_it_is_stated(tmp_path):
    flat = np.array(POINTS)[:, :2]
    own = per_channel(tmp_path, lambda k: [{"spatial:element_geometry": [{"point": POINTS[k]}]}])
    np.testing.assert_array_equal(recording_array(own).positions_m, flat)
    metas = per_channel(tmp_path, top=lambda k: {"spatial:channel_index": k})
    assert (recording_array(metas), recording_heading(metas)) == (None, None)
    path = write_collection(tmp_path / "all", metas[::-1], **GEOMETRY)
    np.testing.assert_array_equal(load(path), X)
    np.testing.assert_array_equal(recording_array([path], [2, 0]).positions_m, flat[[2, 0]])
    rolled = write_sigmf(tmp_path / "a", X, [GEOMETRY | {"spatial:aperture_rotation": 180}])
    np.testing.assert_allclose(recording_array([rolled]).positions_m, flat * [1, -1], atol=1e-12)


@pytest.mark.parametrize(
    ("last", "cause"),
    [([{"unknown": True}], "--channels 0,1"), ([{"point": [1, 1]}], "in metres"), ([], "2 entries")],
)
def test_unusable_geometry_leaves_the_samples_readable(tmp_path, last, cause):
    entries = GEOMETRY["spatial:element_geometry"][:2] + last
    meta = write_sigmf(tmp_path / "a", X, [{"spatial:element_geometry": entries}])
    with pytest.raises(InputError, match=cause):
        recording_array([meta])
    assert isinstance(items_of(meta)[0], Block)


def test_heights_are_recorded_and_read_and_follow_a_roll(tmp_path):
    array = Array([[0, 0, 0], [0.5, 0, 0.25], [0, 0.5, 1]])
    stated = {"spatial:element_geometry": geometry_entries(array, [2, 0, 1], 3)}
    assert recording_array([write_sigmf(tmp_path / "a", X, [stated])], [2, 0, 1]) == array
    rolled = write_sigmf(tmp_path / "b", X, [stated | {"spatial:aperture_rotation": 90}])
    expected_m = [[0, 0, 0], [0.5, -0.25, 0], [0, -1, 0.5]]
    np.testing.assert_allclose(recording_array([rolled], [2, 0, 1]).positions_m, expected_m, atol=1e-12)


def test_a_turning_array_has_no_heading(tmp_path):
    captures = [{"core:sample_start": k, "spatial:aperture_bearing": {"azimuth": k}} for k in (0, 9)]
    assert recording_heading([write_sigmf(tmp_path / "a", X, captures)]) is None


def test_loose_recordings_follow_their_channel_index(tmp_path, caplog):
    for k, name in enumerate(("north", "west", "east")):
        write_sigmf(tmp_path / name, X[:, [k]], top={"spatial:channel_index": k})
    np.testing.assert_array_equal(load(tmp_path), X)
    assert not caplog.text


def test_loose_recordings_sorted_by_words_show_their_order(tmp_path, caplog):
    for k, name in enumerate(("north", "west", "east")):
        write_sigmf(tmp_path / name, X[:, [k]])
    np.testing.assert_array_equal(load(tmp_path), X[:, [2, 0, 1]])
    assert "east.sigmf-meta, north.sigmf-meta, west.sigmf-meta" in caplog.text


@pytest.mark.parametrize("stem", ["who?", "a?b", "a{1,2}", "é 100%"])
def test_any_stem_opens_its_recording(tmp_path, stem):
    write_sigmf(tmp_path / stem, X)
    np.testing.assert_array_equal(load(tmp_path / stem), X)
    np.testing.assert_array_equal(load(tmp_path / f"{stem}?dc=0"), X)
