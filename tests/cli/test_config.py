import re
from pathlib import Path

import pytest

from doastream.cli.config import load_settings
from doastream.cli.main import parse
from doastream.errors import DoaError
from doastream.settings.declaration import flag_of
from doastream.settings.processing import Settings

ARRAY = ("--array", "ula:4:0.5")


def load(*words, defaults=None, **variables):
    environ = {f"DOASTREAM_{name}": value for name, value in variables.items()}
    return load_settings(parse(["serve", *map(str, words)]), defaults=defaults, environ=environ)


@pytest.fixture
def config(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "site.toml").write_text(text, encoding)
        return tmp_path / "site.toml"

    return write


def test_a_flag_beats_a_variable_beats_the_file_beats_the_defaults(config):
    path = config('version = 1\narray = "ula:4:0.5"\nport = 1\nsources = 1\nUpdate-Rate = 1', "utf-16")
    defaults = {"port": 4, "update_rate": 4, "heading": 4}
    settings = load("--port", 3, defaults=defaults, CONFIG=str(path), PORT="2", SOURCES="2", HEADING="")
    assert (settings.port, settings.sources, settings.update_rate, settings.heading) == (3, 2, 1, 4)


def test_a_setting_displaces_its_alternative_from_below():
    settings = load(
        *ARRAY, "--frequency", 100, "--window-seconds", 2, WAVELENGTH="1", WINDOW="9", WAVE_SPEED="300"
    )
    assert (settings.wavelength_m(), settings.window) == (3, None)


@pytest.mark.parametrize("words", [("--sector", "-30:30"), ("--sector=-30:30",)])
def test_a_sector_may_start_below_zero(words):
    assert load(*ARRAY, *words).sector == (-30, 30)


def test_paths_in_a_file_are_relative_to_it(config, tmp_path):
    (tmp_path / "mast.csv").write_text("x,y\n0,0\n1,0\n0,1\n")
    settings = load("--config", config('array = "mast.csv"\ninput = "take.npy"'))
    assert (settings.geometry.size, settings.input) == (3, str(tmp_path / "take.npy"))


def test_matrices_read_the_same_from_a_file_and_from_flags(config):
    array, noise = "[[0, 0], [1, 0], [0, 1]]", "[[1, 1, 0], [1, 1, 0], [0, 0, 1]]"
    from_file = load("--config", config(f"array = {array}\nnoise = {noise}"))
    assert from_file == load("--array", array, "--noise", noise)


def test_tuning_comes_from_flags_variables_and_the_file(config):
    settings = load(*ARRAY, "--config", config("time_budget = inf"), "--lam-d", 2, FINE_STEP="0.25")
    assert (settings.lam_d, settings.fine_step, settings.time_budget) == (2, 0.25, 1e9)


def test_variables_that_are_not_typos_are_left_alone():
    assert load(*ARRAY, RECORDINGS="/data", SERVICE_HOST="x").port == 8000


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--wavelenght", 1), "did you mean --wavelength"),
        (("--lam3", 1), "did you mean --lam"),
        (("--frequency", "433.92cm"), "unit of a length.*433.92MHz"),
        (("--wavelength", "nan"), "--wavelength is 'nan'.*finite"),
        (("--wavelength", 1, "--frequency", 1), "keep one"),
        (("--window", -5), "--window is '-5'"),
        (("--method", "musik"), "'music'"),
        (("--sector", 30), "LO:HI"),
        (("--channels", "0,1,1,2"), "each channel once"),
        (("--channels", "0,1"), "names 2 channels and the array has 4"),
        (("--array", "ula:4"), "ula:M:SPACING"),
        (("--array", "ula:1000000000:1"), "2 to 128"),
        (("--array", "[[0, 0], [1, 2, 3]]"), "for every element"),
    ],
)
def test_bad_flags_are_refused(words, message):
    with pytest.raises(DoaError, match=message):
        load(*ARRAY, *words)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("windw = 3", "did you mean 'window'"),
        ("version = 2", "version = 1"),
        ("window = true", "window in .*site.toml is True"),
        ("[service]\nport = 1", "top level"),
        ("noise = band:1", "not valid TOML.*line 1"),
    ],
)
def test_bad_files_are_refused(config, text, message):
    with pytest.raises(DoaError, match=message):
        load(*ARRAY, "--config", config(text))


def test_a_mistyped_variable_and_a_missing_array_are_refused():
    with pytest.raises(DoaError, match="did you mean DOASTREAM_METHOD"):
        load(*ARRAY, METHDO="music")
    with pytest.raises(DoaError, match="--array is missing"):
        load()


def test_every_setting_is_documented_and_the_example_loads(config):
    page = (Path(__file__).parents[2] / "docs" / "reference/settings.md").read_text()
    tables = "".join(path.read_text() for path in (Path(__file__).parents[2] / "docs").rglob("*.md"))
    assert [name for name in Settings.model_fields if f"| `{flag_of(name)}" not in tables] == []
    assert load("--config", config(re.search(r"```toml\n(.*?)```", page, re.S)[1])).noise == "band:1"
