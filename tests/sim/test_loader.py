import re
from pathlib import Path

import numpy as np
import pytest

from doastream.errors import DoaError
from doastream.model.array import Array
from doastream_sim import builtin_scenarios, load_scenario

HEAD = 'version = 1\narray = "ula:4:0.5"\nwavelength_m = 1\n'
SOURCE = "[[source]]\nangle_deg = 60\n"


def pair(i, j, magnitude=1):
    return f"[[correlation]]\nsources = [{i}, {j}]\nmagnitude = {magnitude}\n"


def test_the_version_may_be_quoted(tmp_path):
    (path := tmp_path / "scene.toml").write_text(HEAD.replace("version = 1", 'version = "1"') + SOURCE)
    assert load_scenario(path).wavelength_m == 1


def test_the_built_in_names():
    assert builtin_scenarios() == [
        "band",
        "coherent",
        "drive",
        "field",
        "interferer",
        "kraken",
        "learning",
        "moving",
        "paper",
        "silence",
        "street",
        "subarrays",
        "talk",
    ]
    with pytest.raises(DoaError, match="no scenario 'papr'; use band, coherent, drive, field"):
        load_scenario("papr")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_saved_on_windows(tmp_path, encoding):
    path = tmp_path / "scene.toml"
    path.write_text(f"# 60°\n{HEAD}{SOURCE}", encoding=encoding, newline="\r\n")
    assert load_scenario(path).angles_deg().tolist() == [60]


def test_the_array_is_spelt_as_freely_as_the_services(tmp_path):
    path = tmp_path / "scene.toml"
    path.write_text(HEAD.replace("ula:4:0.5", "UCA: 4: 5E-1"))
    assert load_scenario(path).array == Array.uca(4, 0.5)


def test_the_manuals_example_loads(tmp_path):
    page = (Path(__file__).parents[2] / "docs/reference/simulator.md").read_text()
    path = tmp_path / "scene.toml"
    path.write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    np.testing.assert_allclose(load_scenario(path).angles_deg(6), [70, 250])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "start the file with version = 1"),
        ("version = 2", "this release reads version = 1"),
        ("version = ", "not valid TOML"),
        ("version = 1\nwavelength_m = 1", "array is missing"),
        (HEAD.replace("ula:4:0.5", "ula:4"), "ula:M:SPACING"),
        (HEAD.replace("ula:4", "ula:99999"), "2 to 128 elements"),
        (HEAD + "[[source]]\nangle = 60", "did you mean angle_deg"),
        (HEAD + "[source]\nangle_deg = 60", "head each one [[source]]"),
        (HEAD + SOURCE + "window = 100", "top-level keys go above"),
        (HEAD + SOURCE + "[[source]]\nangle_deg = nan", "source 2 angle_deg is nan"),
        (HEAD + SOURCE + "power_db = '3cm'", "unit of a length"),
        (HEAD + SOURCE + "power_db = 4000", "less than or equal to 150"),
        (HEAD + SOURCE + "on_s = 1\noff_s = 1", "two different times"),
        (HEAD + SOURCE + "off_s = 5\nrepeat_s = 2", "within repeat_s"),
        (HEAD + SOURCE * 65, "at most 64"),
        (HEAD + SOURCE * 2 + pair(0, 1), "two of sources 1 to 2"),
        (HEAD + SOURCE * 2 + pair(1, 2, 1.01), "less than or equal to 1"),
        (HEAD + SOURCE * 2 + pair(1, 2) + pair(2, 1), "given twice"),
        (HEAD + SOURCE * 3 + pair(1, 2) + pair(2, 3), "source correlations cannot all hold"),
        (HEAD + SOURCE + "elevation_deg = 91", "less than or equal to 90"),
        (HEAD + SOURCE + "[[echo]]\nsource = 0\nangle_deg = 9\ngain_db = -6", "count sources from 1"),
        (HEAD + SOURCE + "[[echo]]\nsource = 1\nangle_deg = 9", "echo 1 gain_db is missing"),
        (HEAD + "[antennas]\ncoupling = true", "should be 'dipoles'"),
        (HEAD + "[antennas]\nload_ohm = 75", "add coupling"),
        (HEAD + "[antennas]\ncoupling = 'dipoles'\nresponse = 'a.npz'", "not both"),
        (HEAD + "[antennas]\nresponse = 'absent.npz'", "absent.npz"),
        (HEAD.replace("0.5", "0.001") + "[antennas]\ncoupling = 'dipoles'", "0 and 1 would touch"),
        (HEAD + "[receiver]\ngain_db = [0, 1]", "receiver gain_db has 2 values"),
        (HEAD + "[receiver]\ncoupling = 'dipoles'", "belongs in another table"),
        (HEAD + "[noise]\nband = [0.9]", "noise correlations cannot all hold"),
        (HEAD + "[noise]\nband = [0.1, 0.1, 0.1, 0.1]", "at most 3"),
        (HEAD + "[noise]\nband = ['0.5j']", "magnitude = 0.5, phase_deg = 90"),
        (HEAD + "[noise]\npower_db = [0, 1]", "give one, or 4"),
        (HEAD + "[noise]\nblocks = [2, 2]", "blocks and block_correlation together"),
        (HEAD + "[noise]\nblocks = [2, 3]\nblock_correlation = 0.5", "add up to 4"),
        (HEAD + "[noise]\nblocks = [2, 2]\nband = [0.1]", "not both"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_file_gets_one_line_with_its_name_and_the_cause(tmp_path, text, message):
    path = tmp_path / "scene.toml"
    path.write_text(text)
    with pytest.raises(DoaError, match=rf"^{re.escape(str(path))}: .*{re.escape(message)}.*$"):
        load_scenario(path)
