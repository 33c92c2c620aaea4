"""Samples as text, and the forms of MATLAB's and of raw sound that a reader could misname."""

import numpy as np
import pytest
from scipy.io import savemat

from doastream.errors import InputError
from doastream.feeds.open import open_recording

X = np.random.default_rng(0).integers(-99, 99, (40, 6)).astype(float).view(complex) / 4


def read(path, channels=3):
    return np.concatenate([block.data for block in open_recording([str(path)], channels=channels).items(999)])


@pytest.mark.parametrize(
    ("header", "cells", "options", "expected"),
    [
        ("i0,q0,i1,q1,i2,q2", X.view(float), "", X),
        ("Time (s),I_1,I_2,I_3,Q_1,Q_2,Q_3", np.c_[range(40), X.real, X.imag], "", X),
        ("q2,i2,q1,i1,q0,i0", X.view(float)[:, ::-1], "", X),
        ("sep=,\nch10,ch2,ch1\n,,", X.real[:, ::-1], "", X.real),
        ("", [[f"({-x})" if x < 0 else abs(x) for x in row] for row in X.real], "", X.real),
        ("", [[str(x).replace("-", "\u2212") for x in row] for row in X.real], "", X.real),
        ("# no names", X.view(float), "?iq=1", X),
        (",mic1,mic2,mic3", np.c_[range(40), X.real], "", X.real),
        ("", [[f"{z.real}{z.imag:+}i" for z in row] for row in X], "", X),
        ("", X.real.T, "", X.real),
    ],
)
@pytest.mark.parametrize("marks", [",.", ";,", "\t."])
def test_a_table(tmp_path, header, cells, options, expected, marks):
    text = "\r\n".join([header, *(",".join(map(str, row)) for row in cells)])
    (tmp_path / "a.csv").write_text(text.translate(str.maketrans(",.", marks)), "utf-8-sig")
    np.testing.assert_array_equal(read(f"{tmp_path}/a.csv{options}"), expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2,3\n#N/A,5,6\n7,8,9", "#n/a"),
        ("", "no samples"),
        ("1,2,3\n4,x,6", "'x'"),
        ("1,2,3,4,5,6\n" * 9, "iq=1"),
        ("1,2\n" * 9, "--array"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.csv")


def test_raw_sound_is_hinted_at_as_real(tmp_path):
    rng = np.random.default_rng(0)
    (3000 * rng.normal(size=(8000, 1)) + 300 * rng.normal(size=(8000, 4))).astype("<i2").tofile(
        tmp_path / "a.raw"
    )
    with pytest.raises(InputError, match="dtype=ri16_le"):
        read(tmp_path / "a.raw", 4)


def test_a_single_row_is_a_snapshot_if_it_is_alone(tmp_path):
    savemat(tmp_path / "a.mat", {"x": X[:1], "f": 77e9})
    np.testing.assert_array_equal(read(tmp_path / "a.mat"), X[:1])
    savemat(tmp_path / "a.mat", {"x": X[:1], "gains": np.ones(3)})
    with pytest.raises(InputError, match="variable=NAME"):
        read(tmp_path / "a.mat")


def test_cells_of_version_73_have_the_names_that_matlab_shows(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        parts = [
            file.create_dataset(f"#refs#/{name}", data=x.T).ref for name, x in (("B", X.real), ("A", X.imag))
        ]
        file.create_dataset("takes", data=[parts], dtype=h5py.ref_dtype).attrs["MATLAB_class"] = np.bytes_(
            "cell"
        )
    with pytest.raises(InputError, match=r"'takes\.1' .*'takes\.2'"):
        read(tmp_path / "a.h5")
    np.testing.assert_array_equal(read(f"{tmp_path}/a.h5?variable=takes.2"), X.imag)
