import re
import shlex
import shutil
import subprocess
import sys

import pytest

from doastream.cli.main import parse


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_the_systemd_unit_is_sound(root, tmp_path):
    text = (root / "examples/doastream.service").read_text()
    program, *words = shlex.split(re.search("ExecStart=(.*)", text)[1])
    assert parse(words).state == "%S/" + re.search("StateDirectory=(.*)", text)[1]
    (unit := tmp_path / "doastream.service").write_text(text.replace(program, sys.executable))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
