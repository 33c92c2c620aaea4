"""Simulated scenes for doastream: seeded snapshots with known directions. See docs/reference/simulator.md."""

from doastream_sim.loader import builtin_scenarios, load_scenario
from doastream_sim.scenario import Scenario, Source

__all__ = ["Scenario", "Source", "builtin_scenarios", "load_scenario"]
