import pytest

from doastream.api.input_name import input_name


@pytest.mark.parametrize(
    ("url", "name"),
    [
        ("tcp://192.0.2.1:5555?key=secret", "tcp://192.0.2.1:5555"),
        ("kraken://me:sec@ret@roof#secret", "kraken://roof"),
        ("/home/secret/take.wav?rate=8000", "take.wav"),
    ],
)
def test_logins_options_and_folders_are_left_out(url, name):
    assert input_name(url) == name
