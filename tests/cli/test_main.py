import re
import subprocess
import sys

import pytest

from doastream.cli.main import COMMANDS, main
from doastream.settings.declaration import flag_of
from doastream.settings.processing import FLAGS


@pytest.mark.parametrize("command", COMMANDS)
def test_help_opens_with_one_line_of_usage(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    usage = capsys.readouterr().out.split("\n\n")[0]
    assert usage == f"usage: doastream {command} {COMMANDS[command].USAGE} [flags]"


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("", "name a command: demo, serve"),
        ("serve take.npy", "doastream serve --input URL"),
        ("estimate --input take.npy", "doastream estimate FILE..."),
        ("demo moving", "--scenario NAME"),
        ("estimate tcp://127.0.0.1:5555", "doastream serve --input URL"),
    ],
)
def test_a_command_in_the_wrong_form_is_shown_the_right_one(line, remedy, capsys):
    assert main(line.split()) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert remedy in message


@pytest.mark.parametrize(
    ("module", "needed"),
    [("doastream.cli.main", []), ("doastream.api.server", ["fastapi"]), ("doastream_sim.cli", [])],
)
def test_starting_loads_no_slow_package_without_need(module, needed):
    code = f"import sys, {module}; print(*sorted({{'cvxpy', 'fastapi', 'scipy'}} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == needed


def test_help_lists_the_everyday_flags_and_the_rest_on_request(capsys):
    listed = {}
    for flag in ("--help", "--help-all"):
        with pytest.raises(SystemExit, match="0"):
            main(["serve", flag])
        listed[flag] = set(re.findall(r"^  (--[a-z0-9-]+)", capsys.readouterr().out, re.M))
    assert {"--input", "--array", "--help-all"} < listed["--help"]
    assert len(listed["--help"]) < 30
    assert set(map(flag_of, FLAGS)) < listed["--help-all"]
