"""From a built-in name or a TOML file to a checked `Scenario`."""

import difflib
import re
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from doastream.errors import DoaError, SetupError
from doastream.formats.arrays.shapes import parse_shape
from doastream.formats.text.decoding import read_text
from doastream.formats.text.units import UnitError, quantity
from doastream.model.array import SPEED_OF_LIGHT_M_S, Array
from doastream.model.noise import DEFAULT_NOISE
from doastream.model.types import Complexes, read_only
from doastream_sim import hardware, schema
from doastream_sim.backgrounds import background_covariance
from doastream_sim.drive import Drive
from doastream_sim.multipath import Multipath
from doastream_sim.scenario import Scenario, Source
from doastream_sim.waveforms import Waveform

_BUILTIN_FOLDER = Path(__file__).with_name("scenarios")
_KEYS = [key for table in vars(schema).values() for key in getattr(table, "model_fields", ())]


def builtin_scenarios() -> list[str]:
    return sorted(path.stem for path in _BUILTIN_FOLDER.glob("*.toml"))


def load_scenario(name_or_path: str | Path) -> Scenario:
    """A built-in scenario by name, or the one in a TOML file."""
    path = _locate(name_or_path)
    text = read_text(path)
    try:
        return _build(path, _parse(text))
    except DoaError as error:
        raise SetupError(f"{path}: {error}") from error


def _locate(name_or_path: str | Path) -> Path:
    if name_or_path in builtin_scenarios():
        return _BUILTIN_FOLDER / f"{name_or_path}.toml"
    if re.fullmatch(r"[\w-]{0,100}", str(name_or_path)) and not Path(name_or_path).is_file():
        names = ", ".join(builtin_scenarios())
        raise SetupError(f"there is no scenario {str(name_or_path)!r}; use {names} or a TOML file's path")
    return Path(name_or_path)


def _parse(text: str) -> schema.ScenarioFile:
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise SetupError(f"not valid TOML: {error}") from error
    if "version" not in document:
        raise SetupError(f"the format's version is missing; start the file with version = {schema.VERSION}")
    if document["version"] not in (schema.VERSION, str(schema.VERSION)):
        raise SetupError(f"version is {document['version']!r}; this release reads version = {schema.VERSION}")
    try:
        return schema.ScenarioFile.model_validate(document | {"version": schema.VERSION})
    except ValidationError as error:
        # A misspelt key also shows up as a missing one, and the misspelling is the cause.
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise SetupError(_explain(first)) from error


def _explain(problem: Any) -> str:
    where = " ".join(str(part + 1) if isinstance(part, int) else part for part in problem["loc"])
    match problem["type"]:
        case "extra_forbidden":
            return f"{where!r} is not a known key; {_key_remedy(problem['loc'][-1])}"
        case "missing":
            return f"{where} is missing; add it"
        case "value_error":
            return f"{where}: {problem['ctx']['error']}"
        case "list_type" if isinstance(problem["input"], dict):
            return f"{where} is a single table; head each one [[{where}]]"
        case "float_type" | "int_type" if isinstance(problem["input"], str):
            return f"{where} is the text {problem['input']!r:.60}; write a number, without quotes"
        case "model_type":
            return f"{where} is {problem['input']!r:.60}; give a table of keys"
    return f"{where} is {problem['input']!r:.60}; {problem['msg'].replace('Input', 'it')}"


def _key_remedy(key: str) -> str:
    if key in _KEYS:
        return "it belongs in another table (top-level keys go above the first [table])"
    close = difflib.get_close_matches(key.lower(), _KEYS, n=1)
    return f"did you mean {close[0]}?" if close else "remove it"


