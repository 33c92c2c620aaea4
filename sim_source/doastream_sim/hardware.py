"""What stands between a plane wave and the samples: antennas, cables and a receiver."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from doastream.errors import SetupError
from doastream.model.array import Array
from doastream.model.response import Response
from doastream.model.types import Complexes, read_only
from doastream_sim.dipoles import coupling_matrix
from doastream_sim.faults import Faults, low_pass
from doastream_sim.scenario import SPREAD_REACH, Scenario
from doastream_sim.schema import AntennasTable, GainsTable, ImpulsesTable, ReceiverTable


def faults(table: ReceiverTable, impulses: ImpulsesTable | None, gains: Complexes) -> Faults | None:
    """None if the receiver has none of them."""
    elements = len(gains)
    delays = np.broadcast_to(
        per_element("receiver delay_snapshots", table.delay_snapshots, elements), elements
    )
    if impulses is None and table.dc_db is None and table.passband == 1 and not delays.any():
        return None
    offsets = np.zeros(elements, complex)
    if table.dc_db is not None:
        turns = np.random.default_rng([table.seed, 2]).random(elements)
        levels_db = np.array(per_element("receiver dc_db", table.dc_db, elements))
        offsets = 10 ** (levels_db / 20) * np.exp(2j * np.pi * turns)
    share, power = (0.0, 0.0) if impulses is None else (impulses.share, 10 ** (impulses.power_db / 10))
    return Faults(
        share, np.asarray(power * abs(gains) ** 2, float), low_pass(table.passband), delays, offsets
    )


def mixing(table: AntennasTable, receiver: Complexes, array: Array, wavelength_m: float) -> Complexes | None:
    """(M, M): coupling, then each channel's gain. None if the hardware is perfect."""
    gains = receiver * channel_gains("antennas", table, array.size, stream=0)
    if table.coupling is not None:
        return read_only(gains[:, None] * coupling_matrix(array, wavelength_m, table.load_ohm))
    return None if (gains == 1).all() else read_only(np.diag(gains))


def response(table: AntennasTable, folder: Path) -> Response | None:
    """The file that the table names, relative to the scenario's own folder."""
    if table.response is None:
        return None
    from doastream.formats.arrays.response import read_response  # most scenes do without its readers

    return read_response(folder / table.response)


def check_response(scenario: Scenario) -> None:
    """A table must suit the array, and hold every direction that a source reaches."""
    if scenario.response is None:
        return
    scenario.response.check(scenario.array)
    sector, heights = scenario.response.sector_deg, scenario.response.elevation_deg
    lowest, highest = (0.0, 0.0) if heights is None else (heights.min(), heights.max())
    if scenario.multipath and (sector is not None or not lowest <= 0 <= highest):
        raise SetupError(
            "[multipath] has echoes from all round; give a response that holds the whole horizon"
        )
    for source in scenario.sources:
        name = f"the source at {source.angle_deg:g} degrees"
        if not lowest <= (source.elevation_deg or 0.0) <= highest:
            raise SetupError(
                f"{name} is outside the response's elevations, {lowest:g} to {highest:g}; "
                "set its elevation_deg within them"
            )
        if sector is not None:
            swing = abs(source.swing_deg) + SPREAD_REACH * source.spread_deg
            reach = (source.angle_deg - swing - sector[0]) % 360 + 2 * swing
            if source.rate_deg_s or reach > sector[1] - sector[0]:
                raise SetupError(
                    f"{name} leaves the response's sector, {sector[0]:g} to {sector[1]:g}; "
                    "keep it inside, and move it with swing_deg rather than rate_deg_s"
                )


def per_element(name: str, values: Sequence[float], elements: int) -> Sequence[float]:
    if len(values) not in (1, elements):
        raise SetupError(f"{name} has {len(values)} values; give one, or {elements}")
    return values


def channel_gains(name: str, table: GainsTable, elements: int, stream: int) -> Complexes:
    """The errors have a seed of their own, since they belong to the array and not to a run."""
    errors = np.random.default_rng([table.seed, stream]).standard_normal((2, elements))
    gain_db = per_element(f"{name} gain_db", table.gain_db, elements) + table.gain_error_db * errors[0]
    phase_deg = (
        per_element(f"{name} phase_deg", table.phase_deg, elements) + table.phase_error_deg * errors[1]
    )
    return np.asarray(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)))
