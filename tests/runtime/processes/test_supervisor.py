"""A real worker, into which each test puts one fault."""

import asyncio
import subprocess
from contextlib import asynccontextmanager

import numpy as np
import pytest

from doastream.runtime.messages import Outcome
from doastream.runtime.processes import hangs
from doastream.runtime.processes import supervisor as supervisor_module
from doastream.runtime.processes.supervisor import Supervisor, WorkerUnavailable
from doastream.settings.processing import Settings
from tests.support.scenes import snapshots
from tests.support.waiting import DEADLINE_S

PRELUDE = """
import gc, os, time
gc.disable()  # as the real launch does
from doastream.runtime.processes import hangs
from doastream.runtime.processes import worker
from doastream.runtime.solving.solve_stage import SolveStage
def slowed(owner, name, seconds):
    method = getattr(owner, name)
    setattr(owner, name, lambda *args: time.sleep(seconds) or method(*args))
"""


@pytest.fixture
def faulty(monkeypatch, tmp_path):
    np.save(tmp_path / "take.npy", snapshots(61, 600))
    popen = subprocess.Popen

    @asynccontextmanager
    async def run(fault, **extra):
        script = f"{PRELUDE}\n{fault}\nworker.main()"
        monkeypatch.setattr(
            subprocess,
            "Popen",
            lambda words, **options: popen([words[0], "-c", script, words[-1]], **options),
        )
        settings = Settings(
            input=str(tmp_path / "take.npy"), loop=True, array="ula:6:0.5", wavelength=1, **extra
        )
        outcomes, deaths = asyncio.Queue(), asyncio.Queue()
        supervisor = Supervisor(
            settings, lambda news: isinstance(news, Outcome) and outcomes.put_nowait(news), deaths.put_nowait
        )
        try:
            async with asyncio.timeout(DEADLINE_S):
                await supervisor.start()
                yield supervisor, outcomes, deaths
        finally:
            supervisor.stop()

    return run


def turn(settings):
    return settings.model_copy(update={"heading": 10.0})


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("slowed(SolveStage, 'solve_window', 1e6); hangs.solve_limit_s = lambda _: .3", "one solve"),
        ("slowed(worker.Ingest, 'handle', 1e6); hangs.INGEST_LIMIT_S = .3", "reading the input"),
        ("slowed(hangs.ThreadWatch, 'check', 1e6); slowed(worker.Ingest, 'handle', 1e6)", "sent nothing"),
    ],
    ids=["solve", "ingest", "silence"],
)
def test_each_kind_of_hang_ends_the_worker(faulty, monkeypatch, fault, cause):
    if cause == "sent nothing":
        monkeypatch.setattr(hangs, "silence_limit_s", lambda _: 0.3)

    async def scenario():
        async with faulty(fault) as (_, _, deaths):
            assert cause in await deaths.get()

    asyncio.run(scenario())


def test_a_slow_solve_ends_under_its_own_config_and_the_worker_has_no_token(faulty, monkeypatch):
    monkeypatch.setenv("DOASTREAM_TOKEN", "secret")
    fault = """
solve = worker.Worker._solve
def solve_once_changed(self, config, window):
    assert config.settings.token is None and "DOASTREAM_TOKEN" not in os.environ
    assert gc.isenabled()
    self._link.send(worker.Outcome(0, 0, 0, None, "begun"))
    while self._config.version == 1:
        time.sleep(0.01)
    return solve(self, config, window)
worker.Worker._solve = solve_once_changed
"""

    async def scenario():
        async with faulty(fault, token="secret") as (supervisor, outcomes, _):
            await outcomes.get()
            await supervisor.change(turn)
            old, _, new = [await outcomes.get() for _ in range(3)]
        assert (old.config_version, old.estimate.sources[0]["bearing_deg"]) == (1, None)
        assert new.config_version == 2
        assert new.estimate.sources[0]["bearing_deg"] == pytest.approx(309, abs=0.5)

    asyncio.run(scenario())


@pytest.mark.parametrize("late", ["SolveStage, 'reconfigured'", "worker.Ingest, 'reconfigure'"])
def test_a_change_that_is_answered_too_late_never_shows(faulty, monkeypatch, late):
    monkeypatch.setattr(supervisor_module, "CHANGE_LIMIT_S", 0.4)
    monkeypatch.setattr(supervisor_module, "_ANSWER_GRACE_S", 0.0)

    async def scenario():
        async with faulty(f"slowed({late}, 0.8)") as (supervisor, outcomes, _):
            with pytest.raises(WorkerUnavailable, match="nothing was changed"):
                await supervisor.change(turn)
            assert {(await outcomes.get()).config_version for _ in range(20)} == {1}
            assert (supervisor.config_version, supervisor.settings.heading) == (1, None)

    asyncio.run(scenario())


def test_a_pause_of_the_watcher_is_no_hang_and_cvxpy_may_take_minutes():
    stall = hangs.Stall()
    assert [stall.seconds("same", now_s) for now_s in (0, 0.25, 3600)] == [0, 0.25, 0.75]
    watch = hangs.ThreadWatch(settings := Settings(array="ula:3:0.5", solver="cvxpy"))
    for now_s in np.arange(0, 300, 0.25):
        watch.check(now_s, 0.0, now_s)
    assert hangs.silence_limit_s(settings) > 300
