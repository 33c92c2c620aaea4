import numpy as np
import pytest

from doastream.errors import InputError
from doastream.formats.arrays.positions import read_positions
from doastream.formats.text.decoding import MAX_TEXT_BYTES, read_text


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_text_in_any_unicode_form(tmp_path, mark, encoding):
    (tmp_path / "a").write_bytes(f"{mark}a°\r\nb\rc\n".encode(encoding))
    assert read_text(tmp_path / "a") == "a°\nb\nc\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"a\n\xb0", "line 2"), (b"text\0", "not a text"), (b"a" * (MAX_TEXT_BYTES + 1), "limit")],
    ids=["code page", "binary", "huge"],
)
def test_unreadable_text_names_the_cause(tmp_path, content, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "a")


@pytest.mark.parametrize(
    "text",
    [
        "0,0\n0.5,-0.25\n1,2",
        "0, 0, 1.5\n0.5, -0.25, 1.5\n1, 2, 1.5\n",
        "My array, March\n\nX_M,Y_M\n0,0\n\n,\n0.5,-0.25\n1,2\n",
        "Elements,3\nx,y\n0,0\n0.5,-0.25\n1,2\n",
        "sep=;\nx;y\n0;0\n0,5;-0,25\n1;2\n",
        "0,0;0,0\n0,5;-0,25\n1,0;2,0\n",
        "0\t0\n0,5\t-0,25\n1\t2\n",
        "# y x\n0 0\n-2.5e-1   5E-1\n2 1\n",
        'name,"Y (mm)",x_cm\na,0,0\nb,-250,50\nc,2000,100\n',
        ",x,y\n0,0,0\n1,0.5,-0.25\n2,1,2\n",
    ],
)
def test_positions_as_people_save_them(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    np.testing.assert_allclose(read_positions(tmp_path / "a.csv").positions_m, [[0, 0], [0.5, -0.25], [1, 2]])


@pytest.mark.parametrize(
    ("text", "positions_m"),
    [
        ("z_cm,x,y\n0,0,0\n100,1,0\n200,2,1", [[0, 0, 0], [1, 0, 1], [2, 1, 2]]),
        ("0,0,0\n0.5,0,0.25\n0,0.5,0", [[0, 0, 0], [0.5, 0, 0.25], [0, 0.5, 0]]),
        ("0,0,0\n0,0,1\n0,0,2", [[0, 0, 0], [0, 0, 1], [0, 0, 2]]),
        ("x,y,z\n0,0,2\n1,0,2.009\n0.5,0,2", [[0, 0], [1, 0], [0.5, 0]]),
    ],
    ids=["header", "bare", "mast", "scatter"],
)
def test_heights_count_unless_they_are_scatter(tmp_path, text, positions_m):
    (tmp_path / "a.csv").write_text(text)
    np.testing.assert_allclose(read_positions(tmp_path / "a.csv").positions_m, positions_m)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no positions"),
        ("x,y\n0,0\n1,\n2,2", "line 3: y is missing"),
        ("x,y\n#DIV/0!,1\n1,0\n2,2", "line 2: x is '#div/0!'"),
        ("0,0\n#N/A,#N/A\n2,2", "line 2"),
        ("O,0\n1,0\n2,2", "line 1: x is 'o'"),
        ("x,y\nnan,nan\n1,0\n2,2", "line 2: x is 'nan'"),
        ("x,y\n0,0,0,0\n0,5,0,0", "decimal commas"),
        ("10,0,0\n30,0.5,0\n20,0.2,0.4", "first column could be"),
        ("0,0,1\n0.5,0,2\n0.2,0.4,3", "last column could be"),
        ("1,0,0\n2,0.5,0\n3,1,0", "id,x,y"),
        ("x_ft,y_ft\n0,0\n1,0", "unknown unit"),
        ("radius,angle\n1,0\n1,90", "which columns"),
        ("y,east\n1,0\n2,0", "which columns"),
        ("Positions in mm\n0,0\n50,0", "x_mm"),
        ("id,x_m\n1,0\n2,0.5", "which columns"),
        ("id,x,y\n1,0,1\n2,1,1\nTotal,1,2", "line 4 looks like a total"),
        pytest.param("\n" * 10_001, "10000 lines", id="long"),
        ("0,0\n0,0", "same position"),
    ],
)
def test_doubtful_positions_are_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_positions(tmp_path / "a.csv")
