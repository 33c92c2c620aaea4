import json
import subprocess
import sys

from tests.support.service import run_command

FORGED = "bad\n2026-01-01 00:00:00 ERROR forged\r\x1b[2J\u2028"


def logged(format, *lines):
    start = f"import logging, warnings, doastream.logs as logs; logs.configure_logging({format!r})"
    script = "\n".join([start, f"text = {FORGED!r}", *lines])
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr.splitlines()


def test_neither_a_message_nor_a_traceback_can_forge_a_line():
    first, *rest = logged("text", "logging.error('%s', text, exc_info=ValueError(text))")
    assert rest
    assert all(line.startswith("    ") for line in rest)
    assert "".join([first, *rest]).isprintable()


def test_messages_warnings_and_crashes_are_each_one_json_line():
    lines = logged("json", "logging.error('%s.', text)", "warnings.warn(text)", "raise ValueError(text)")
    message, warning, crash = map(json.loads, lines)
    assert (message["level"], message["message"]) == ("error", FORGED + ".")
    assert warning["level"] == "warning"
    assert "ValueError: bad" in crash["exception"]


def test_a_service_that_cannot_start_says_why_in_json():
    done = run_command("serve", "--array", "ula:4:0.5", "--port", 0, "--log-format", "json")
    assert done.returncode == 2
    assert "--input is missing" in json.loads(done.stderr)["message"]
