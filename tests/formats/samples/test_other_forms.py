"""Samples as other programs save them: structs, HDF5, archives, a file for each element, raw of any type."""

import bz2
import gzip
import lzma
import sys
import tarfile
import zipfile

import h5py
import numpy as np
import pytest
import soundfile
from scipy.io import savemat

from doastream.errors import InputError
from doastream.feeds.open import open_recording
from tests.support.files import items_of, load, write_archive, write_sigmf

RNG = np.random.default_rng(0)
NOISE = RNG.standard_normal((1200, 10), np.float32).view(np.complex64)
X = ((5 * NOISE[:, :1] * np.exp(1j * np.array([0, 0.9, 2.5, -1])) + NOISE[:, 1:]) / 32).astype(np.complex64)
PAIRS = X.view(np.float32)


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            file[name] = value


SAVERS = {
    "a.npz": lambda path, variables: np.savez(path, **variables),
    "a.mat": savemat,
    "s.mat": lambda path, variables: savemat(path, {"rec": variables}, do_compression=True),
    "a.h5": save_hdf5,
}


@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize(
    ("variables", "note"),
    [
        ({"X": X.T, "pos": np.ones((4, 2)), "R": np.eye(4)}, "X' is taken as the samples"),
        ({"Q": X.imag, "I": X.real}, "taken as I and Q"),
        ({f"ch{k + 1}": X[:, k] for k in (2, 0, 3, 1)} | {"t": np.arange(1200)}, "taken as the elements"),
    ],
)
def test_the_only_reading_is_taken_with_its_rate(tmp_path, caplog, name, variables, note):
    SAVERS[name](path := tmp_path / name, variables | {"SampleRate": 48000})
    np.testing.assert_array_equal(load(path, channels=4), X)
    assert note in caplog.text
    assert items_of(path, channels=4, size=2000)[0].sample_rate_hz == 48000
    assert open_recording([f"{path}?rate=8k"], channels=4).sample_rate_hz == 8000


def test_each_struct_has_its_own_rate(tmp_path):
    savemat(path := tmp_path / "a.mat", {"runs": [{"x": X, "fs_khz": 8}, {"x": -X, "fs_khz": 16}], "fs": 1})
    with pytest.raises(InputError, match=r"'runs\.1\.x'.*variable=NAME"):
        load(path, channels=4)
    (block,) = items_of(f"{path}?variable=runs.2.x", channels=4, size=2000)
    np.testing.assert_array_equal(block.data, -X)
    assert block.sample_rate_hz == 16000


def test_matlab_v73(tmp_path, monkeypatch):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        stored = X.astype(complex).view([("real", "f8"), ("imag", "f8")]).T
        file.create_dataset("rec/X", data=stored, compression="gzip")
        file["rec/Fs"], file["names"] = [[2.4e6]], np.ones((4, 9), "u2")
        file["names"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    np.testing.assert_array_equal(load(path, channels=4), X)
    assert open_recording([str(path)], channels=4).sample_rate_hz == 2.4e6
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"doastream\[hdf5\]"):
        load(path)


def test_acoulars_hdf5(tmp_path):
    save_hdf5(path := tmp_path / "a.h5", {"time_data": X.real, "metadata/other": X.imag})
    with h5py.File(path, "r+") as file:
        file["time_data"].attrs["sample_freq"] = 51200.0
    np.testing.assert_array_equal(load(path), X.real)
    assert open_recording([str(path)], channels=4).sample_rate_hz == 51200


@pytest.mark.parametrize(
    ("layout", "cause"), [({}, "none were written"), ({"external": [("b", 0, 2**40)]}, "in other files")]
)
def test_hdf5_without_its_samples(tmp_path, layout, cause):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (2**30, 4), "f4", **layout)
    with pytest.raises(InputError, match=cause):
        load(tmp_path / "a.h5", channels=4)


@pytest.mark.parametrize(
    ("name", "save", "query"),
    [
        ("ch{}.npy", np.save, ""),
        ("ch{}.npy", lambda path, x: np.save(path, np.c_[x.real, x.imag]), ""),
        ("ch{}.npz", lambda path, x: np.savez(path, x=x, t=np.arange(1200), pos=np.ones((4, 2))), ""),
        ("ch{}.mat", lambda path, x: savemat(path, {"x": x, "fs": 8e3}), ""),
        ("ch{}.h5", lambda path, x: save_hdf5(path, {"x": x}), ""),
        ("ch{}.cf32", lambda path, x: x.tofile(path), ""),
        ("ch{}.bin", lambda path, x: x.astype(complex).tofile(path), ""),
        ("ch{}", lambda path, x: x.tofile(path), "?dtype=cf32"),
        ("ch{}.wav", lambda path, x: soundfile.write(path, np.c_[x.real, x.imag], 8000, "FLOAT"), ""),
    ],
)
def test_one_file_for_each_element(tmp_path, name, save, query):
    for k, column in enumerate(X.T):
        save(tmp_path / name.format(k), column)
    np.testing.assert_array_equal(load(tmp_path / f"ch*{query}", channels=4), X)