def _build(path: Path, file: schema.ScenarioFile) -> Scenario:
    array = _array(file.array)
    noise_correlation, support = _noise_correlation(file.noise, array.size)
    receiver = hardware.channel_gains("receiver", file.receiver, array.size, stream=1)
    noise = _with_powers(noise_correlation, file.noise.power_db) * np.outer(receiver, receiver.conj())
    wavelength_m = _wavelength_m(file)
    drive = _drive(file.drive) if file.drive else None
    sources = [_source(table, drive) for table in file.source]
    _check_waveforms(file, sources)
    echoes = [_echo(table, sources) for table in file.echo]
    correlation = _with_echoes(_source_correlation(file.correlation, len(sources)), file.echo)
    for n, source in enumerate(sources):
        if source.spread_deg and (file.multipath or np.count_nonzero(correlation[n]) > 1):
            raise SetupError(
                f"source {n + 1} is spread, so it has no one waveform to echo or correlate; "
                "leave out spread_deg, or [multipath] and what names that source"
            )
    scenario = Scenario(
        name=path.stem,
        array=array,
        array_setting=file.array if isinstance(file.array, str) else array.positions_m.tolist(),
        wavelength_m=wavelength_m,
        sources=(*sources, *echoes),
        source_correlation=read_only(correlation),
        noise_covariance=read_only(noise),
        noise=DEFAULT_NOISE if file.background else support,
        rate_hz=file.rate_hz,
        window=file.window,
        response=hardware.response(file.antennas, path.parent),
        mixing=hardware.mixing(file.antennas, receiver, array, wavelength_m),
        faults=hardware.faults(file.receiver, file.impulses, receiver),
        frequency_hz=file.frequency_hz,
        multipath=_multipath(file.multipath, file.window / file.rate_hz),
        drive=drive,
    )
    hardware.check_response(scenario)
    noise = sum((background_covariance(table, scenario) for table in file.background), noise)
    return replace(scenario, noise_covariance=read_only(noise))


def _multipath(table: schema.MultipathTable | None, window_s: float) -> Multipath | None:
    if table is None:
        return None
    speed = table.travel_wavelengths / window_s
    return Multipath(table.echoes, table.gain_db, table.renew_s or window_s, speed, table.seed)


def _wavelength_m(file: schema.ScenarioFile) -> float:
    if file.frequency_hz is None:
        if file.wavelength_m is None:
            raise SetupError("wavelength_m is missing; add it, or frequency_hz")
        return file.wavelength_m
    if file.wavelength_m is not None:
        raise SetupError(
            "the wavelength follows from the frequency; give wavelength_m or frequency_hz, not both"
        )
    return float(SPEED_OF_LIGHT_M_S / file.frequency_hz)


def _drive(table: schema.DriveTable) -> Drive:
    route_m = [complex(north, east) for east, north in table.route_m]
    return Drive((table.latitude_deg, table.longitude_deg), route_m, table.speed_m_s, table.stop_s)


def _source(table: schema.SourceTable, drive: Drive | None) -> Source:
    if table.position_m and not drive:
        raise SetupError("position_m is a place beside a drive; add [drive], or give angle_deg")
    standing = (drive, complex(*table.position_m[::-1])) if drive and table.position_m else None
    fills_band = table.modulation == "noise" and table.bandwidth_hz is None
    waveform = None if fills_band else Waveform(table.modulation, table.offset_hz, table.bandwidth_hz or 0.0)
    plain = table.model_dump(exclude={"modulation", "offset_hz", "bandwidth_hz", "position_m"})
    return Source(**plain, waveform=waveform, standing=standing)


def _check_waveforms(file: schema.ScenarioFile, sources: list[Source]) -> None:
    """Each must be independent of all but its echoes, or the scenario's covariance would not hold."""
    tones = {} if file.receiver.dc_db is None else {0.0: "the receiver's DC spike"}
    for number, source in enumerate(sources, start=1):
        if (waveform := source.waveform) is None:
            continue
        name = f"source {number}"
        if file.frequency_hz is None:
            raise SetupError(f"{name} has a place in the band; give frequency_hz instead of wavelength_m")
        if waveform.offset_hz <= -file.frequency_hz:
            raise SetupError(f"{name} is at or below 0 Hz; raise its offset_hz, or frequency_hz")
        if source.spread_deg or any(number in pair.sources for pair in file.correlation):
            raise SetupError(
                f"{name} has a waveform of its own, so it cannot be spread or correlated; give it an [[echo]]"
            )
        if waveform.modulation == "carrier" and (other := tones.setdefault(waveform.offset_hz, name)) != name:
            raise SetupError(f"{name} would be coherent with {other}; change its offset_hz")


