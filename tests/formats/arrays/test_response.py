import numpy as np
import pytest

from doastream.errors import InputError
from doastream.formats.arrays.response import encode_response, read_response
from doastream.model.response import Response

AZIMUTHS = [0, 120, 240]
VALUES = np.array([[1, 1j], [1, -0.1], [10, -1j]])
LONG = (
    "azimuth_deg,element,gain_db,phase_deg\n"
    "0,0,0,0\n0,1,0,90\n120,0,0,0\n120,1,-20,180\n240,0,20,0\n240,1,0,-90\n"
)
WIDE = "azimuth_deg,re_0,im_0,re_1,im_1\n0,1,0,0,1\n120,1,0,-0.1,0\n240,10,0,0,-1\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "r.csv").write_text(text, encoding=encoding)
    return read_response(tmp_path / "r.csv")


@pytest.mark.parametrize("name", ["r.npz", "r.csv"])
@pytest.mark.parametrize("elevations", [None, [20], [0, 30]])
def test_what_is_written_is_read(tmp_path, name, elevations):
    values = VALUES if elevations is None else np.stack([VALUES * (1 + e) for e in elevations], axis=1)
    written = Response(AZIMUTHS, values, elevations, wavelength_m=0.7, positions_m=[[0, 0, 0], [0.3, 0, 0.1]])
    (tmp_path / name).write_bytes(encode_response(written, name))
    found = read_response(tmp_path / name)
    np.testing.assert_allclose(found.values, values)
    np.testing.assert_equal(found.elevation_deg, elevations)
    assert (found.wavelength_m, found.positions_m.tolist()) == (0.7, [[0, 0, 0], [0.3, 0, 0.1]])


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        WIDE,
        "# " + WIDE,
        LONG.replace("azimuth_deg,element,gain_db,phase_deg", "azimuth,element,gain,phase\n°,-,dB,deg"),
        "Roof array\n\n" + WIDE.replace(",", ";").replace(".", ","),
        LONG.replace("azimuth_deg,element,gain_db,phase_deg", "Azimuth (°),Antenna,Gain (dB),Phase [deg]"),
        WIDE.replace("re_0,im_0,re_1,im_1", "ch1 real,ch1 imag,ch2 real,ch2 imag"),
        "azimuth_rad,mag0,phase0_rad,mag1,phase1_rad,note\n0,1,0,1,1.5707963,a\n2.0943951,1,0,0.1,3.1415927,\n"
        "4.1887902,10,0,1,-1.5707963,b\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_form_gives_the_same_table(tmp_path, text, encoding):
    found = read(tmp_path, text, encoding)
    np.testing.assert_allclose(found.values, VALUES, atol=1e-6)
    np.testing.assert_allclose(found.azimuth_deg, AZIMUTHS, atol=1e-5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("version,2\nsomething new\n", "version 2"),
        (LONG.replace("azimuth_deg", "bearing_deg"), "'bearing_deg' is not understood"),
        (LONG.replace("phase_deg", "phase"), "'phase' is not understood"),
        ("Angles are clockwise\n" + LONG, "line 1 is not understood"),
        (LONG.replace("120,1,-20,180\n", ""), "element 1 has no value at azimuth 120"),
        ("# azimuths are clockwise\n" + LONG, "line 1 is not understood"),
        ("azimuth,re_0,im_0,re_1,im_1\n0,1,0,0,1\n2,1,0,1,0\n4,1,0,0,1", "degrees or radians"),
        (LONG + "0,1,3,90\n", "line 8 repeats"),
        (WIDE.replace("-0.1", "-0,1"), "line 3 has more values"),
        (WIDE.replace("-0.1", "#N/A"), "line 3: re is '#n/a'"),
        (WIDE.split("\n", 1)[1], "no header"),
        ("element,gain_db,phase_deg\n0,0,0\n1,0,5\n", "no azimuth_deg"),
    ],
)
def test_a_doubtful_table_is_refused_by_name(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "version 2"),
        ({"response": np.array([None])}, "plain numbers"),
        ({"response": VALUES.real}, "no phases"),
        ({"response": VALUES.T}, r"r.npz: .* shape \(2, 3\)"),
        ({"response": np.zeros(2**21 + 1, complex)}, "coarser steps"),
        ({"elevation_rad": 0.5}, "elevation_rad"),
    ],
)
def test_a_doubtful_archive_is_refused_by_name(tmp_path, change, cause):
    np.savez_compressed(tmp_path / "r.npz", **{"azimuth_deg": AZIMUTHS, "response": VALUES} | change)
    with pytest.raises(InputError, match=cause):
        read_response(tmp_path / "r.npz")
