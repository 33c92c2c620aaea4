import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from doastream.cli.config import load_settings
from doastream.cli.main import parse
from doastream_sim import load_scenario
from tests.support.mosquitto import PROGRAM
from tests.support.waiting import DEADLINE_S, is_gone, wait_for

FOLDER = Path(__file__).parents[2] / "examples/network"
EMITTERS = np.array([[59.3257, 18.0843], [59.3379, 18.0908]])


@pytest.mark.parametrize("name", ["north", "south", "east"])
def test_every_station_hears_the_same_two_places(name):
    scenario = load_scenario(FOLDER / f"{name}-scene.toml")
    args = parse(["serve", "--config", str(FOLDER / f"{name}.toml")])
    station = load_settings(args, defaults=scenario.settings(), environ={})
    north, east = (EMITTERS - [station.latitude, station.longitude]).T
    bearings_deg = np.degrees(np.arctan2(east * math.cos(math.radians(station.latitude)), north)) % 360
    assert station.station == name
    assert (station.heading - scenario.angles_deg(0)) % 360 == pytest.approx(bearings_deg, abs=0.05)


@pytest.mark.skipif(PROGRAM is None, reason="mosquitto is not installed")
def test_stopping_the_runner_stops_all_that_it_started():
    with subprocess.Popen([sys.executable, FOLDER / "run.py", "--port", "0"]) as runner:
        try:
            children = wait_for(psutil.Process(runner.pid).children, lambda children: len(children) == 5)
        finally:
            runner.terminate()
        assert runner.wait(DEADLINE_S) == 0
    assert all(map(is_gone, children))
