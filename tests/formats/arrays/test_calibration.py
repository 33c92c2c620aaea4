import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doastream.errors import InputError, SetupError
from doastream.formats.arrays.calibration import (
    CalibrationTable,
    format_calibration,
    parse_calibration,
    read_calibration,
)

RESPONSE = 10 ** (np.array([0.5, -1.25, 0.75]) / 20) * np.exp(1j * np.radians([0, 100.5, -170.25]))
SAVED = CalibrationTable(RESPONSE, (2, 0, 1), False, None, 433.92e6, 0.69, "2026-01-02T03:04:05Z", -31.5)
TEXT = format_calibration(SAVED)
ROWS = "0,0.5,0\n1,-1.25,100.5\n2,0.75,-170.25\n"


@pytest.mark.parametrize(
    "raw",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace(",", ";").replace(".", ",").encode(),
        TEXT.replace(",", "\t").encode(),
        TEXT.replace("\n", ",,\n").encode(),
        TEXT.replace("\n", "\n\n").upper().encode(),
        ("Roof array, gain and phase\n" + TEXT).encode(),
        TEXT.replace("element,gain_db,phase_deg,channel\n", "").encode(),
        TEXT.replace("gain_db", "Gain (dB)").replace("frequency_hz,", "Frequency (Hz): ").encode(),
        "".join('"' + line.replace(",", '","') + '"\n' for line in TEXT.splitlines()).encode(),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, raw):
    (tmp_path / "c.csv").write_bytes(raw)
    read = read_calibration(tmp_path / "c.csv")
    np.testing.assert_allclose(read.correction * RESPONSE, 1)
    assert format_calibration(read) == TEXT


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        "Antenna,Gain (dB),Phase (°)\n3,.75,-170.25\n1,.5,0\n2,-1.25,100.5",
        "element,gain,phase\n-,dB,°\n" + ROWS,
        "name,gain_db,phase_deg\nMIC3,.75,-170.25\nMIC1,.5,0\nMIC2,-1.25,100.5",
        "# re,im\n" + "".join(f"{value.real},{value.imag}\n" for value in RESPONSE),
        "# element,amplitude,phase_rad\n"
        + "".join(f"{k},{abs(v)},{np.angle(v)}\n" for k, v in enumerate(RESPONSE)),
        "phase_deg,gain_db\n0,.5\n100.5,-1.25\n-170.25,.75",
        "3,.75,-170.25\n1,.5,0\n2,-1.25,100.5",
    ],
)
def test_a_bare_table_is_enough(text):
    np.testing.assert_allclose(parse_calibration(text).correction_for((4, 5, 6), True) * RESPONSE, 1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "found 0 row"),
        ("version,2\n" + ROWS, "version 2"),
        ("0,0\n0.5,0\n1,0\n", "no header"),
        ("element,gain,phase_rad\n" + ROWS, "line 1 is not understood"),
        ("# element,gain,phase\n" + ROWS, "line 1 is not understood"),
        ("element,gain_db,phase_deg,delay_ns\n" + ROWS, "'delay_ns' is not understood"),
        ("frequency_mhz,433\n" + ROWS, "line 1 is not understood"),
        ("frequency_hz,433,92\n" + ROWS, "several values"),
        ("frequency_hz,-1\n" + ROWS, "above zero"),
        ("swap_iq,maybe\n" + ROWS, "yes or no"),
        (TEXT + TEXT, "second time"),
        (TEXT.replace(".", ","), "decimal commas"),
        (ROWS.replace("1,-1.25", "5,-1.25"), "missing or repeated row"),
        (ROWS.replace("100.5", "#N/A"), "line 2: phase_deg"),
        (ROWS.replace("100.5", "100500"), "decimal marks"),
        (TEXT.replace(",2\n", ",0\n"), "each input channel once"),
    ],
)
def test_a_doubtful_file_is_refused_with_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_calibration(text)


def test_a_splitters_values_follow_their_channels_and_an_angles_do_not():
    np.testing.assert_allclose(SAVED.correction_for((0, 1, 2), True) * RESPONSE[[1, 2, 0]].conj(), 1)
    at_angle = CalibrationTable(RESPONSE, (2, 0, 1), False, angle_deg=40)
    for calibration, channels, swap_iq in [
        (SAVED, (0, 1, 3), False),
        (at_angle, (0, 1, 2), False),
        (at_angle, (2, 0, 1), True),
    ]:
        with pytest.raises(SetupError, match="--channels 2,0,1 and no --swap-iq"):
            calibration.correction_for(channels, swap_iq)


def test_only_a_moved_frequency_warns():
    assert SAVED.warning(433.93e6, None) is SAVED.warning(None, 0.69) is SAVED.warning(None, None) is None
    assert "868000000 Hz" in SAVED.warning(868e6, 0.345)
    assert "0.345 m" in SAVED.warning(None, 0.345)


@settings(derandomize=True, deadline=None, max_examples=30, database=None)
@given(st.lists(st.tuples(st.floats(-59, 59), st.floats(-180, 180)), min_size=2, max_size=12), st.booleans())
def test_any_response_survives_the_file(elements, european):
    gain_db, phase_deg = np.array(elements).T
    response = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    text = format_calibration(CalibrationTable(response))
    read = parse_calibration(text.replace(",", ";").replace(".", ",") if european else text)
    np.testing.assert_allclose(read.response, response, rtol=1e-4)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.integers(0, len(TEXT)), st.integers(0, 30), st.text('0123456789e.,;-"#\n\t xé', max_size=8))
def test_a_damaged_file_gives_a_usable_correction_or_one_line(start, cut, insert):
    try:
        assert np.isfinite(parse_calibration(TEXT[:start] + insert + TEXT[start + cut :]).correction).all()
    except InputError as error:
        assert "\n" not in str(error)
