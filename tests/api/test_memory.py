"""What is restored under which flags."""

import asyncio
from contextlib import closing
from unittest.mock import AsyncMock

import numpy as np
import pytest

from doastream.api.memory import Memory
from doastream.api.patch import ConfigPatch
from doastream.dsp.background import MeasuredBackground, Reception, ReferenceState
from doastream.errors import SetupError
from doastream.formats.archive import pack
from doastream.formats.arrays.calibration import CalibrationTable, format_calibration
from doastream.runtime.calibration.keeper import Held
from doastream.runtime.messages import Health
from doastream.runtime.noise_reference import read_reference
from doastream.runtime.reference_file import encode_reference
from doastream.settings.processing import Settings
from doastream.state.store import Store

FLAGS = {"array": "ula:4:0.5", "wave_speed": 3e8}
TABLE = CalibrationTable(np.exp(1j * np.arange(4)), (0, 1, 2, 3), False, 60.0, 3e8, 1.0)
BACKGROUND = MeasuredBackground(np.eye(4) + 0.5 + 0j, 5000, Reception(4, 1e6, 3e8))


@pytest.fixture
def run():
    """Starts a station's memory with these flags, on the same store each time, and gives it orders."""

    async def run(patch=None, calibrate=False, reference=None, **flags):
        memory = Memory(store, Settings(**FLAGS | flags))
        memory.started()
        if patch:
            memory.keep_settings(ConfigPatch(**patch).applied_to(memory.settings))
        if calibrate:
            memory.keep_settings(memory.settings.with_calibration("live 1", TABLE))
            memory.keep_calibrations([*memory.calibrations, Held("live 1", TABLE, 0.1)])
        if reference:
            memory.keep_reference(reference, was_used=False)
        return memory

    with closing(Store()) as store:
        yield lambda **options: asyncio.run(run(**options))


def notes(memory):
    return " | ".join(memory.status().notes)


@pytest.mark.parametrize(
    "patch",
    [
        {"offset": 1e3, "bandwidth": 2e3, "squelch": 6.0, "sources": "mdl", "learn_array": False},
        {"signals": "-1k:2k,5k:1k", "window_seconds": 0.5, "sector": "20:160", "heading": None},
        {"band": "300:900", "noise": [[1, 1, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]},
    ],
)
def test_every_kind_of_setting_comes_back(run, patch):
    flags = {"window": 100, "heading": 5}
    assert run(patch=patch, **flags).settings.model_dump() == run(**flags).settings.model_dump()


@pytest.mark.parametrize(
    ("before", "patch", "after"),
    [
        ({"heading": 5}, {"heading": 7.0}, {"heading": 6}),
        ({}, {"method": "music"}, {"method": "auto"}),
        ({"window": 100}, {"window_seconds": 2.0}, {"window": 200}),
    ],
)
def test_a_flag_that_has_changed_wins_for_good(run, before, patch, after):
    run(patch=patch | {"latitude": 59.0}, **before)
    memory = run(**after)
    assert memory.settings == Settings(**FLAGS | after, latitude=59) and "has been changed" in notes(memory)
    assert run(**before).settings == Settings(**FLAGS | before, latitude=59)


def test_a_setting_that_no_longer_suits_is_set_aside_alone(run):
    run(patch={"squelch": 6.0, "heading": 7.0})
    memory = run(signals="auto")
    assert (memory.settings.squelch, memory.settings.heading) == (None, 7)
    assert "set aside the stored squelch" in notes(memory)
    assert run().settings.squelch == 6


@pytest.mark.parametrize(
    "other", [{"array": "ula:4:0.4"}, {"array": "uca:5:1"}, {"channels": "1,0,2,3"}, {"frequency": 4e8}]
)
def test_measurements_of_another_set_up_are_set_aside_and_come_back(run, other):
    run(calibrate=True, reference=ReferenceState(BACKGROUND))
    memory = run(**other)
    assert (memory.settings.calibration, memory.reference.name) == (None, "none")
    assert notes(memory).count("set aside") == 2
    memory = run()
    assert memory.settings.calibration_table.response == pytest.approx(TABLE.response, abs=1e-4)
    assert [held.name for held in memory.calibrations] == [None, "live 1"]
    assert np.array_equal(memory.reference.background.covariance, BACKGROUND.covariance)


def test_a_restored_calibration_follows_the_inputs_tuning(run):
    run(calibrate=True)
    memory = run()
    keeper = AsyncMock(held=memory.calibrations[-1])
    keeper.substitute.side_effect = lambda held, _: setattr(keeper, "held", held)

    async def tuned(frequency_hz):
        memory.follow(Health(frequency_hz=frequency_hz), keeper)
        await asyncio.sleep(0)
        return keeper.held.name

    names = [asyncio.run(tuned(hz)) for hz in (None, 3.001e8, 4e8, None, 3e8)]
    assert names == ["live 1", "live 1", None, None, "live 1"]


def test_a_file_counts_by_what_it_holds(run, tmp_path):
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_text(format_calibration(CalibrationTable(np.ones(4))))
    run(calibrate=True, calibration=str(tmp_path / "a.csv"))
    assert run(calibration=str(tmp_path / "b.csv")).settings.calibration == "live 1"
    (tmp_path / "a.csv").write_text(format_calibration(TABLE))
    assert run(calibration=str(tmp_path / "a.csv")).settings.calibration.endswith("a.csv")


def test_a_refusal_to_start_costs_the_reference_and_settings_but_not_the_calibration(run):
    run(patch={"heading": 7.0}, calibrate=True, reference=ReferenceState(BACKGROUND))
    memory = run(method="music")
    assert memory.set_aside_more("it needs auto")
    assert (memory.reference.name, memory.settings.heading) == ("none", 7)
    while memory.set_aside_more("still no"):
        pass
    assert (memory.settings.heading, memory.settings.calibration) == (None, "live 1")


def test_a_downloaded_reference_is_taken_back_and_stays_forgotten_until_it_changes(run, tmp_path):
    file = tmp_path / "noise-reference.npz"
    file.write_bytes(encode_reference(BACKGROUND, Settings(**FLAGS)))
    assert run(noise_reference=str(file)).reference.background[1:] == (5000, (4, 1e6, 3e8), str(file))
    run(noise_reference=str(file), reference=ReferenceState())
    assert run(noise_reference=str(file)).reference.name == "none"
    file.write_bytes(encode_reference(BACKGROUND._replace(covariance=np.eye(4)), Settings(**FLAGS)))
    assert run(noise_reference=str(file)).reference.name == "in_use"


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (encode_reference(BACKGROUND, Settings(**FLAGS, bandwidth=1e3)), "another --bandwidth"),
        (encode_reference(BACKGROUND._replace(covariance=np.eye(3)), Settings(**FLAGS)), "shape"),
        (pack({"version": 2}, {}), "version 2"),
        (pack({}, {}), "no noise reference"),
    ],
    ids=["selection", "shape", "version", "empty"],
)
def test_a_download_that_does_not_suit_is_refused(tmp_path, body, cause):
    (file := tmp_path / "reference.npz").write_bytes(body)
    with pytest.raises(SetupError, match=cause):
        read_reference(Settings(**FLAGS, noise_reference=str(file)))
