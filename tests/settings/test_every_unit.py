"""Walks everything that takes a number, so that a new setting, flag or key cannot come without its unit."""

import argparse
import json
from typing import get_args

import pytest
from pydantic import BaseModel

from doastream.api.patch import ConfigPatch
from doastream.cli.config import FLAGS, load_settings
from doastream.cli.main import COMMANDS, parse
from doastream.errors import SetupError
from doastream.formats.text.units import RangeIn
from doastream.settings.declaration import flag_of, unit_of
from doastream.settings.locate import LocateSettings
from doastream.settings.processing import Settings
from doastream_sim import cli as simulator
from doastream_sim import schema

PURE_NUMBERS = {"port", "max_clients", "channels", "tolerance", "work_limit", "lam", "lam1", "lam2", "lam_d"}
PURE_NUMBERS |= {"max_listeners", "gamma", "alpha", "beta", "signals"}  # the last reads its own units
SPELT = {
    "Hz": ("1.25kHz", 1250),
    "m": ("21cm", 0.21),
    "s": ("250ms", 0.25),
    "deg": ("12°", 12),
    "dB": ("6 dB", 6),
    "m/s": ("1.5km/s", 1500),
    "count": ("0.002k", 2),
}
RANGES = {"Hz": ("0.5-4kHz", (500, 4000)), "deg": ("-30deg:30deg", (-30, 30))}
METAVARS = {"HZ": "Hz", "METRES": "m", "S": "s", "DEG": "deg", "DB": "dB", "M/S": "m/s"}
NEEDS = {"offset": {"bandwidth": 100}, "tune": {"input": "kraken://127.0.0.1"}}
NEEDS["gain"] = NEEDS["tune"]
WITH_UNIT = [name for name, field in Settings.model_fields.items() if unit_of(field) and name != "array"]


def is_numeric(annotation):
    return annotation is int or annotation is float or any(map(is_numeric, get_args(annotation)))


def spelt(name):
    if name == "tune":  # a Kraken has a lowest frequency
        return "433.92MHz", 433.92e6
    reader = unit_of(Settings.model_fields[name])
    return (RANGES if isinstance(reader, RangeIn) else SPELT)[reader.unit]


def test_every_number_has_the_unit_that_its_help_shows():
    for name, field in Settings.model_fields.items():
        if is_numeric(field.annotation) and name not in PURE_NUMBERS:
            assert (reader := unit_of(field)), name
            assert reader.unit == METAVARS.get(FLAGS[name].metavar, reader.unit), name


@pytest.mark.parametrize("name", WITH_UNIT)
def test_as_a_flag_a_variable_and_a_key(name, tmp_path):
    (text, value), base = spelt(name), {"array": "ula:4:0.5", **NEEDS.get(name, {})}
    (path := tmp_path / "a.toml").write_text(f'{name} = "{text}"', "utf-8")
    plain = argparse.Namespace(config=None)
    for args, environ in (
        (parse(["serve", flag_of(name), text]), {}),
        (plain, {f"DOASTREAM_{name.upper()}": text}),
        (plain, {"DOASTREAM_CONFIG": str(path)}),
    ):
        assert getattr(load_settings(args, defaults=base, environ=environ), name) == value
    with pytest.raises(SetupError, match=rf"DOASTREAM_{name.upper()} is .*such as"):
        load_settings(plain, defaults=base, environ={f"DOASTREAM_{name.upper()}": "3 furlongs"})


@pytest.mark.parametrize("name", [name for name in ConfigPatch.model_fields if name in WITH_UNIT])
def test_as_a_patch(name):
    (text, value), settings = spelt(name), Settings(array="ula:4:0.5", **NEEDS.get(name, {}))
    assert getattr(ConfigPatch.parse(json.dumps({name: text})).applied_to(settings), name) == value
    with pytest.raises(SetupError, match=rf"{name} is refused.*such as"):
        ConfigPatch.parse(json.dumps({name: "3 furlongs"}))


def test_a_patchs_limits_hold_after_the_unit():
    assert ConfigPatch.parse(b'{"band": ["500 Hz", "4k"]}').band == [500, 4000]
    with pytest.raises(SetupError, match="600"):
        ConfigPatch.parse(b'{"window_seconds": "11min"}')


@pytest.mark.parametrize("command", [*COMMANDS, "simulator"])
def test_a_commands_own_flags(command):
    parser = simulator._parser() if command == "simulator" else argparse.ArgumentParser()
    if command in COMMANDS:
        COMMANDS[command].add_arguments(parser)
    for action in parser._actions:
        assert action.type is not float, action.dest
        if command == "locate" and action.dest in LocateSettings.model_fields and action.metavar in METAVARS:
            assert unit_of(LocateSettings.model_fields[action.dest]).unit == METAVARS[action.metavar]
        elif (command == "locate" or action.dest not in Settings.model_fields) and action.metavar in METAVARS:
            text, value = SPELT[METAVARS[action.metavar]]
            assert action.type(text) == value, action.dest


def test_every_scenario_key_takes_the_unit_in_its_name():
    units = {
        "deg_s": "deg/s",
        "m_s": "m/s",
        "deg": "deg",
        "db": "dB",
        "hz": "Hz",
        "m": "m",
        "s": "s",
        "ohm": "ohm",
    }
    tables = [
        kind for kind in vars(schema).values() if isinstance(kind, type) and issubclass(kind, BaseModel)
    ]
    for name, field in (
        item for table in tables if table is not BaseModel for item in table.model_fields.items()
    ):
        if wanted := next((unit for end, unit in units.items() if name.endswith(f"_{end}")), None):
            assert getattr(unit_of(field), "unit", None) == wanted, name