def test_as_many_interleaved_files_as_elements_are_not_taken_for_elements(tmp_path):
    for k, part in enumerate(np.split(X, 4)):
        part.tofile(tmp_path / f"part{k}.cf32")
    with pytest.raises(InputError, match="how many channels"):
        load(tmp_path / "*.cf32", channels=4)


def test_pairs_of_channels_are_i_and_q_on_request(tmp_path):
    soundfile.write(tmp_path / "a.wav", PAIRS, 8000, "FLOAT")
    np.testing.assert_array_equal(load(tmp_path / "a.wav?iq=1", channels=4), X)


RAW = {
    "cf32_le": PAIRS,
    "cf32_be": PAIRS.astype(">f4"),
    "cf64_le": PAIRS.astype("<f8"),
    "ci16_le": (PAIRS * 2000).astype("<i2"),
    "ci16_be": (PAIRS * 2000).astype(">i2"),
    "ci8": (PAIRS * 128).astype("i1"),
    "cu8": (PAIRS * 128 + 128).astype("u1"),
}


@pytest.mark.parametrize("held", RAW)
def test_a_wrong_sample_type_is_never_read_silently(tmp_path, caplog, held):
    for stated in RAW:
        RAW[held].tofile(path := tmp_path / f"a.{stated.removesuffix('_le')}")
        caplog.clear()
        open_recording([f"{path}?dtype={stated}"], channels=4)
        assert (f"looks like ?dtype={held}" in caplog.text) if stated != held else not caplog.text
        if stated != held and not stated.endswith("_be"):
            with pytest.raises(InputError, match=f"dtype={held}"):
                load(path, channels=4)


@pytest.mark.parametrize(
    "doubles", [X.astype(complex) / 3, X.astype(complex), (X * 99).round().astype(complex)]
)
def test_raw_doubles_are_recognised(tmp_path, caplog, doubles):
    doubles.tofile(tmp_path / "a.bin")
    np.testing.assert_array_equal(load(tmp_path / "a.bin", channels=4), doubles)
    assert "64-bit" in caplog.text


@pytest.mark.parametrize(
    ("suffix", "dtype", "zero"), [("cs8", "i1", 0), ("cu8", "u1", 128), ("cs16", "<i2", 0)]
)
def test_a_tone_at_full_scale_is_not_doubted(tmp_path, suffix, dtype, zero):
    tone = np.exp(0.37j * np.arange(4000)).view(float) * (2 ** (8 * np.dtype(dtype).itemsize - 1) - 1)
    (tone + zero).astype(dtype).tofile(tmp_path / f"a.{suffix}")
    assert load(tmp_path / f"a.{suffix}", channels=4).shape == (1000, 4)


def test_raw_real_samples_are_not_paired_up(tmp_path):
    X.real.tofile(tmp_path / "a.raw")
    with pytest.raises(InputError, match="dtype=rf32_le"):
        load(tmp_path / "a.raw", channels=4)


@pytest.mark.parametrize(
    ("name", "kind"), [("a.aiff", "AIFF"), ("a.au", "AU"), ("a.caf", "CAF"), ("a.1", "NIST")]
)
def test_whatever_libsndfile_reads(tmp_path, name, kind):
    soundfile.write(tmp_path / name, X.real, 8000, format=kind)
    np.testing.assert_allclose(load(tmp_path / name), X.real, atol=2**-14)


def test_lossy_sound_is_read_with_a_warning_and_not_beside_its_original(tmp_path, caplog):
    soundfile.write(tmp_path / "a.ogg", X.real, 8000)
    assert load(tmp_path).shape == X.shape
    assert "lossy" in caplog.text
    soundfile.write(tmp_path / "a.wav", X.real, 8000, "FLOAT")
    np.testing.assert_array_equal(load(tmp_path), X.real)


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("xz", lzma), ("bz2", bz2), ("zip", None)])
def test_compressed_sigmf(tmp_path, suffix, module):
    write_sigmf(tmp_path / "a", X[:100])
    members = {f"a/{file.name}": file.read_bytes() for file in tmp_path.iterdir()}
    path = tmp_path / f"a.sigmf.{suffix}"
    if module:
        path.write_bytes(module.compress(write_archive(tmp_path / "a.tar", members).read_bytes()))
    else:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)
    np.testing.assert_array_equal(load(path), X[:100])
    path.write_bytes(path.read_bytes()[:-6])
    with pytest.raises(InputError, match="truncated"):
        load(path)


def test_a_huge_member_is_refused_before_it_is_unpacked(tmp_path):
    member = tarfile.TarInfo("a.sigmf-data")
    member.size = 2**31
    (tmp_path / "a.sigmf.gz").write_bytes(gzip.compress(member.tobuf()))
    with pytest.raises(InputError, match="more than 1024 MiB"):
        load(tmp_path / "a.sigmf.gz")
