"""Simulated scenes for doastream: seeded snapshots with known directions. See docs/reference/simulator.md."""

from doastream_sim.loader import builtin_scenarios, load_scenario
from doastream_sim.scenario import Scenario, Source
from doastream_sim.waveforms import Waveform

__all__ = ["Scenario", "Source", "Waveform", "builtin_scenarios", "load_scenario"]
