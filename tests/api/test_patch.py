import pytest

from doastream.api.patch import ConfigPatch
from doastream.errors import SetupError
from doastream.settings.processing import Settings


def patched(settings, body):
    return ConfigPatch.parse(body).applied_to(settings)


def test_one_window_displaces_the_other_and_null_restores_the_default():
    settings = patched(Settings(array="ula:3:0.5", window=9, method="music"), b'{"window_seconds": 2}')
    assert (settings.window, settings.window_seconds, settings.method) == (None, 2, "music")
    settings = patched(settings, b'{"window": 7, "method": null}')
    assert (settings.window, settings.window_seconds, settings.method) == (7, None, "auto")


def test_the_arrays_file_is_not_read_again_and_the_token_stays(tmp_path):
    (path := tmp_path / "array.csv").write_text("0,0\n0.5,0\n1,0\n")
    settings = Settings(array=str(path), token="secret")
    path.unlink()
    settings = patched(settings, b'{"noise": [[1, 1, 0], [true, 1, 0], [0, 0, 1]]}')
    assert (settings.array, settings.geometry.size, settings.noise[0]) == (str(path), 3, (True, True, False))
    assert settings.token.get_secret_value() == "secret"


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "JSON object"),
        (b"[]", "JSON object"),
        (b"\xff", "JSON object"),
        (b'{"noise": "\\ud800"}', "JSON object"),
        (b'{"noise": ' + b"[" * 5000 + b"]" * 5000 + b"}", "JSON object"),
        (b'{"window": 1' + b"0" * 400 + b"}", "window"),
        (b'{"heading": 1' + b"0" * 400 + b"}", "heading"),
        (b'{"heading": NaN}', "heading"),
        (b'{"squelch": 1e999}', "squelch"),
        (b'{"window": true}', "window"),
        (b'{"window": "5"}', "window"),
        (b'{"window_seconds": 601}', "600"),
        (b'{"noise": "[[1, 2"}', "noise"),
        (b'{"band": "nan:inf"}', "band"),
        (b'{"window": 5, "window_seconds": 1}', "keep one"),
        (b'{"input": null}', "cannot be changed"),
        (b'{"calibration": "a.json"}', "cannot be changed"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_odd_bodies_are_refused_with_their_cause(body, cause):
    with pytest.raises(SetupError, match=cause):
        patched(Settings(array="ula:3:0.5"), body)


def test_the_count_may_be_a_criterion():
    settings = Settings(array="ula:4:0.5", wavelength=1)
    patched = ConfigPatch.parse(b'{"sources": "MDL", "method": "root-music"}').applied_to(settings)
    assert (patched.sources, patched.method) == ("mdl", "root-music")
    assert ConfigPatch.parse(b'{"sources": 2}').applied_to(patched).sources == 2
    with pytest.raises(SetupError, match="a whole number, mdl or aic"):
        ConfigPatch.parse(b'{"sources": "mld"}')
