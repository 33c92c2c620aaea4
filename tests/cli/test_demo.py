import json
import sys

from doastream.cli import demo
from tests.support.waiting import wait_for


def test_the_json_log_takes_in_the_simulators_line(start):
    service = start("demo", "--log-format", "json")
    assert service.get("/config")["noise"] == "auto"
    wait_for(lambda: service.log, lambda log: "publishing" in log and log.endswith("\n"))
    entries = [json.loads(line) for line in service.log.splitlines()]
    assert [entry["level"] for entry in entries if entry["logger"] == "doastream.simulator"] == ["info"]
    service.process.terminate()
    assert service.process.wait(30) == 0


def test_describing_a_scenario_needs_no_token(monkeypatch):
    monkeypatch.setenv("DOASTREAM_TOKEN", "secret")
    script = "import json, os; print(json.dumps({'token': os.environ.get('DOASTREAM_TOKEN')}))"
    assert demo._describe([sys.executable, "-c", script]) == {"token": None}
