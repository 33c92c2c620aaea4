"""schemathesis on the OpenAPI schema: no 5xx."""

import json
import secrets
import subprocess
import sys
import tempfile
from argparse import Namespace
from collections import Counter
from importlib.util import find_spec
from pathlib import Path

from benchmarks.reliability.trials import rig
from tests.support.service import ServiceProcess


def run(options: Namespace) -> list[rig.Finding]:
    assert find_spec("schemathesis"), "schemathesis is missing; install the `bench` extra"
    token = secrets.token_hex(16)
    return [
        _trial("no token set", options.examples, None, None),
        _trial("token sent", options.examples, token, token),
        _trial("token withheld", options.examples, token, None),
    ]


def _trial(name: str, examples: int, token: str | None, sent_token: str | None) -> rig.Finding:
    url, flags = rig.free_url(), ["--max-examples", examples]
    if sent_token:
        flags += ["--header", f"Authorization: Bearer {sent_token}"]
    with rig.serve(url, *(["--token", token] if token else [])) as service, rig.simulator(url):
        if token:
            service.authorise(token)
        service.until_state("ok")
        # /readyz goes first: once a PATCH has asked for a window of hours, its 503 is the truth.
        runs = [_fuzz(service, *flags, which, "/readyz") for which in ("--include-path", "--exclude-path")]
        status, log = service.get("/status"), service.log
    statuses = sum((statuses for statuses, _ in runs), Counter())
    tally = ", ".join(f"{n:,} x {code}" for code, n in sorted(statuses.items()))
    changes = status["config_version"] - 1
    measured = f"{statuses.total():,} requests: {tally}; {changes} changes of settings accepted"
    checks = {
        "no 5xx": all(100 <= code < 500 for code in statuses),
        "schemathesis passed": all(passed for _, passed in runs),
        "changes got through, unless the token was withheld": (status["config_version"] > 1)
        == (token == sent_token),
        "no traceback or restart": "Traceback" not in log and status["worker"]["restarts"] == 0,
    }
    if not all(checks.values()):
        print(log, file=sys.stderr)
    return rig.Finding(f"schemathesis, {name}", measured, checks)


def _fuzz(service: ServiceProcess, *flags: object) -> tuple[Counter[int], bool]:
    """How often each status came back, and whether schemathesis was content."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "openapi.json").write_text(service.request("/openapi.json").raise_for_status().text)
        words = (
            "run",
            "openapi.json",
            "--url",
            f"http://{service.address}",
            "--checks",
            "not_a_server_error",
        )
        report = ("--report", "har", "--report-har-path", "run.har", "--continue-on-failure", "--seed", 1)
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with rig.child("schemathesis.cli", *words, *report, *flags, cwd=folder, **pipes) as process:
            output, _ = process.communicate()
        if process.returncode:
            print(output, file=sys.stderr)
        entries = json.loads(Path(folder, "run.har").read_text())["log"]["entries"]
    return Counter(entry["response"]["status"] for entry in entries), process.returncode == 0 and bool(
        entries
    )
