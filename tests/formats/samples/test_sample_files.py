"""Kraken frames, sound files and raw samples, and how several files become one recording."""

import tracemalloc
from itertools import islice

import numpy as np
import pytest
import soundfile

from doastream.errors import InputError, SetupError
from doastream.feeds.open import open_feed, open_recording
from doastream.formats.feed import Block
from doastream.formats.samples import numpyfile
from tests.support.files import iqf_frame, items_of, load, write_sigmf

X = np.random.default_rng(0).standard_normal((120, 8), np.float32).view(np.complex64)
SOUND = np.random.default_rng(1).integers(-9000, 9000, (200, 12)) / 2**15


def test_iqf_series_in_numerical_order(tmp_path):
    for k in range(12):
        (tmp_path / f"k_{k}.iqf").write_bytes(iqf_frame(X[10 * k : 10 * k + 10], k) + bytes(262_144))
    for paths in (sorted(tmp_path.iterdir()), [tmp_path], [tmp_path / "k_*.iqf"]):
        np.testing.assert_array_equal(load(*paths), X)


def test_only_calibrated_data_frames_count(tmp_path):
    frames = [
        iqf_frame(X[:20], 0, overdrive=0b100),
        iqf_frame(X, 1, kind=3) + bytes(77),
        iqf_frame(X[:0], 2, kind=1),
        iqf_frame(X, 3, synced=0),
        iqf_frame(X[20:30], 6),
        iqf_frame(X[30:40], 7, frequency=10**8),
    ]
    (tmp_path / "a.iqf").write_bytes(b"".join(frames))
    np.testing.assert_array_equal(load(tmp_path / "a.iqf"), X[:40])
    items = items_of(tmp_path / "a.iqf")
    assert [e.kind for e in items if not isinstance(e, Block)] == ["calibrating"] * 3 + ["gap", "retuned"]
    assert (items[0].clipped, items[1].time, items[-1].frequency_hz) == ((2,), 1.7e9, 1e8)
    assert items[1].time - items[0].time == pytest.approx(0.004, abs=1e-6)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "truncated"),
        (iqf_frame(X, 0)[:-1], "truncated"),
        (iqf_frame(X, 0) + b"\1" * 1024, "sync word"),
        (iqf_frame(X, 0, length=2**31), "limit"),
        (iqf_frame(X, 0, kind=3), "no usable frame"),
        (iqf_frame(X, 0) + iqf_frame(X[:, :3], 1), "3 channels"),
    ],
    ids=range(6),
)
def test_bad_iqf(tmp_path, content, cause):
    (tmp_path / "a.iqf").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        load(tmp_path / "a.iqf")


@pytest.mark.parametrize("name", ["a.wav", "a.WAV", "a.flac", "a.rf64", "a.w64"])
def test_sound_files_whole_and_cut(tmp_path, name):
    soundfile.write(path := tmp_path / name, SOUND[:, :6], 8000)
    np.testing.assert_array_equal(load(path), SOUND[:, :6])
    whole = path.read_bytes()
    for size in (0, 30, len(whole) - 120):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=f"{name} is truncated"):
            load(path)


