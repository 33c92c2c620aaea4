"""Noise that reaches every pair of elements: diffuse fields, a falling correlation, a steady interferer."""

import numpy as np

from doastream.errors import SetupError
from doastream.model.types import Complexes
from doastream_sim.scenario import Scenario
from doastream_sim.schema import BackgroundTable


def background_covariance(table: BackgroundTable, scenario: Scenario) -> Complexes:
    """(M, M), as sampled. It arrives through the antennas, so it is coupled as the sources are."""
    power = 10 ** (table.power_db / 10)
    if table.angle_deg is not None:
        a = scenario.steering(table.angle_deg, table.elevation_deg)
        return np.asarray(power * a @ a.conj().T)
    C = _correlation(table, scenario)
    return np.asarray(power * (C if (G := scenario.mixing) is None else G @ C @ G.conj().T), dtype=complex)


def _correlation(table: BackgroundTable, scenario: Scenario) -> Complexes:
    if table.factor is not None:
        k = np.arange(scenario.array.size)
        upper = np.triu(table.factor.value ** abs(k - k[:, None]), 1)
        return np.asarray(np.eye(len(k)) + upper + upper.conj().T)
    if scenario.response is not None:
        raise SetupError("a diffuse background is modelled for ideal or coupled elements; leave out response")
    places = scenario.array.positions_m / scenario.wavelength_m
    baselines = places[:, None] - places
    if table.kind == "plane":
        from scipy.special import j0  # SciPy is slow to load, and no other scene needs it

        return np.asarray(j0(2 * np.pi * np.linalg.norm(baselines[..., :2], axis=-1)))
    return np.asarray(np.sinc(2 * np.linalg.norm(baselines, axis=-1)))
