import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from doastream.compiled import in_use


def test_the_wheel_holds_every_file_of_both_packages_and_the_licence(root, installed_wheel):
    for package in (root / "service/doastream", root / "sim_source/doastream_sim"):
        files = [path for path in package.rglob("*.*") if "__pycache__" not in path.parts]
        names = [path.relative_to(package.parent) for path in files]
        assert names
        assert [name for name in names if not (installed_wheel / name).exists()] == []
    (licence,) = installed_wheel.glob("doastream-*.dist-info/licenses/LICENSE")
    assert licence.read_text().startswith("MIT License")


def runs_compiled(target):
    script = "from doastream.compiled import in_use; print(in_use())"
    environment = os.environ | {"PYTHONPATH": str(target), "DOASTREAM_COMPILED": "1"}
    return subprocess.check_output([sys.executable, "-c", script], env=environment, cwd="/") == b"True\n"


@pytest.mark.skipif(not in_use(), reason="the compiled core is not built here")
def test_the_wheel_holds_the_compiled_core(installed_wheel):
    assert runs_compiled(installed_wheel)
    assert "Tag: cp311-abi3-" in next(installed_wheel.glob("doastream-*.dist-info/WHEEL")).read_text()


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_the_sdist_carries_the_c_and_installs_without_a_working_compiler(root, install, tmp_path, compiler):
    build = [sys.executable, "-m", "hatchling", "build", "-d", tmp_path, "-t"]
    subprocess.run([*build, "sdist"], check=True, cwd=root)
    shutil.unpack_archive(next(tmp_path.glob("*.tar.gz")), tmp_path / "source")
    (source,) = (tmp_path / "source").iterdir()
    subprocess.run([*build, "wheel"], check=True, cwd=source, env=os.environ | {"CC": compiler})
    (wheel,) = tmp_path.glob("*-py3-none-any.whl")
    assert "doastream/compiled/_socp.c" in zipfile.ZipFile(wheel).namelist()
    assert not runs_compiled(install(wheel))


def test_an_install_from_a_git_url_runs_outside_the_checkout(root, install, monkeypatch):
    if not (root / ".git").exists():
        pytest.skip("not a git checkout")
    monkeypatch.setenv("CFLAGS", "-O0")  # the wheel above is built with the real flags
    target = install(f"git+{root.as_uri()}")
    script = (
        "import doastream, doastream_sim.cli as cli;"
        "print(doastream.__file__); print(cli.__file__); cli.main(['--describe'])"
    )
    environment = os.environ | {"PYTHONPATH": str(target)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True, cwd="/")
    *modules, described = printed.splitlines()
    assert [module.startswith(str(target)) for module in modules] == [True, True]
    assert json.loads(described)["array"] == "ula:10:0.5"
    assert runs_compiled(target) or not in_use()


def test_the_constraints_are_plain_pins_that_cover_every_dependency(root):
    lines = [line for line in (root / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    assert [line for line in lines if not re.fullmatch(r"[\w.-]+==[\w.]+( ; [^/]+)?", line)] == []
    pins = dict(line.split()[0].split("==") for line in lines)
    project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
    for wanted in map(Requirement, project["dependencies"] + project["optional-dependencies"]["dev"]):
        pin = pins.get(canonicalize_name(wanted.name))
        assert pin and pin in wanted.specifier, f"{wanted} is pinned to {pin}; run make constraints"