def _array(setting: object) -> Array:
    if isinstance(setting, list):
        return Array([_in_metres(row) for row in setting])
    return parse_shape(str(setting))


def _in_metres(row: Any) -> Any:
    try:
        return [quantity(x, "m") if isinstance(x, str) else x for x in row] if isinstance(row, list) else row
    except UnitError as error:
        raise SetupError(f"array holds {row!r:.60}; {error}") from None


def _echo(table: schema.EchoTable, sources: list[Source]) -> Source:
    """It has a direction of its own, and its source's timetable."""
    if not 1 <= table.source <= len(sources):
        raise SetupError(f"an echo names source {table.source}, of {len(sources)}; count sources from 1")
    original = sources[table.source - 1]
    direction = table.model_dump(exclude={"source", "gain_db", "phase_deg"})
    return replace(
        original,
        **direction,
        power_db=original.power_db + table.gain_db,
        echo_of=table.source - 1,
        standing=None,
    )


def _with_echoes(correlation: Complexes, echoes: list[schema.EchoTable]) -> Complexes:
    own = np.eye(len(correlation))
    copies = [own[echo.source - 1] * np.exp(1j * np.radians(echo.phase_deg)) for echo in echoes]
    T = np.vstack([own, *copies])
    return np.asarray(T @ correlation @ T.conj().T)


def _source_correlation(pairs: list[schema.CorrelationTable], sources: int) -> Complexes:
    upper = np.zeros((sources, sources), dtype=complex)
    seen: set[frozenset[int]] = set()
    for pair in pairs:
        i, j = pair.sources
        if i == j or not (1 <= i <= sources and 1 <= j <= sources):
            raise SetupError(f"a correlation names sources {i} and {j}; name two of sources 1 to {sources}")
        if frozenset(pair.sources) in seen:
            raise SetupError(f"the correlation of sources {i} and {j} is given twice; keep one")
        seen.add(frozenset(pair.sources))
        upper[i - 1, j - 1] = pair.value
    return _correlation_matrix(upper, "source", "lower them, or give the pairs that they imply")


def _noise_correlation(noise: schema.NoiseTable, elements: int) -> tuple[Complexes, str]:
    """The noise's correlation matrix, and the name of its support."""
    lag = np.arange(elements) - np.arange(elements)[:, None]
    upper = np.zeros((elements, elements), dtype=complex)
    if noise.block_correlation is not None:
        if sum(noise.blocks) != elements:
            raise SetupError(f"noise blocks add up to {sum(noise.blocks)}; make them add up to {elements}")
        block = np.repeat(np.arange(len(noise.blocks)), noise.blocks)
        inside = (block[:, None] == block) & (lag > 0)
        upper[inside] = noise.block_correlation.value ** lag[inside]
        support = "blocks:" + ",".join(map(str, noise.blocks))
    else:
        if len(noise.band) >= elements:
            raise SetupError(f"noise band has {len(noise.band)} values; give at most {elements - 1}")
        for distance, coefficient in enumerate(noise.band, start=1):
            upper[lag == distance] = coefficient.value
        support = f"band:{len(noise.band)}" if noise.band else "diagonal"
    return _correlation_matrix(upper, "noise", "lower them"), support


def _correlation_matrix(one_sided: Complexes, what: str, remedy: str) -> Complexes:
    matrix = np.eye(len(one_sided)) + one_sided + one_sided.conj().T
    if np.linalg.eigvalsh(matrix).min(initial=0) < -1e-9:
        raise SetupError(f"the {what} correlations cannot all hold (not positive semidefinite); {remedy}")
    return np.asarray(matrix)


def _with_powers(correlation: Complexes, power_db: list[float]) -> Complexes:
    amplitude = 10 ** (np.array(hardware.per_element("noise power_db", power_db, len(correlation))) / 20)
    return np.asarray(np.outer(amplitude, amplitude) * correlation)
