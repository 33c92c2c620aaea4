"""A state folder of version 3 and a downloaded noise reference, which later releases must open whole."""

import asyncio
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from doastream.api.memory import Memory
from doastream.locate_service.journal import Journal
from doastream.locating import Locator
from doastream.runtime.noise_reference import read_reference
from doastream.settings.processing import Settings
from doastream.state.store import Store
from tests.runtime.solving.test_stored_phases import hear, started

SAMPLE = Path(__file__).parent / "state"


@pytest.fixture
def store(tmp_path):
    with closing(Store(shutil.copytree(SAMPLE, tmp_path / "state"))) as store:
        yield store


def test_a_stations_state(store):
    memory = Memory(store, Settings(array="uca:5:0.35", wavelength=1))
    settings = memory.settings
    assert (settings.heading, settings.sector, settings.calibration) == (30, (0, 300), "live 1")
    downloaded = read_reference(
        settings.model_copy(update={"noise_reference": str(SAMPLE / "noise-reference.npz")})
    )
    assert (downloaded.covariance == memory.reference.background.covariance).all()
    stage = started(settings, dict(memory.learnt.learnt))
    assert hear(stage, 27, frequency_hz=None) == pytest.approx(27, abs=0.5)
    assert stage.learning.learnt.directions == 8
    assert asyncio.run(store.read(lambda db: db.execute("SELECT count(*) FROM events").fetchone())) == (7,)


def test_trails_and_emitters(store, monkeypatch):
    monkeypatch.setattr("time.time", lambda: 1.8e9 + 60)
    reports, (fix,) = asyncio.run(Journal(store, 1800).restore(locator := Locator()))
    locator.add(reports[-1].at_time(1.8e9 + 60))
    assert (len(reports), fix.id, [each.id for each in locator.fixes(1.8e9 + 60)]) == (25, 1, [1])
