import os
import shutil
import subprocess

import pytest

pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")

INPUTS = ["pyproject.toml", "constraints.txt", "service/doastream/compiled/bridge.h"]


@pytest.fixture
def make(root, tmp_path):
    for name in ("Makefile", *INPUTS):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(root / name, tmp_path / name)
        os.utime(tmp_path / name, (1000, 1000))
    # Only PATH: under `make test`, the outer make's variables would leak in.
    environment = {"PATH": os.environ["PATH"]}
    return lambda *words: subprocess.run(
        ["make", *words], cwd=tmp_path, env=environment, capture_output=True, text=True
    )


def test_an_old_python_gets_a_clear_message(make, tmp_path):
    old = tmp_path / "old-python"
    old.write_text('#!/bin/sh\n[ "$1" = -V ] && echo Python 3.9.2\n')
    old.chmod(0o755)
    done = make("demo", "PYTHON=./old-python")
    assert done.returncode != 0
    assert "needs Python 3.11 or newer, and ./old-python is Python 3.9.2" in done.stderr


def test_only_the_tests_install_the_development_tools(make):
    demo, test = make("--dry-run", "demo").stdout, make("--dry-run", "test").stdout
    assert all("-m venv .venv" in plan and "--constraint constraints.txt" in plan for plan in (demo, test))
    assert "[dev]" in test
    assert "[dev]" not in demo


@pytest.mark.parametrize("target", ["demo", "test"])
@pytest.mark.parametrize("changed", INPUTS)
def test_it_installs_again_only_after_a_change(make, tmp_path, target, changed):
    (tmp_path / ".venv/bin").mkdir(parents=True)
    for made in ("bin/pip", ".runtime", ".dev"):
        (tmp_path / ".venv" / made).touch()
        os.utime(tmp_path / ".venv" / made, (2000, 2000))
    assert "pip install" not in make("--dry-run", target).stdout
    (tmp_path / changed).touch()
    assert "pip install" in make("--dry-run", target).stdout
