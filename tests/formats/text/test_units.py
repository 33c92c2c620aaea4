import pytest

from doastream.errors import SetupError
from doastream.formats.address import Options
from doastream.formats.arrays.shapes import parse_shape
from doastream.formats.text.units import UnitError, indices, quantity, quantity_range


@pytest.mark.parametrize(
    ("unit", "value", "texts"),
    [
        ("Hz", 433.92e6, ["433.92MHz", "433.92 mhz", "433.92M", "0.43392GHz", "433_920_000", "4.3392e+08"]),
        ("Hz", -12500, ["-12.5k", "\N{MINUS SIGN}12.5 kHz", "-12.5K"]),
        ("Hz", 2.4e6, ["2.4MS/s", "2.4Msps", "2.4\N{NO-BREAK SPACE}MHz"]),
        ("Hz", 0.05, ["50mHz"]),
        ("m", 0.21, ["21cm", "210 mm", ".21m", "21CM"]),
        ("s", 0.05, ["50ms", "0.05 s", "50000µs"]),
        ("deg", -30, ["-30°", "-30 deg"]),
        ("m/s", 1500, ["1.5km/s", "1500 m/s"]),
    ],
)
def test_every_spelling_gives_exactly_the_same_number(unit, value, texts):
    assert [quantity(text, unit) for text in texts] == [value] * len(texts)


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("21cm", "Hz", "unit of a length"),
        ("433.92m", "Hz", "unit of a length"),
        ("5m", "s", "unit of a length"),
        ("433MHz", "m", "unit of a frequency"),
        ("433,92MHz", "Hz", "point for decimals"),
        ("nan", "Hz", "finite"),
        ("1e999", "Hz", "finite"),
        ("9" * 10_000, "Hz", "write a frequency"),
    ],
    ids=lambda value: value[:12],
)
def test_what_could_be_misread_is_refused(text, unit, cause):
    with pytest.raises(UnitError, match=cause):
        quantity(text, unit)


def test_ranges():
    for text in ("500:4000", "500-4000", "500-4k", "0.5-4kHz", "500 Hz to 4 kHz", "500..4000", "5e+2-4e3"):
        assert quantity_range(text, "Hz") == (500, 4000), text
    assert quantity_range("-30--10°", "deg") == (-30, -10)
    assert quantity_range("300-60", "deg") == (300, 60)


def test_runs_of_indices():
    assert indices("0-2, 7-5 9") == (0, 1, 2, 7, 6, 5, 9)
    for text in ("", "-1", "0-", "1.5", "0-999999999"):
        with pytest.raises(UnitError):
            indices(text)


@pytest.mark.parametrize("shape", ["ula:4", "uca:5", "kraken"])
def test_an_arrays_size(shape):
    assert (parse_shape(f"{shape}:21cm").positions_m == parse_shape(f"{shape}:0.21").positions_m).all()
    with pytest.raises(SetupError, match="unit of a frequency"):
        parse_shape(f"{shape}:21MHz")


def test_an_inputs_options():
    wanted = {"frequency": 433.92e6, "rate": 48000, "vlen": 2000}
    options = Options.parse("frequency=433.92MHz&rate=48%20kHz&vlen=2k", wanted)
    assert {key: options.number(key) for key in wanted} == wanted
