import os
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from doastream.errors import InputError
from doastream.feeds.open import open_feed, open_recording
from doastream.formats.feed import Block
from doastream.formats.samples import reading as recording
from doastream.formats.samples.filenames import with_option

SAMPLES = np.random.default_rng(0).standard_normal((50, 8)).view(complex)
WRITERS = {
    "plain.npy": lambda path, x: np.save(path, x),
    "plain.npz": lambda path, x: np.savez(path, x=x, gains=np.ones(4), note="text"),
    "packed.npz": lambda path, x: np.savez_compressed(path, x=x),
    "plain.mat": lambda path, x: savemat(path, {"note": "text", "s": {"a": 1}, "x": x, "g": np.ones(4)}),
    "packed.mat": lambda path, x: savemat(path, {"d": 0.5, "samples": x}, do_compression=True),
    "struct.mat": lambda path, x: savemat(path, {"rec": {"note": "text", "in": {"x": x}, "fs": 8e3}}),
    "old.mat": lambda path, x: savemat(path, {"d": 0.5, "x": x}, format="4"),
}


def load(*paths, channels=4):
    opened = open_recording([str(path) for path in paths], channels=channels)
    data = np.concatenate([block.data for block in opened.items(16)])
    assert data.shape == (opened.length, opened.channels)
    return data


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("samples", [SAMPLES, SAMPLES.astype(">c8"), (SAMPLES.real * 99).astype(np.int16)])
def test_either_orientation_reads_the_same(tmp_path, name, samples):
    for stored in (samples, samples.T):
        WRITERS[name](tmp_path / name, stored)
        np.testing.assert_array_equal(load(tmp_path / name), samples)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", WRITERS)
def test_damage_gives_one_line(tmp_path, name):
    path, rng = tmp_path / name, np.random.default_rng(1)
    WRITERS[name](path, SAMPLES[:5])
    whole = path.read_bytes()
    for size in (0, 5, 100, len(whole) - 9):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=name):
            load(path)
    for _ in range(60):
        damaged = bytearray(whole)
        damaged[rng.integers(len(whole))] = rng.integers(256)
        path.write_bytes(damaged)
        try:
            assert load(path).shape[1] == 4
        except InputError as error:
            assert "\n" not in str(error)


@pytest.mark.parametrize(
    ("stored", "cause"),
    [
        (SAMPLES[:4], "either axis"),
        (SAMPLES[:, :3], "neither axis"),
        (SAMPLES[:0], "shape"),
        (SAMPLES.reshape(5, 10, 4), "shape"),
        (SAMPLES.astype(object), "pickled"),
    ],
)
def test_unusable_arrays_are_refused(tmp_path, stored, cause):
    np.save(tmp_path / "a.npy", stored)
    with pytest.raises(InputError, match=cause):
        load(tmp_path / "a.npy")


def test_an_absurd_header_is_refused(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"shape": (10**15, 4), "fortran_order": False, "descr": "<c8"}
        )
    with pytest.raises(InputError, match="truncated"):
        load(tmp_path / "a.npy")


@pytest.mark.parametrize("name", ["packed.npz", "packed.mat"])
def test_unpacking_is_bounded(tmp_path, monkeypatch, name):
    monkeypatch.setattr(recording, "MAX_LOADED_BYTES", 2**20)
    WRITERS[name](tmp_path / name, np.zeros((2**16, 4)))
    with pytest.raises(InputError, match="more than 1 MiB"):
        load(tmp_path / name)


def test_variables_are_chosen_and_files_joined(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, a=SAMPLES[:20], b=SAMPLES[20:].T)
    with pytest.raises(InputError, match="variable=NAME"):
        load(path)
    np.testing.assert_array_equal(load(f"{path}?variable=a", f"{path}?variable=b"), SAMPLES)


def test_replay_is_paced_and_ends(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES)
    feed, start = open_feed(f"{tmp_path}/a.npy?rate=500", channels=4), time.monotonic()
    blocks = []
    while isinstance(item := feed.read(5), Block):
        blocks.append(item)
    assert time.monotonic() - start >= 0.099
    assert (item.kind, blocks[0].sample_rate_hz, feed.read(0)) == ("ended", 500, None)
    np.testing.assert_array_equal(np.concatenate([block.data for block in blocks]), SAMPLES)


def test_replay_loops(tmp_path):
    np.save(tmp_path / "a.npy", SAMPLES)
    feed = open_feed(f"{tmp_path}/a.npy?loop=1", channels=4)
    for _ in range(3):
        np.testing.assert_array_equal(feed.read(5).data, SAMPLES)


@pytest.mark.skipif("DOASTREAM_RECORDINGS" not in os.environ, reason="needs the measured recordings")
def test_measured_recordings():
    folder = Path(os.environ["DOASTREAM_RECORDINGS"])
    assert load(folder / "rf_ula4/client1.npy").shape == (15360, 4)
    assert load(folder / "hydrophone_ula6/submarine.mat", channels=6).shape == (4096, 6)


def test_a_file_overwritten_during_replay_ends_it(tmp_path):
    np.save(tmp_path / "a.npy", np.tile(SAMPLES, (100, 1)))
    feed = open_feed(f"{tmp_path}/a.npy?loop=1", channels=4)
    first = feed.read(5)
    (tmp_path / "a.npy").write_bytes(b"")
    assert "changed" in feed.read(5).detail
    assert feed.read(5).kind == "ended"
    np.testing.assert_array_equal(first.data[:50], SAMPLES)


def test_arrays_appended_to_one_file_are_not_passed_over(tmp_path):
    with (tmp_path / "log.npy").open("wb") as file:
        np.save(file, SAMPLES)
        np.save(file, SAMPLES)
    with pytest.raises(InputError, match="several arrays"):
        load(tmp_path / "log.npy")


def test_steering_vectors_are_not_taken_for_samples_inside_a_struct(tmp_path):
    savemat(tmp_path / "all.mat", {"trial": {"x": SAMPLES}, "A": SAMPLES[:2].T})
    np.testing.assert_array_equal(load(tmp_path / "all.mat"), SAMPLES)
    np.testing.assert_array_equal(load(tmp_path / "all.mat?variable=A"), SAMPLES[:2])


@pytest.mark.parametrize("query", ["", "?rate=1e6"])
def test_a_name_with_a_question_mark_can_loop(tmp_path, query):
    np.save(tmp_path / "who?.npy", SAMPLES)
    feed = open_feed(with_option(f"{tmp_path}/who?.npy{query}", "loop=1"), channels=4)
    assert all(isinstance(feed.read(5), Block) for _ in range(3))


def test_an_empty_replay_says_so(tmp_path):
    (tmp_path / "a.cf32").touch()
    assert "no snapshots" in open_feed(f"{tmp_path}/a.cf32?loop=1", channels=4).read(5).detail
