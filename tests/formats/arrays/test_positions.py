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


def test_text_pasted_from_a_web_page(tmp_path):
    (tmp_path / "a").write_text("```toml\nname\xa0=\xa0'a\xa0b'\n```\n", "utf-8")
    assert read_text(tmp_path / "a") == "\nname = 'a\xa0b'\n\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\xef\xbb\xbfa\n\xb0", "line 2"),
        (b"PK\3\4\xb0", "as CSV"),
        (b"text\0", "not a text"),
        (b"a" * (MAX_TEXT_BYTES + 1), "limit"),
    ],
    ids=["broken", "workbook", "binary", "huge"],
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
        "Northing,Easting\n0,0\n-0.25,0.5\n2,1",
        "# N (m) E (m)\n0 0\n-0.25 0.5\n2 1",
        "south_cm;west_cm\n0;0\n25;-50\n-200;-100",
        "forward,right\n0,0\n0.5,0.25\n1,-2",
        "x (east),y (north),x_std\n0,0,1\n0.5,-0.25,1\n1,2,1",
        "id,channel,x,y\n1,2,1,2\n2,0,0,0\n3,1,0.5,-0.25",
        "Mic No.,Mic X,Mic Y\n3,1,2\n1,0,0\n2,0.5,-0.25",
        "#,x,y\n3,1,2\n1,0,0\n2,0.5,-0.25",
        "# ch x y\n2.0e+00 1 2\n0.0e+00 0 0\n1.0e+00 0.5 -0.25",
        "serial,x,y\n30,0,0\n10,0.5,-0.25\n20,1,2",
        "MIC3,1,2\nMIC1,0,0\nMIC2,0.5,-0.25",
        "ChannelNumber,PosX,PosY\n3,1,2\n1,0,0\n2,0.5,-0.25",
        ",MIC2,MIC1,MIC3\nx,0.5,0,1\ny,-0.25,0,2",
        "# x east, y north, z up\n# wavelength 0.69, to the nearest mm\n0,0\n0.5,-0.25\n1,2",
        "# x, y in cm\n0,0\n50,-25\n100,200",
        "front 0 0\nleft 0.5 -0.25\nback 1 2",
        "y,0,-0.25,2\nx,0,0.5,1",
        "channel,1,0,2\nx_mm,500,0,1000\ny_mm,-250,0,2000",
        "x,y\n[mm],[cm]\n0,0\n500,-25\n1000,200",
        "x,y,unit\n0,0,m\n50,-25,cm\n1000,2000,mm",
        "0 cm,0 cm\n50 cm,-25 cm\n1 m,2 m",
        "Positions in mm\n0,0\n500,-250\n1000,2000",
        "% units: cm\nx,y\n0,0\n50,-25\n100,200",
        "# Antennes à 21 cm, surveyed in March\nVar1,Var2\n0,0\n0.5,-0.25\n1,2",
        '<?xml version="1.0" encoding="utf-8"?>\n<MicArray name="é"><pos Name="Point 1" x="0" y="0" z="0"/>'
        '<pos Name="Point 2" x="\t0.5 " y="-0.25" z="0"/><pos Name="Point 3" x="1" y="2" z="0"/></MicArray>',
    ],
)
def test_positions_as_people_save_them(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, "cp1252")
    np.testing.assert_allclose(read_positions(tmp_path / "a.csv").positions_m, [[0, 0], [0.5, -0.25], [1, 2]])


@pytest.mark.parametrize(
    ("text", "positions_m", "note"),
    [
        ("r_cm,angle\n100,0\n200,90", [[1, 0], [0, 2]], "counter-clockwise"),
        ("distance,bearing (rad)\n1,0\n2,1.5707963", [[0, 1], [2, 0]], "y is north"),
        ("0,0.5,1,0\n0,0,1,2", [[0, 0], [0.5, 0], [1, 1], [0, 2]], "a column for each"),
        ("2,1,0,0\n1,0,0,0\n3,0,1,0\n4,1,1,0", [[0, 0], [1, 0], [0, 1], [1, 1]], "element's number"),
        ("x_ft,y_in,delay\n0,0,1\n1,10,2", [[0, 0], [0.3048, 0.254]], "'delay' is not used"),
        ("# a,b\n0,0\n1,2", [[0, 0], [1, 2]], "'a,b' is not understood"),
        ("n,e,d\n0,0,0\n1,0,2\n0,1,0", [[0, 0, 0], [0, 1, -2], [1, 0, 0]], "y is north"),
        # At 60 degrees a degree is 55,800 m of longitude and 111,412 m of latitude.
        ("lat,lon\n59.9995,18.0000\n60.0005,18.0020", [[-55.8, -55.706], [55.8, 55.706]], "rounded to 11 m"),
        ("lon,lat\n179.999,-60\n-179.999,-60", [[-55.8, 0], [55.8, 0]], "y is north"),
        ("lat;lon\n60°0'1.8\"S;18,001 W\n59°59'58.2\"S;17,999 W", [[-55.8, -55.706], [55.8, 55.706]], "east"),
    ],
)
def test_other_coordinates_are_converted_with_a_note(tmp_path, caplog, text, positions_m, note):
    (tmp_path / "a.csv").write_text(text, "utf-8")
    np.testing.assert_allclose(read_positions(tmp_path / "a.csv").positions_m, positions_m, 1e-4, 1e-6)
    assert note in caplog.text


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
        ("x_lambda,y_lambda\n0,0\n1,0", "unknown unit 'lambda'"),
        ("# in wavelengths\n0,0\n0.5,0", "unknown unit 'wavelengths'"),
        ("x_mm,y\n0,0\n50,20", "'y' has values with no unit"),
        ("x_mm,y_mm\ncm,cm\n0,0\n50,20", "state one unit"),
        ("x (north),y (east)\n0,0\n1,2", "turn or mirror"),
        ("# x = north, y = east\n0,0\n1,2", "turn or mirror"),
        ("x,y (down)\n0,0\n1,2", "turn or mirror"),
        ("pohjoinen,itä\n0,0\n1,2", "'pohjoinen,itä' which columns"),
        ("radius,angle\n1,0\n1,1.57", "degrees or radians"),
        ("r,az_deg,el\n1,0,0\n1,90,20", "angle or a height"),
        ("# angles run clockwise\nr,angle\n1,0\n1,90", "'angles run clockwise' would change"),
        ("scale,0.001\nx,y\n0,0\n1,90", "would change"),
        ("r,theta,phi\n1,0,0\n1,90,20", "'theta' and 'phi'"),
        ("59.35001,18.07002\n59.35101,18.07102", "latitudes"),
        ("lat,lon\n139.1,35.2\n139.2,35.2", "beyond 90"),
        ("channel,x,y\n4,0,0\n0,1,0\n2,0,1", "'channel' has a gap"),
        ("channel,x,y\n0,0,0\n1,1,0\n1,0,1", "or a repeat"),
        ("0,0,0,0\n0,5,0,0", "decimal commas"),
        ('<!DOCTYPE a [<!ENTITY e "1">]><a><pos x="&e;" y="0"/></a>', "DOCTYPE"),
        ('<a><pos x="1" y="0"></a>', "not valid XML"),
        ('<Calib><pos Name="1" factor="2"/></Calib>', "x is missing"),
        ("y,east\n1,0\n2,0", "which columns"),
        ("Ring of 50 mm\n0,0\n50,0", "x_mm"),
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