def test_a_wav_from_a_pipe_and_its_clipping(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", np.clip(SOUND[:, :3] * [1, 50, 1], -1, 1), 8000)
    whole = path.read_bytes()
    path.write_bytes(whole[:40] + b"\xff" * 4 + whole[44:])
    (block,) = items_of(path, size=1000)
    assert (len(block.data), block.sample_rate_hz, block.clipped) == (200, 8000, (1,))


@pytest.fixture
def monos(tmp_path):
    paths = [tmp_path / f"ch{k + 1}.wav" for k in range(12)]
    for path, column in zip(paths, SOUND.T, strict=True):
        soundfile.write(path, column, 8000)
    return paths


def test_mono_files_are_elements_in_the_order_meant(tmp_path, monos, caplog):
    np.testing.assert_array_equal(load(*monos[::-1]), SOUND[:, ::-1])
    np.testing.assert_array_equal(load(tmp_path / "ch{3,1,2}.wav"), SOUND[:, [2, 0, 1]])
    for name in ("", "ch*.wav", "ch{1..12}.wav"):
        np.testing.assert_array_equal(open_feed(f"{tmp_path / name}", channels=12).read(5).data, SOUND[:160])
    assert not caplog.text
    for key in (str, lambda path: path.name.replace(".", "")):
        np.testing.assert_array_equal(load(*sorted(monos, key=key)), SOUND)
    assert "numerical order" in caplog.text
    np.testing.assert_array_equal(load(monos[11], monos[2]), SOUND[:, [11, 2]])


def test_unequal_mono_files(monos, caplog):
    soundfile.write(monos[3], SOUND[:199, 3], 8000)
    np.testing.assert_array_equal(load(*monos), SOUND[:199])
    assert "first 199" in caplog.text
    with pytest.raises(InputError, match="twice"):
        load(*monos, monos[0])
    for samples, rate, cause in (
        (SOUND[:150, 3], 8000, "equal length"),
        (SOUND[:, 3], 16000, "sample rate"),
        (SOUND[:, :2], 8000, "channel count"),
    ):
        soundfile.write(monos[3], samples, rate)
        with pytest.raises(InputError, match=cause):
            load(*monos)


def test_raw_floats(tmp_path):
    X.tofile(tmp_path / "a.cfile")
    np.testing.assert_array_equal(load(tmp_path / "a.cfile", channels=4), X)
    block = items_of(f"{tmp_path}/a.cfile?channels=4&rate=2.4e+6&frequency=1e8")[0]
    assert (block.sample_rate_hz, block.frequency_hz, block.dc_offset) == (2.4e6, 1e8, False)
    for k in range(4):
        X[:, k].tofile(tmp_path / f"ch{k}.cf32")
    np.testing.assert_array_equal(load(f"{tmp_path}/ch*.cf32?channels=1", channels=4), X)
    with pytest.raises(InputError, match="channels=1"):
        load(f"{tmp_path}/ch*.cf32", channels=2)


@pytest.mark.parametrize(("dtype", "name", "zero"), [("u1", "cu8", 127.5), ("<i2", "cs16", 0)])
def test_raw_integers(tmp_path, dtype, name, zero):
    values = (X.view(np.float32) * 9 + zero).astype(dtype)
    for path in (tmp_path / f"a.{name}", tmp_path / "a.bin", tmp_path / "a"):
        values.tofile(path)
    for text in (f"a.{name}", f"a.bin?dtype={name}", f"a?dtype={name.upper()}"):
        np.testing.assert_array_equal(load(tmp_path / text, channels=4), (values - float(zero)).view(complex))
    assert [items_of(tmp_path / f"a.{name}?dc={dc}", channels=4)[0].dc_offset for dc in "01"] == [
        False,
        True,
    ]
    with pytest.raises(InputError, match="dtype="):
        load(tmp_path / "a.bin", channels=4)


@pytest.mark.parametrize(
    ("query", "cause"),
    [("", "how many"), ("channels=7", "not whole"), ("channels=1e9", "up to"), ("dtype=x", "SigMF name")],
)
def test_bad_raw_options(tmp_path, query, cause):
    X.tofile(tmp_path / "a.iq")
    with pytest.raises(InputError, match=cause):
        load(f"{tmp_path}/a.iq?{query}")


def test_the_service_checks_its_input_early(tmp_path, monos):
    open_feed(f"{tmp_path}/*.wav?loop=1", channels=None)
    for name in ("*.flac", "none.wav", "ch1.wav?dtype=cu8", "ch1.wav?rate=0"):
        with pytest.raises(SetupError):
            open_feed(f"{tmp_path}/{name}", channels=None)


def test_a_large_npz_is_read_in_place(tmp_path, monkeypatch):
    monkeypatch.setattr(numpyfile, "_MAX_CHECKED_BYTES", 0)
    for stored in (X, X.T, X.T.copy(), np.asfortranarray(X)):
        np.savez(tmp_path / "a.npz", gain=2.0, x=stored)
        np.testing.assert_array_equal(load(tmp_path / "a.npz"), X)


def test_huge_files_are_read_in_pieces(tmp_path):
    write_sigmf(tmp_path / "a", X)
    (tmp_path / "a.iqf").write_bytes(iqf_frame(X, 0, length=2**23))
    for name, size in (("a.cf32", 2**30), ("a.sigmf-data", 2**30), ("a.iqf", 1024 + 2**28)):
        with (tmp_path / name).open("ab") as file:
            file.truncate(size)
        tracemalloc.start()
        items = open_recording([str(tmp_path / name)], channels=4).items(4096)
        count = sum(len(block.data) for block in islice(items, 20))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert (count, peak < 2**21) == (20 * 4096, True)


def test_a_question_mark_is_a_wildcard_too(tmp_path, caplog):
    for k in range(3):
        soundfile.write(tmp_path / f"mic{k}.wav", SOUND[:, k], 8000)
    for pattern in ("mic?.wav", "mic?.wav?dc=0"):
        np.testing.assert_array_equal(load(tmp_path / pattern), SOUND[:, :3])
    assert not caplog.text


def test_elements_sorted_by_words_show_their_order(tmp_path, caplog):
    paths = [tmp_path / f"{name}.wav" for name in ("front", "left", "back")]
    for k, path in enumerate(paths):
        soundfile.write(path, SOUND[:, k], 8000)
    load(*paths)
    assert not caplog.text
    load(tmp_path)
    assert "back.wav, front.wav, left.wav" in caplog.text


@pytest.mark.parametrize("suffix", [".iqf", ".npy", ".wav"])
def test_a_file_with_a_header_is_not_read_as_raw_samples(tmp_path, suffix):
    path = tmp_path / f"take{suffix}"
    {
        ".iqf": lambda: path.write_bytes(iqf_frame(X, 0)),
        ".npy": lambda: np.save(path, X),
        ".wav": lambda: soundfile.write(path, SOUND, 8000),
    }[suffix]()
    with pytest.raises(InputError, match=f"as a {suffix} file"):
        open_recording([str(path.rename(tmp_path / "take.iq"))], channels=4)


def test_a_wav_file_that_was_never_closed_is_named_as_such(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", np.tile(SOUND[:, :2], (100, 1)), 8000, "PCM_16")
    content = path.read_bytes()
    path.write_bytes(content[:4] + (36).to_bytes(4, "little") + content[8:40] + bytes(4) + content[44:])
    with pytest.raises(InputError, match="recorder is killed"):
        load(path)
